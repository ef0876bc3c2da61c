"""The options do what they say, and those that do nothing warn."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import Spy, convex_case, solve
from scipy.optimize import (
    OptimizeWarning,
    rosen,
    rosen_der,
)

from scipy_glad_polak import Status


def distance(x):
    return ((x - [3, -1]) ** 2).sum()


def test_numdifftools_hessians_give_newtons_iteration_count():
    case = convex_case(1, n=8)
    differenced = case.solve("gradients", hessian="numdifftools")
    assert differenced.nit <= case.solve().nit + 1 < case.solve("gradients").nit


def test_options_that_the_papers_variant_ignores_warn():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        first = solve(distance, [0, 0], {"variant": "paper", "xtol": 0, "warm_start": None})
    for name, value in {"warm_start": first, "xtol": 1e-3}.items():
        with pytest.warns(OptimizeWarning, match=f"`{name}` has no effect"):
            assert solve(distance, [0, 0], {"variant": "paper", name: value}).nit == first.nit


@pytest.mark.parametrize(
    ("options", "step"),
    [({"eps": 1e-4}, 1e-4), ({"finite_diff_rel_step": [1e-3, 1e-3]}, 8e-3)],
)
def test_given_difference_steps_are_used(options, step):
    spy = Spy(distance)
    assert_allclose(solve(spy, [8, 8], options).x, [3, -1], atol=1e-6)
    assert_allclose(spy.points[1] - spy.points[0], [step, 0])


def test_difference_schemes():
    complex_step, central = Spy(rosen), Spy(rosen)
    exact = solve(complex_step, [0.5, 2], {"finite_diff_scheme": "cs", "maxiter": 0})
    assert_allclose(exact.jac, rosen_der([0.5, 2]), rtol=1e-14)
    solve(central, [0.5, 2], {"finite_diff_scheme": "3-point", "maxiter": 0})
    assert_allclose(np.mean(central.points[1:5], axis=0), [0.5, 2], rtol=1e-14)


def test_tolerances():
    def error(**options):
        return solve(lambda x: (x**4).sum(), [1.3, 0.7], options, jac=lambda x: 4 * x**3).optimality

    assert 1e-8 < error(tol=1e-3) <= 1e-3
    assert error(tol=1e-3, gtol=1e-12) <= 1e-12
    assert error(tol=1e-12, ftol=1e-3) > 1e-8


def test_a_large_xtol_is_no_reason_for_success():
    result = solve(rosen, [-1.2, 1], {"xtol": 10.0}, jac=rosen_der)
    assert result.status == Status.STALLED


def test_other_solvers_options_are_silent_and_unknown_ones_warn():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        options = {"barrier_tol": 1, "sparse_jacobian": None, "maxiter": 100.1, "iprint": -1}
        assert solve(distance, [0, 0], options).success
    with pytest.warns(OptimizeWarning, match="maxitr"):
        solve(distance, [0, 0], {"maxitr": 5})
