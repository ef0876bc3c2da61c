"""The option `hess_inv`, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize, rosen, rosen_der
from scipy.special import expit

from scipy_glad_polak import glad_polak


def solve(fun, x0, options=None, **arguments):
    options = {"hess_inv": True, **(options or {})}
    return minimize(fun, x0, method=glad_polak, options=options, **arguments)


def assert_covariance(result, truth, tolerance=1e-4):
    """Each entry is compared with the deviations of its row and column."""
    assert result.success
    deviations = np.sqrt(truth.diagonal())
    sizes = np.where(deviations > 0, deviations, 1.0)
    assert_allclose((result.hess_inv - truth) / sizes / sizes[:, None], 0, atol=tolerance)


@pytest.mark.parametrize("has_gradient", [False, True])
@pytest.mark.parametrize(("mean", "spread"), [(3, 2), (4e-9, 1e-10), (2e7, 5e6), (1.7e9, 10)])
def test_a_normal_likelihood_in_any_units(mean, spread, has_gradient):
    data = np.random.default_rng(0).normal(mean, spread, 200)

    def minus_log(p):
        return len(data) * np.log(p[1]) + np.sum((data - p[0]) ** 2) / (2 * p[1] ** 2)

    def gradient(p):
        errors = (data - p[0]) / p[1]
        return np.array([-errors.sum(), len(data) - errors @ errors]) / p[1]

    result = solve(
        minus_log,
        [mean + spread, 2 * spread],
        jac=gradient if has_gradient else None,
        bounds=[(None, None), (spread / 100, None)],
    )
    errors = (data - result.x[0]) / result.x[1]
    across = 2 * errors.mean()
    information = np.array([[1, across], [across, 3 * np.mean(errors**2) - 1]])
    assert_allclose(information, np.diag([1, 2]), atol=1e-2)
    assert_covariance(result, np.linalg.inv(information) * result.x[1] ** 2 / len(data))


@pytest.mark.parametrize("given", ["values", "jac", "hess"])
def test_a_logistic_regression_on_years_whose_parameters_are_almost_collinear(given):
    random = np.random.default_rng(1)
    design = np.c_[np.ones(300), random.uniform(1990, 2020, 300), random.normal(0, 1e4, 300)]
    truth = np.array([-200.5, 0.1, 1e-4])
    happened = random.random(300) < expit(design @ truth)

    def information(p):
        chance = expit(design @ p)
        return design.T * (chance * (1 - chance)) @ design

    result = solve(
        lambda p: np.sum(np.logaddexp(0, design @ p) - happened * (design @ p)),
        truth,
        jac=None if given == "values" else lambda p: (expit(design @ p) - happened) @ design,
        hess=information if given == "hess" else None,
    )
    assert_covariance(result, np.linalg.inv(information(result.x)))


@pytest.mark.parametrize("copies", [1, 2])
def test_shares_that_add_up_to_one_have_the_multinomial_covariance(copies):
    counts = np.array([500, 300, 195, 5])
    result = solve(
        lambda p: -counts @ np.log(p),
        np.full(4, 0.25),
        bounds=[(1e-9, 1)] * 4,
        constraints=[LinearConstraint(np.ones(4), 1, 1)] * copies,
    )
    shares = counts / 1000
    assert_covariance(result, (np.diag(shares) - np.outer(shares, shares)) / 1000)


@pytest.mark.parametrize("keep_feasible", [False, True])
def test_the_curvature_of_an_active_constraint_counts(keep_feasible):
    disc = NonlinearConstraint(lambda x: x @ x, -np.inf, 1, keep_feasible=keep_feasible)
    result = solve(lambda x: -3 * x[0] - 4 * x[1], [0.1, 0.1], constraints=disc)
    assert_covariance(result, np.outer([0.8, -0.6], [0.8, -0.6]) / 5)


def test_held_and_fixed_variables_do_not_vary_and_inactive_limits_do_not_count():
    matrix = np.array([[4, 1, 1, 0], [1, 3, 0, 1], [1, 0, 2, 0], [0, 1, 0, 5.0]])
    result = solve(
        lambda x: x @ matrix @ x / 2,
        np.ones(4),
        bounds=[(-9, 9), (None, None), (1, 2), (1, 1)],
        constraints=LinearConstraint(np.ones(4), -50, 50),
    )
    truth = np.zeros((4, 4))
    truth[:2, :2] = np.linalg.inv(matrix[:2, :2])
    assert_covariance(result, truth)
    assert not result.hess_inv[2:].any()


def test_it_is_measured_even_when_the_solve_takes_no_step():
    result = solve(rosen, [1.0, 1.0], jac=rosen_der)
    assert_covariance(result, np.linalg.inv([[802, -400], [-400, 200]]))


def test_a_sparse_hessian_gives_a_dense_inverse():
    matrix = sparse.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(200, 200)).tocsr()
    result = solve(
        lambda x: x @ matrix @ x / 2 - x.sum(),
        np.zeros(200),
        jac=lambda x: matrix @ x - 1,
        hess=lambda x: matrix,
    )
    assert_covariance(result, np.linalg.inv(matrix.toarray()), 1e-10)


@pytest.mark.parametrize("bounds", [[(0, 1)] * 2, [(1, 1)] * 2], ids=["vertex", "fixed"])
def test_it_is_zero_where_nothing_can_move(bounds):
    result = solve(lambda x: x.sum(), [1.0, 1.0], bounds=bounds)
    assert result.success and result.hess_inv.shape == (2, 2) and not result.hess_inv.any()


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: (x[0] - 1) ** 2,
        lambda x: (x[0] + x[1] - 1) ** 2 + 3,
        lambda x: (x[0] * x[1] - 2) ** 2 + 3,
        lambda x: (x[0] - 1) ** 2 + x[1] ** 4,
        lambda x: (x[0] - 1) ** 2 + abs(x[1]),
    ],
    ids=["unused", "sum", "product", "quartic", "kink"],
)
def test_it_is_nan_with_a_reason_where_there_is_no_curvature(fun):
    result = solve(fun, [3.0, 0.5])
    assert result.success and np.isnan(result.hess_inv).all()
    assert "`hess_inv` is NaN, because in some direction the minimum is flat" in result.message


def test_it_is_nan_without_a_solution():
    result = solve(rosen, [-1.2, 1], {"maxiter": 2})
    assert np.isnan(result.hess_inv).all() and "there is no solution" in result.message


def test_it_obeys_the_limit_on_calls():
    plain = minimize(rosen, [-1.2, 1], method=glad_polak)
    result = solve(rosen, [-1.2, 1], {"maxfev": plain.nfev + 3})
    assert "hess_inv" not in plain
    assert result.success and result.nfev <= plain.nfev + 3
    assert np.isnan(result.hess_inv).all() and "limit" in result.message


def test_one_that_cannot_be_stored_is_refused_before_the_solve():
    with pytest.raises(ValueError, match="`hess_inv=True` needs a dense"):
        solve(lambda x: x @ x, np.ones(30_000), jac=lambda x: 2 * x)
