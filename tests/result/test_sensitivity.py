"""The option `sensitivity`, against solving again."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import HS71, chain_case, eq, every_mode, ineq, simplex, solve
from scipy.optimize import Bounds


def square(x):
    return x @ x


@every_mode
def test_sensitivities_match_solving_again(mode):
    result, step = HS71.solve(mode, sensitivity=True), 1e-4
    moved = [
        replace(HS71, limits=([25 + step, 40], [np.inf, 40])),
        replace(HS71, limits=([25, 40 + step], [np.inf, 40 + step])),
        replace(HS71, bounds=Bounds([1 + step, 1, 1, 1], 5)),
    ]
    again = [(case.solve(tol=1e-12).x - HS71.solve(tol=1e-12).x) / step for case in moved]
    assert [item.shape for item in result.dx_dlimit] == [(2, 4), (4, 4)]
    assert_allclose(np.vstack(result.dx_dlimit), np.vstack([*again, np.zeros((3, 4))]), atol=1e-3)


def test_sensitivity_to_an_upper_limit_in_a_large_problem():
    case, step = chain_case(300), 1e-5
    result = case.solve(sensitivity=True)
    row = result.v[0].argmax()
    moved = replace(case, limits=(-np.inf, case.limits[1] + step * (np.arange(299) == row)))
    assert_allclose(result.dx_dlimit[0][row], (moved.solve().x - result.x) / step, atol=1e-3)


@pytest.mark.parametrize(
    ("fun", "constraints", "reason"),
    [
        (square, [simplex(2), simplex(2)], "depend on each other"),
        (square, ineq(lambda x: x[0]), "no multiplier"),
        (np.sum, simplex(2), "not unique"),
        (square, eq(lambda x: x @ x + 1), "no solution"),
    ],
)
def test_undefined_sensitivities_say_why(fun, constraints, reason):
    result = solve(fun, [2, 1], {"sensitivity": True}, constraints=constraints)
    assert np.isnan(result.dx_dlimit[0]).all() and reason in result.message


def power_hessian(x):
    with np.errstate(divide="ignore"):
        return np.diag(0.75 / np.sqrt(x))


def test_sensitivity_does_not_raise_on_an_infinite_hessian_entry():
    def hess(x):
        return np.diag([power_hessian(x[:1]).item(), 2, 2, 2])

    r = solve(
        lambda x: x[0] ** 1.5 + x[0] + (x[1:] - 1) @ (x[1:] - 1),
        [1, 2, 2, 2],
        jac=lambda x: np.r_[1.5 * np.sqrt(x[0]) + 1, 2 * (x[1:] - 1)],
        hess=hess,
        bounds=[(0, None)] * 4,
        options={"sensitivity": True},
    )
    assert r.success
