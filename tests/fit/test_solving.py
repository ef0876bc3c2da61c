"""`least_squares` finds the minimum: in any units, with constraints, noise, kinks and outliers."""

import numpy as np
import pytest
from decay import BEST, DATA, NOISE, START, TIMES, TRUTH, by_scipy, jacobian, model, residuals
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize_scalar, nnls

from scipy_glad_polak import least_squares

pytestmark = pytest.mark.filterwarnings("ignore:overflow encountered:RuntimeWarning:decay")


@pytest.mark.parametrize("jac", ["2-point", "3-point", "cs", jacobian])
def test_a_plain_fit_takes_few_calls(jac):
    result = least_squares(residuals, START, jac)
    assert result.success and result.nfev <= 15 and result.npoints <= 100
    assert_allclose(result.x, BEST, 1e-8)


@pytest.mark.parametrize("is_given", [False, True])
@pytest.mark.parametrize("scale", [1, 1e6])
def test_a_linear_fit_is_soon_rid_of_its_trust_region(is_given, scale):
    design = np.vander(TIMES, 4)
    answer, steps = np.linalg.lstsq(design, scale * DATA)[0], []
    result = least_squares(
        lambda p: design @ p - scale * DATA,
        np.ones(4),
        (lambda p: design) if is_given else "2-point",
        callback=steps.append,
    )
    assert result.success and result.nit <= 6
    assert_allclose(steps[:5][-1], answer, 1e-5)
    assert_allclose(result.x, answer, 1e-8)


def test_a_polynomial_whose_normal_equations_are_singular_to_rounding():
    design = np.vander(TIMES + 3, 11)
    basis = np.linalg.qr(np.polynomial.chebyshev.chebvander(TIMES / 2 - 1, 10))[0]
    result = least_squares(lambda p: design @ p - DATA, np.ones(11), lambda p: design)
    assert result.success
    assert_allclose(design @ result.x, basis @ (basis.T @ DATA), atol=1e-5)


