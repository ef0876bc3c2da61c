"""Warnings of a constraint that returns a bool, and of an objective that is a step function."""

import pytest
from problems import ineq, solve
from scipy.optimize import (
    OptimizeWarning,
)

from scipy_glad_polak import glad_polak


def distance(x):
    return ((x - [3, -1]) ** 2).sum()


@pytest.mark.parametrize("test", [lambda x: x[0] > -9, lambda x: x > -9, lambda x: [True]])
def test_a_constraint_that_returns_a_bool_warns_at_the_users_line(test):
    with pytest.warns(OptimizeWarning, match="constraint 0 returned True or False.*a - b") as seen:
        glad_polak(distance, [0, 0], constraints=ineq(test))
    assert [warning.filename for warning in seen] == [__file__]


@pytest.mark.parametrize("x0", [[0, 0], [1, 1], [0.4, 1.3]])
@pytest.mark.parametrize("bounds", [None, [(0, 10)]])
@pytest.mark.parametrize(
    ("fun", "names"),
    [
        (lambda x: (round(x[0]) - 7) ** 2 + (round(x[1]) + 2) ** 2, r"x\[0\] and x\[1\] and"),
        (lambda x: (int(x[0]) - 7) ** 2 + (x[1] - 2) ** 2, r"x\[0\] and"),
    ],
    ids=["round", "int"],
)
def test_an_objective_that_is_a_step_function_warns(fun, names, bounds, x0):
    with pytest.warns(OptimizeWarning, match=f"flat along {names}.*`int`, `round`") as caught:
        solve(fun, x0, bounds=bounds)
    assert caught[0].filename.endswith("problems.py")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "fun", [lambda x: 1.0, lambda x: max(0, x[0] - 1) ** 2, lambda x: x[1] ** 2, lambda x: x @ x]
)
def test_other_flat_objectives_do_not_warn(fun):
    assert solve(fun, [0, 0]).success
