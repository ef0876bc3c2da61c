"""A fit's covariance, against closed forms and simulation."""

import pickle
import warnings

import numpy as np
import pytest
import scipy.optimize
from decay import BEST, DATA, START, TIMES, jacobian, residuals
from numpy.testing import assert_allclose
from scipy import sparse, stats
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeWarning

from scipy_glad_polak import curve_fit, least_squares

DESIGN = np.vander(TIMES, 3)


def linear(p):
    return DESIGN @ p - DATA


def ordinary(design, data=DATA):
    """The covariance of ordinary least squares."""
    inverse = np.linalg.pinv(design)
    left = data - design @ (inverse @ data)
    return inverse @ inverse.T * (left @ left) / (len(data) - design.shape[1])


@pytest.mark.parametrize("jac", ["2-point", jacobian, lambda p: sparse.csr_array(jacobian(p))])
def test_without_constraints_it_is_the_textbooks(jac):
    matrix, left = jacobian(BEST), residuals(BEST)
    truth = np.linalg.inv(matrix.T @ matrix) * (left @ left) / (len(left) - 3)
    assert_allclose(least_squares(residuals, START, jac).cov, truth, 1e-6)


@pytest.mark.parametrize("units", [np.ones(3), np.array([1e-12, 1, 1e9])], ids=["plain", "raw"])
@pytest.mark.parametrize("copies", [1, 2])
def test_an_equality_gives_that_of_restricted_least_squares(units, copies):
    normal = np.array([[1.0, 2.0, 3.0]])
    result = least_squares(
        lambda p: linear(p / units),
        units,
        constraints=[LinearConstraint(normal / units, 4, 4)] * copies,
    )
    free = np.linalg.inv(DESIGN.T @ DESIGN)
    truth = free - free @ normal.T @ normal @ free / (normal @ free @ normal.T)
    truth *= 2 * result.cost / (len(DATA) - 2)
    assert_allclose(result.cov / np.outer(units, units), truth, 1e-6)


@pytest.mark.parametrize("lowest", [-np.inf, 1.5], ids=["active", "fixed"])
def test_a_parameter_on_its_bound_has_no_variance_and_frees_a_degree(lowest):
    result = least_squares(linear, [0, 0, 1.5], bounds=([-9, -9, lowest], [9, 9, 1.5]))
    assert_allclose(result.cov[:2, :2], ordinary(DESIGN[:, :2], DATA - 1.5), 1e-6)
    assert not result.cov[2].any() and not result.cov[:, 2].any()


def test_inactive_limits_change_nothing():
    ball = NonlinearConstraint(lambda p: p @ p, 0, 100)
    result = least_squares(linear, np.ones(3), bounds=(-9, 9), constraints=ball)
    assert_allclose(result.cov, ordinary(DESIGN), 1e-6)


def test_a_parameter_that_only_a_constraint_sees_gets_the_propagated_error():
    derived = NonlinearConstraint(lambda p: p[3] - 1e-9 * p[0] * p[1], 0, 0)
    result = least_squares(lambda p: linear(p[:3]), [1, 1, 1, 1e-9], constraints=derived)
    slopes = np.vstack((np.eye(3), 1e-9 * np.array([result.x[1], result.x[0], 0])))
    assert_allclose(result.cov, slopes @ ordinary(DESIGN) @ slopes.T, 1e-5)


def test_nearly_collinear_parameters_keep_their_finite_variances():
    design = np.c_[1e3 * TIMES + 1.7e9, TIMES**0]
    result = least_squares(lambda p: design @ p - DATA, [1, 1])
    assert_allclose(result.cov[0, 0], ordinary(DESIGN[:, 1:])[0, 0] / 1e6, 1e-3)


@pytest.mark.parametrize(
    ("model", "named", "is_infinite"),
    [
        (lambda t, a, b, c: a * b * t + c, "'a' and 'b'", [True, True, False]),
        (lambda t, a, b, c: a * t + c, "'b'", [False, True, False]),
        (lambda t, a, b, c: a * t + c + 1 / (2 + np.tanh(40 * b)), "'b'", [False, True, False]),
    ],
    ids=["product", "unused", "plateau"],
)
def test_undetermined_parameters_are_infinite_and_named_and_the_rest_are_right(
    model, named, is_infinite
):
    with pytest.warns(OptimizeWarning, match=f"the data do not determine {named}\\.") as caught:
        _, pcov = curve_fit(model, TIMES, DATA)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert np.isinf(pcov.diagonal()).tolist() == is_infinite
    assert_allclose(pcov[2, 2], ordinary(DESIGN[:, 1:])[1, 1], 1e-6)