def brown_and_dennis(x):
    t = np.arange(1, 21) / 5
    return (x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2


def jennrich_and_sampson(x):
    i = np.arange(1, 11)
    return 2 + 2 * i - np.exp(i * x[0]) - np.exp(i * x[1])


def freudenstein_and_roth(x):
    return x[0] + x[1] * np.array([(5 - x[1]) * x[1] - 2, (x[1] + 1) * x[1] - 14]) - [13, 29]


@pytest.mark.parametrize(
    ("fun", "x0", "squares"),  # from More, Garbow and Hillstrom; the last two have a singular J
    [
        (brown_and_dennis, [25, 5, -5, -1], 85822.2),
        (jennrich_and_sampson, [0.3, 0.4], 124.362),
        (freudenstein_and_roth, [0.5, -2], 48.9842),
    ],
)
def test_large_residuals_converge_quickly(fun, x0, squares):
    result = least_squares(fun, x0)
    assert result.success and result.nit <= 25
    assert_allclose(2 * result.cost, squares, 1e-5)


def test_a_zero_at_which_the_jacobian_is_singular():
    def powell(x):
        return [x[0] + 10 * x[1], x[2] - x[3], (x[1] - 2 * x[2]) ** 2, (x[0] - x[3]) ** 2]

    result = least_squares(powell, [3, -1, 0, 1])
    assert result.success
    assert_allclose(result.x, 0, atol=1e-5)


@pytest.mark.parametrize("scale", [1e-19, 1e-9, 1e9, 1e20])
def test_data_of_any_size_from_a_start_of_ones(scale):
    result = least_squares(lambda p: model(p) - scale * DATA, START)
    assert result.success
    assert_allclose(result.x, BEST * [scale, 1, scale], 1e-7)


def test_a_narrow_peak_at_a_unix_time():
    def peak(p, times):
        return p[0] * np.exp(-(((times - p[1]) / p[2]) ** 2))

    seconds = np.linspace(-50, 50, 40).round()
    data = peak([3, 4, 12], seconds) + 0.03 * NOISE
    result = least_squares(lambda p: peak(p, seconds + 1.7e9) - data, [1, 1.7e9, 10])
    assert result.success
    best = by_scipy(lambda p: peak(p, seconds) - data, [3, 4, 12]).x
    assert_allclose(result.x - [0, 1.7e9, 0], best, 1e-5)


@pytest.mark.parametrize("jac", ["2-point", jacobian])
@pytest.mark.parametrize(
    "spoil",
    [
        lambda values: values.astype(np.float32),
        lambda values: values.round(4),
        lambda values: values + 1e-5 * np.sin(1e13 * values),
    ],
    ids=["single", "printed", "noisy"],
)
def test_a_model_with_few_good_digits(spoil, jac):
    result = least_squares(lambda p: spoil(model(p)) - DATA, START, jac)
    assert result.success
    assert_allclose(result.x, BEST, 1e-3)


def test_a_fit_that_ends_against_a_slight_jump_says_that_the_model_is_noisy():
    def jumping(p):  # as when an adaptive integrator takes one more step
        return residuals(p) * (1 + 0.1 * (p[1] > BEST[1] - 2e-3))

    result = least_squares(jumping, START)
    assert result.success and "noisy" in result.message
    assert_allclose(result.x, BEST, 1e-2)


def test_the_edge_of_a_models_domain_is_no_solution():
    result = least_squares(lambda p: residuals(p) + 1e6 * (p[1] > 1.1), START, max_nfev=3000)
    assert result.status == -1 and result.x[1] <= 1.1


@pytest.mark.parametrize("is_given", [False, True])
def test_a_change_point_that_falls_on_a_data_point(is_given):
    def hinge(p):
        return p[0] + p[1] * np.maximum(TIMES - p[2], 0)

    def slopes(p):
        return np.c_[TIMES**0, np.maximum(TIMES - p[2], 0), -p[1] * (p[2] < TIMES)]

    data = hinge([1, 2, TIMES[20]])
    data[20] -= 0.3  # the corner is drawn to this point from both sides
    result = least_squares(lambda p: hinge(p) - data, [1, 1, 1], slopes if is_given else "2-point")
    least = np.linalg.lstsq(slopes([0, 0, TIMES[20]])[:, :2], data)[1][0] / 2
    assert result.success and "kink" in result.message
    assert_allclose(result.cost, least, 1e-4)


def test_saddles_are_left():
    assert_allclose(abs(least_squares(lambda x: x**2 - 1, [0.0]).x), 1)
    data = np.exp(-0.3 * TIMES) + np.exp(-3 * TIMES)
    twins = least_squares(lambda p: np.exp(-np.outer(TIMES, p[:2])) @ p[2:] - data, np.ones(4))
    assert_allclose(np.sort(twins.x), [0.3, 1, 1, 3], 1e-6)


def test_a_rate_that_starts_on_its_plateau_comes_back():
    result = least_squares(lambda p: p[0] * np.exp(-p[1] * (TIMES + 1)) + p[2] - DATA, [1, 100, 1])
    assert_allclose(result.x[1:], BEST[1:], 1e-7)


def test_a_sum_of_squares_is_never_unbounded():
    result = least_squares(lambda x: np.array([1 / x[0], 1.0]), [1.0])
    assert result.success and "flat" in result.message and "unbounded" not in result.message
    assert_allclose(result.cost, 0.5)


@pytest.mark.parametrize("loss", ["soft_l1", "huber", "cauchy", "arctan"])
def test_a_robust_loss_has_scipys_minimum_and_fields(loss):
    data = DATA + 5 * (np.arange(len(DATA)) % 7 == 0)
    arguments = {"loss": loss, "f_scale": 0.03}
    result = least_squares(lambda p: model(p) - data, START, **arguments)
    best = by_scipy(lambda p: model(p) - data, TRUTH, **arguments)
    assert result.success and result.nit <= 25
    assert_allclose(result.x, best.x, 1e-6)
    assert_allclose(result.cost, best.cost)
    assert_allclose(result.jac, best.jac, atol=1e-4)


PRODUCT = {
    "dict": {"type": "eq", "fun": lambda p, value: p[0] * p[1] - value, "args": (2,)},
    "object": NonlinearConstraint(lambda p: p[0] * p[1], 2, 2, jac=lambda p: [p[1], p[0], 0]),
    "inequality": NonlinearConstraint(lambda p: p[0] * p[1], -np.inf, 2),
    "kept": NonlinearConstraint(lambda p: p[0] * p[1], -np.inf, 2, keep_feasible=True),
}


@pytest.mark.parametrize("form", PRODUCT)
def test_a_curved_constraint_gives_the_fit_with_a_parameter_eliminated(form):
    def eliminated(limit):
        return by_scipy(lambda q: residuals([q[0], limit / q[0], q[1]]), [2, 0.5])

    result, best = least_squares(residuals, START, constraints=PRODUCT[form]), eliminated(2)
    assert result.success
    assert_allclose(result.x[::2], best.x, 1e-6)
    change = (eliminated(2.001).cost - eliminated(1.999).cost) / 0.002
    assert_allclose(-result.v[0], change, 1e-5)
    assert_allclose(abs(result.multipliers), abs(change), 1e-5)


def test_the_nearest_point_on_a_circle_from_residuals_that_see_one_parameter():
    circle = NonlinearConstraint(lambda x: x @ x, 1, 1)
    result = least_squares(lambda x: x[0] - 2, [0.3, 0.5], constraints=circle)
    assert result.success
    assert_allclose(result.x, [1, 0], atol=1e-6)


def test_a_monotone_fit_never_leaves_a_kept_order_even_in_its_corners():
    def ordered(p):
        assert (np.diff(p) >= 0).all()
        return np.tanh(p) - [0.1, 0.5, 0.3, 0.1, 0.7]

    order = LinearConstraint(np.diff(np.eye(5), axis=0), 0, np.inf, keep_feasible=True)
    result = least_squares(ordered, np.ones(5), constraints=order)
    assert result.success
    assert_allclose(np.tanh(result.x), [0.1, 0.3, 0.3, 0.3, 0.7], 1e-6)


def test_many_bounds_give_the_nonnegative_fit():
    random = np.random.default_rng(1)
    design, data = random.normal(size=(400, 200)), random.normal(size=400)
    result = least_squares(lambda x: design @ x - data, np.ones(200), lambda x: design, (0, np.inf))
    best = nnls(design, data)[0]
    assert_allclose(result.x, best, atol=1e-7)
    assert np.array_equal(result.active_mask, -1 * (best == 0))


def broyden(x):
    return (3 - x) * x + 1 - np.r_[0, x[:-1]] - 2 * np.r_[x[1:], 0]


def of_broyden(x):
    return sparse.diags_array([-1.0, 3 - 2 * x, -2.0], offsets=[-1, 0, 1], shape=(len(x),) * 2)


@pytest.mark.parametrize("is_given", [False, True])
def test_thirty_thousand_sparse_parameters_pay_nothing_for_the_covariance(is_given):
    x0 = -np.ones(30_000)
    how = {"jac": of_broyden} if is_given else {"jac_sparsity": of_broyden(x0)}
    result = least_squares(broyden, x0, **how)
    assert result.success and result.cost < 1e-18 and result.npoints < 100
    assert sparse.issparse(result.jac) and "cov" not in result.keys()  # noqa: SIM118
    with pytest.raises(ValueError, match="`cov` needs a dense 30000 x 30000 array"):
        result.cov  # noqa: B018


def test_a_full_row_does_not_fill_a_sparse_fit():
    n = 30_000
    data = np.random.default_rng(2).normal(size=n)
    matrix = sparse.vstack([sparse.eye_array(n), sparse.csr_array(np.ones((1, n)))])
    result = least_squares(lambda x: np.r_[x - data, x.sum()], np.ones(n), lambda x: matrix)
    assert result.success
    assert_allclose(result.x, data - data.sum() / (n + 1), atol=1e-7)


def test_large_residuals_converge_quickly_in_a_large_sparse_fit():
    n = 1000
    floors = np.linspace(1, 30, n)
    result = least_squares(
        lambda x: np.r_[x - 1, x**2 + floors],
        np.full(n, 2.0),
        lambda x: sparse.vstack([sparse.eye_array(n), sparse.diags_array(2 * x)]),
    )
    assert result.success and result.nit <= 25
    for k in (0, -1):
        best = minimize_scalar(lambda x, k=k: (x - 1) ** 2 + (x**2 + floors[k]) ** 2)
        assert_allclose(result.x[k], best.x, 1e-4)


def test_a_narrow_curved_valley_takes_few_steps():
    """The three parameters of this power law nearly make up for each other."""
    t, truth = np.linspace(7, 12, 150), np.array([-2500, 47, 0.93])

    def power_law(p):
        return p[0] * (p[1] + t) ** (-1 / p[2])

    result = least_squares(lambda p: power_law(p) - power_law(truth), [-1500, 45, 0.85])
    assert result.success and result.nfev < 100
    assert result.x == pytest.approx(truth, rel=1e-6)
