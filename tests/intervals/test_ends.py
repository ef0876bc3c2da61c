"""The ends of intervals, against closed forms and against profiles from a root finder."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize, minimize_scalar

from scipy_glad_polak import curve_fit, glad_polak, least_squares
from tests.support import decay
from tests.support.profiles import assert_same_interval, profile_ends

T, NOISE = decay.TIMES, decay.NOISE
HALF_LIFE = {"half life": lambda p: math.log(2) / p[1]}


def limit_on_cost(fit, freedom, level=0.95):
    return fit.cost * (1 + stats.t.ppf((1 + level) / 2, freedom) ** 2 / freedom)


def line(t, slope, offset):
    return slope * t + offset


def fitted(*arguments, **options):
    return curve_fit(*arguments, full_output=True, **options)[2]["result"]


@pytest.mark.parametrize("level", [0.6827, 0.95, 0.999])
@pytest.mark.parametrize("unit", [1.0, 1e-9, 1e7])
def test_a_line_has_students_intervals(level, unit):
    y = unit * (line(T, 2, 1) + 0.3 * NOISE)
    fit = fitted(line, T, y, [unit, unit], intervals=level, derived={"at 9": lambda p: line(9, *p)})
    truth, t = stats.linregress(T, y), stats.t.ppf((1 + level) / 2, len(T) - 2)
    at_nine = truth.stderr * math.sqrt(T.var() + (9 - T.mean()) ** 2)
    for name, value, error in (
        ("slope", truth.slope, truth.stderr),
        ("offset", truth.intercept, truth.intercept_stderr),
        ("at 9", truth.intercept + 9 * truth.slope, at_nine),
    ):
        assert_same_interval(fit.intervals[name], (value - t * error, value + t * error), 1e-5)
    assert fit.derived["at 9"] == pytest.approx((line(9, *fit.x), at_nine), rel=1e-6)
    assert fit.stderr == pytest.approx([truth.stderr, truth.intercept_stderr], rel=1e-6)


def test_absolute_errors_take_the_normal_quantile():
    y = np.array([1.0, 2.0, 4.5])
    fit = fitted(lambda t, a: a + 0 * t, y, y, sigma=0.3, absolute_sigma=True, intervals=0.95)
    assert_same_interval(fit.intervals["a"], stats.norm.interval(0.95, 2.5, 0.3 / 3**0.5), 1e-5)


@pytest.mark.parametrize("jac", ["2-point", decay.jacobian])
def test_a_decay_agrees_with_its_profiles(jac):
    fit = least_squares(decay.residuals, decay.START, jac, intervals=0.95, derived=HALF_LIFE)
    for j in range(3):

        def least_cost(value, j=j):
            others = np.delete(fit.x, j)
            return decay.by_scipy(lambda q: decay.residuals(np.insert(q, j, value)), others).cost

        ends = profile_ends(least_cost, fit.x[j], limit_on_cost(fit, 37), 0.2)
        assert_same_interval(fit.intervals[f"x[{j}]"], ends, 1e-5)
    slow, fast = fit.intervals["x[1]"]
    assert_same_interval(fit.intervals["half life"], math.log(2) / np.array([fast, slow]), 1e-5)
    assert fit.npoints < 1000


def test_an_equality_adds_a_degree_of_freedom():
    area = NonlinearConstraint(lambda p: p[0] / p[1], 1.55, 1.55)
    fit = least_squares(decay.residuals, decay.START, constraints=area, intervals=0.95)

    def least_cost(rate):
        return decay.by_scipy(lambda q: decay.residuals([1.55 * rate, rate, q[0]]), [0.5]).cost

    ends = profile_ends(least_cost, fit.x[1], limit_on_cost(fit, 38), 0.2)
    assert_same_interval(fit.intervals["x[1]"], ends, 1e-5)
    assert_same_interval(fit.intervals["x[0]"], 1.55 * np.array(ends), 1e-5)


def test_a_fixed_parameter_has_no_width():
    y = line(T, 2, 1) + 0.3 * NOISE
    fit = fitted(line, T, y, [1, 1], bounds=([-np.inf, 1], [np.inf, 1]), intervals=0.95)
    slope = T @ (y - 1) / (T @ T)
    error = math.sqrt(2 * fit.cost / 39 / (T @ T))
    assert fit.intervals["offset"] == (1, 1)
    assert_same_interval(fit.intervals["slope"], stats.t.interval(0.95, 39, slope, error), 1e-5)


def test_a_multinomial_agrees_with_its_profiles():
    counts = np.array([50, 30, 20])
    result = minimize(
        lambda shares: -counts @ np.log(shares),
        [0.4, 0.3, 0.3],
        method=glad_polak,
        bounds=[(1e-9, 1)] * 3,
        constraints=LinearConstraint([1, 1, 1], 1, 1),
        options={"intervals": 0.95, "variable_names": list("abc")},
    )
    for name, k in zip("abc", counts, strict=True):

        def binomial(share, k=k):
            return -k * math.log(share) - (100 - k) * math.log(1 - share)

        limit = binomial(k / 100) + stats.chi2.ppf(0.95, 1) / 2
        ends = profile_ends(binomial, k / 100, limit, 0.15)
        assert_same_interval(result.intervals[name], ends, 1e-5)


def test_a_point_on_a_circle_can_reach_the_circles_own_extreme():
    centre, error = np.array([1.2, 0.1]), 0.2
    result = minimize(
        lambda x: (x - centre) @ (x - centre) / (2 * error**2),
        [0.0, 1.0],
        method=glad_polak,
        constraints=NonlinearConstraint(lambda x: x @ x, 1, 1),
        options={"intervals": 0.95, "derived": {"angle": lambda x: math.atan2(x[1], x[0])}},
    )
    middle = math.atan2(centre[1], centre[0])
    half = math.acos(1 - (stats.norm.ppf(0.975) * error) ** 2 / (2 * np.linalg.norm(centre)))
    angles = np.array([middle - half, middle + half])
    assert_same_interval(result.intervals["angle"], angles, 1e-5)
    assert_same_interval(result.intervals["x[1]"], np.sin(angles), 1e-5)
    assert_same_interval(result.intervals["x[0]"], (math.cos(angles[1]), 1), 1e-4)


def test_an_inactive_inequality_cuts_an_interval():
    y = line(T, 2, 1) + 0.3 * NOISE
    free = fitted(line, T, y, intervals=0.95)
    most = free.x[0] + 0.5 * free.stderr[0]
    cut = NonlinearConstraint(lambda p: p[0] ** 3, -np.inf, most**3)
    fit = fitted(line, T, y, constraints=cut, intervals=0.95)
    assert_same_interval(fit.intervals["slope"], (free.intervals["slope"][0], most), 1e-5)

    def least_cost(offset):
        def cost(slope):
            return ((line(T, slope, offset) - y) ** 2).sum() / 2

        return min(cost(most), minimize_scalar(cost, bounds=(0, most), options={"xatol": 1e-9}).fun)

    ends = profile_ends(least_cost, fit.x[1], limit_on_cost(fit, 38), 1.0)
    assert_same_interval(fit.intervals["offset"], ends, 1e-4)


def test_an_end_at_a_bound_is_that_bound():
    y = np.array([-0.3, 0.1, -0.2, 0.2])
    fit = fitted(
        lambda t, s: s + 0 * t, y, y, 1, 0.2, absolute_sigma=True, bounds=(0, 9), intervals=0.95
    )
    upper = y.mean() + math.hypot(y.mean(), 0.1 * stats.norm.ppf(0.975))
    assert fit.intervals["s"] == (0, pytest.approx(upper, rel=1e-5))


def test_an_end_that_the_data_do_not_limit_is_infinite():
    y = 0.02 * np.exp(-T) + 0.05 * np.random.default_rng(1).normal(size=len(T))
    fit = least_squares(
        lambda p: p[0] * np.exp(-p[1] * T) - y,
        [1, 1],
        bounds=(0, np.inf),
        intervals=0.95,
        derived={"lifetime": lambda p: 1 / p[1]},
    )
    assert fit.intervals["x[1]"] == (0, math.inf)
    assert fit.intervals["lifetime"] == (pytest.approx(0, abs=1e-6), math.inf)


def test_a_sum_is_known_though_its_terms_are_not():
    y = 2 + 0.1 * NOISE
    fit = least_squares(lambda p: p[0] + p[1] - y, [1, 1], intervals=0.95, derived={"sum": sum})
    assert fit.intervals["x[0]"] == fit.intervals["x[1]"] == (-math.inf, math.inf)
    assert_same_interval(fit.intervals["sum"], stats.t.interval(0.95, 39, y.mean(), stats.sem(y)))


def test_exact_data_have_intervals_of_no_width():
    fit = fitted(line, T, line(T, 2, 1), intervals=0.95)
    assert fit.intervals["slope"] == pytest.approx((2, 2), abs=1e-7)


def test_a_lower_minimum_is_reported():
    result = minimize(
        lambda x: (x[0] ** 2 - 1) ** 2 + 0.3 * x[0],
        [1.2],
        method=glad_polak,
        options={"intervals": 0.95},
    )
    assert result.x[0] > 0
    assert "lower minimum" in result.message
    assert result.intervals["x[0]"][0] < -1


@pytest.mark.parametrize("signal", [0.0, 0.5, 1.5])
def test_a_weak_signal_is_covered(signal):
    """The signal is in standard errors, and the noise is at its quantiles."""
    peak, count = np.exp(-((T - 2) ** 2) / 0.2), 60
    design = np.column_stack((peak, np.ones(len(T))))
    basis = np.linalg.qr(design[:, ::-1])[0]
    along = basis[:, 1] * np.sign(basis[:, 1] @ peak)
    truth, rng, covered = signal / (along @ peak), np.random.default_rng(0), np.zeros(2)
    for quantile in stats.norm.ppf((np.arange(count) + 0.5) / count):
        noise = rng.normal(size=len(T))
        y = truth * peak + 1 + noise + (quantile - along @ noise) * along
        fit = least_squares(
            lambda p, y=y: design @ p - y, [1, 1], bounds=([0, -np.inf], np.inf), intervals=0.95
        )
        low, high = fit.intervals["x[0]"]
        covered += low <= truth <= high, abs(fit.x[0] - truth) <= 2.024 * fit.stderr[0]
    assert (covered >= 0.93 * count).all()