def test_a_constraint_can_determine_what_the_data_do_not():
    result = least_squares(
        lambda p: p[0] * p[1] * TIMES + p[2] - DATA,
        np.ones(3),
        constraints=LinearConstraint([0, 1, 0], 2, 2),
    )
    assert_allclose(result.cov[0, 0], ordinary(DESIGN[:, 1:])[0, 0] / 4, 1e-6)


def test_the_message_says_that_it_is_flat_and_the_warning_waits_until_cov_is_read():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = least_squares(lambda p: p[0] * p[1] * TIMES - DATA, [1, 1])
    assert result.success and "flat: the data do not determine x[0] and x[1]" in result.message
    with pytest.warns(OptimizeWarning, match=r"x\[0\] and x\[1\]"):
        assert np.isinf(result.cov).all()


def test_without_a_degree_of_freedom_only_an_absolute_sigma_gives_errors():
    arguments = lambda t, a, b: a * t + b, [0, 1], [1, 3], None, [0.1, 0.1]
    with pytest.warns(OptimizeWarning, match="no degree of freedom"):
        assert np.isinf(curve_fit(*arguments)[1]).all()
    assert_allclose(curve_fit(*arguments, True)[1], [[0.02, -0.01], [-0.01, 0.01]])


def test_correlated_data_give_generalised_least_squares():
    sigma = 1e-2 * 0.7 ** abs(np.subtract.outer(np.arange(40), np.arange(40)))
    popt, pcov = curve_fit(
        np.vectorize(lambda t, a, b: a * t + b), TIMES, DATA, [1, 1], sigma, True
    )
    weighted = np.linalg.solve(sigma, DESIGN[:, 1:])
    assert_allclose(pcov, np.linalg.inv(DESIGN[:, 1:].T @ weighted), 1e-7)
    assert_allclose(popt, pcov @ weighted.T @ DATA, 1e-7)


@pytest.mark.parametrize("loss", ["linear", "soft_l1"])
@pytest.mark.parametrize("absolute_sigma", [False, True])
def test_it_agrees_with_scipys(loss, absolute_sigma):
    def model(t, a, b, c):
        return a * np.exp(-b * t) + c

    arguments = model, TIMES, DATA, START, 0.02 + 0.01 * TIMES, absolute_sigma
    ours = curve_fit(*arguments, loss=loss)
    theirs = scipy.optimize.curve_fit(*arguments, method="trf", loss=loss, ftol=1e-14)
    assert_allclose(ours[0], theirs[0], 1e-6)
    assert_allclose(ours[1], theirs[1], 1e-4)


def test_it_is_read_without_a_call_after_pickling_or_changes_to_jac():
    calls = []
    result = least_squares(lambda p: calls.append(0) or linear(p), np.ones(3))
    stored, count = pickle.dumps(result), len(calls)
    assert b"scipy_glad_polak._" not in stored
    result.jac[:] = 0
    for own in (pickle.loads(stored), result):
        assert "cov" in own and own.get("cov") is own["cov"] is own.cov
        assert_allclose(own.cov, ordinary(DESIGN), 1e-6)
    assert len(calls) == count


def test_a_fit_that_failed_has_none():
    assert np.isnan(least_squares(residuals, START, max_nfev=2).cov).all()


def test_intervals_of_a_constrained_fit_in_raw_units_cover_the_truth():
    times, truth = 1e-3 * TIMES[::4], np.array([4e-9, 8e-4, 1e-9])  # s; A, s, A
    charge = NonlinearConstraint(lambda p: p[0] * p[1], 3.2e-12, 3.2e-12)

    def current(t, size, time, background):
        return size * np.exp(-t / time) + background

    random, covered = np.random.default_rng(3), []
    width = stats.t.ppf(0.975, len(times) - 2)  # the constraint gives back a degree of freedom
    for _ in range(800):
        measured = current(times, *truth) + random.normal(0, 5e-11, len(times))
        popt, pcov = curve_fit(
            current, times, measured, [3e-9, 1e-3, 2e-9], bounds=(1e-12, 1), constraints=charge
        )
        covered.append(abs(popt - truth) <= width * np.sqrt(pcov.diagonal()))
    share = np.mean(covered, axis=0)
    assert ((share >= 0.93) & (share <= 0.97)).all(), share
