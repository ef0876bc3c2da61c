"""From a start that meets them, f is never called where rows with `keep_feasible` fail."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import MODES, Spy, convex_case, every_mode, solve
from scipy.optimize import (
    LinearConstraint,
    NonlinearConstraint,
    OptimizeWarning,
)


@every_mode
@pytest.mark.parametrize("hessian", ["auto", "numdifftools"])
@pytest.mark.parametrize("x0", [[0.1, -0.2, 0.3], [1.0, 0.0, 0.0], [0.0, 0.0, -1.0]])
def test_a_ball(mode, hessian, x0):
    target, count = np.array([3.0, 4.0, 12.0]), 3 - MODES.index(mode)
    f = [lambda x: ((x - target) ** 2).sum(), lambda x: 2 * (x - target), lambda x: 2 * np.eye(3)]
    spies = dict(zip(("fun", "jac", "hess"), map(Spy, f[:count]), strict=False))
    derivatives = [lambda x: 2 * x, lambda x, v: 2 * v[0] * np.eye(3)][: count - 1]
    ball = NonlinearConstraint(lambda x: x @ x, -np.inf, 1, *derivatives, keep_feasible=True)
    result = solve(x0=x0, constraints=ball, options={"hessian": hessian}, **spies)
    assert result.success and result.nit < 30
    assert_allclose(result.x, target / 13, atol=1e-6)
    assert max(x @ x for spy in spies.values() for x in spy.points) <= 1
    assert result.nfev == len(spies["fun"].points)


def test_differences_at_a_vertex_where_no_single_variable_can_move():
    cone = np.array([[2.0, -1.0], [-1.0, 2.0]])
    spy = Spy(lambda x: ((x + 1) ** 2).sum())
    result = solve(spy, [1, 1], constraints=LinearConstraint(cone, 0, np.inf, keep_feasible=True))
    assert result.success
    assert_allclose(result.x, 0, atol=1e-9)
    assert_allclose(result.v[0], -2, atol=1e-5)
    assert min((cone @ x).min() for x in spy.points) >= 0


@pytest.mark.parametrize("seed", range(6))
@every_mode
def test_beside_an_equality_that_the_start_breaks(seed, mode):
    case = convex_case(seed)
    arguments = case.arguments(mode)
    (constraint,) = arguments["constraints"]
    constraint.keep_feasible = True
    x0 = case.answer - 0.01 * case.c[1](case.answer)[1]
    spy = Spy(arguments["fun"])
    result = solve(**arguments | {"fun": spy, "x0": x0})
    assert result.success
    assert_allclose(result.x, case.answer, atol=1e-5)
    assert all(np.all(case.c[0](x)[1:] <= case.limits[1][1:]) for x in spy.points)


@pytest.mark.parametrize("seed", range(10))
def test_the_objective_may_round_the_row_another_way(seed):
    weights = np.random.default_rng(seed).uniform(0.1, 1, 3)

    def fun(x):
        room = 1 - weights[2] * x[2] - weights[0] * x[0] - weights[1] * x[1]
        assert room >= 0
        return ((x - 3) ** 2).sum()

    row = LinearConstraint(weights, -np.inf, 1, keep_feasible=True)
    result = solve(fun, np.zeros(3), constraints=row)
    assert result.success and weights @ result.x == pytest.approx(1, abs=1e-10)


def test_a_start_that_breaks_the_row_warns_and_is_solved():
    row = LinearConstraint([[1, 1]], 2, np.inf, keep_feasible=True)
    with pytest.warns(OptimizeWarning, match="keep_feasible"):
        assert_allclose(solve(lambda x: x @ x, [0, 0], constraints=row).x, 1, atol=1e-6)


def test_keep_feasible_without_an_interior_does_not_blame_the_function():
    rows = [
        LinearConstraint([[1, 1]], 1, np.inf, keep_feasible=True),
        LinearConstraint([[1, 1]], -np.inf, 1, keep_feasible=True),
    ]
    r = solve(lambda x: (x - [1, 2]) @ (x - [1, 2]), [0.5, 0.5], constraints=rows)
    assert r.success or "keep_feasible" in r.message
