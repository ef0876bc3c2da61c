"""The search for intervals among the other options: counts, limits, workers and bad input."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize

from scipy_glad_polak import curve_fit, glad_polak, least_squares
from tests.support import decay
from tests.support.profiles import assert_same_interval


def half_life(p):
    return math.log(2) / p[1]


WANTED = {"intervals": 0.95, "derived": {"half life": half_life}}


def likelihood(p):
    return (decay.residuals(p) ** 2).sum() / (2 * 0.02**2)


def by_fit(fun=decay.residuals, **options):
    return least_squares(fun, decay.START, **WANTED | options)


def by_minimize(fun=likelihood, **options):
    return minimize(fun, decay.START, method=glad_polak, options=WANTED | options)


BOTH = pytest.mark.parametrize(
    ("solve", "fun"), [(by_fit, decay.residuals), (by_minimize, likelihood)], ids=["fit", "min"]
)


class Watched:
    def __init__(self, fun, fails_at=None):
        self.fun, self.fails_at, self.points = fun, fails_at, []

    def __call__(self, p):
        if len(self.points) == self.fails_at:
            raise KeyboardInterrupt
        self.points.append(np.array(p))
        return self.fun(p)


def assert_same_intervals(found, expected):
    assert list(found.intervals) == list(expected.intervals)
    for name, ends in expected.intervals.items():
        assert_same_interval(found.intervals[name], ends, 1e-4)


@BOTH
def test_calls_are_counted_and_the_model_ends_at_the_result(solve, fun):
    watched = Watched(fun)
    result = solve(watched)
    assert result.npoints == len(watched.points) < 1000
    assert np.array_equal(watched.points[-1], result.x)
    assert np.array_equal(result.x, solve(fun, intervals=None, derived=None).x)


@BOTH
def test_a_limit_leaves_the_last_ends_nan(solve, fun):
    most, watched = solve().npoints - 25, Watched(fun)
    result = solve(watched, maxpoints=most)
    assert result.success
    assert len(watched.points) <= most
    assert np.isfinite(result.intervals["x[0]"]).all()
    assert math.isnan(result.intervals["half life"][1])
    assert "the upper end of 'half life', because the limit on evaluations" in result.message


@BOTH
def test_a_failed_solve_has_no_intervals(solve, fun):
    result = solve(maxpoints=8)
    assert not result.success
    assert np.isnan(list(result.intervals.values())).all()
    assert "no minimum" in result.message


@BOTH
def test_an_interrupt_carries_the_ends_so_far(solve, fun):
    whole = solve()
    with pytest.raises(KeyboardInterrupt) as caught:
        solve(Watched(fun, whole.npoints - 5))
    result = caught.value.glad_polak_result
    assert type(result) is type(whole)
    assert result.intervals["x[0]"] == whole.intervals["x[0]"]
    assert math.isnan(result.intervals["half life"][1])


@BOTH
def test_workers_find_the_same_ends(solve, fun):
    assert_same_intervals(solve(workers=2), solve())
    with ThreadPoolExecutor(2) as pool:
        assert_same_intervals(solve(workers=pool.map), solve())


@BOTH
def test_a_checkpoint_replays_the_searches(solve, fun, tmp_path):
    first, again = Watched(fun), Watched(fun)
    results = [solve(own, checkpoint=tmp_path / "run.db") for own in (first, again)]
    assert results[1].intervals == results[0].intervals
    assert len(again.points) < len(first.points) / 4


@BOTH
def test_the_best_of_several_starts_gets_them(solve, fun):
    assert_same_intervals(solve(starts=[[1, 1, 1], [3, 2, 0]]), solve())


@BOTH
def test_a_result_keeps_no_derived_function(solve, fun):
    result = solve(derived={"twice": lambda p: 2 * p[0]})
    opened = pickle.loads(pickle.dumps(result))
    assert (opened.intervals, opened.derived) == (result.intervals, result.derived)
    assert repr(opened.report()) == repr(result.report())


def test_derived_quantities_need_no_intervals():
    fit = by_fit(intervals=None)
    assert "intervals" not in fit
    error = half_life(fit.x) * fit.stderr[1] / fit.x[1]
    assert fit.derived["half life"] == pytest.approx((half_life(fit.x), error), rel=1e-6)


def test_the_search_keeps_to_the_bounds_and_to_kept_constraints():
    watched, rate = Watched(decay.residuals), decay.BEST[1] + 0.005
    kept = LinearConstraint([1, 0, 1], -np.inf, decay.BEST[[0, 2]].sum(), keep_feasible=True)
    fit = by_fit(watched, bounds=(0, [9, rate, 9]), constraints=kept)
    points = np.array(watched.points)
    assert fit.intervals["x[1]"][1] == rate > points[:, 1].max()
    assert (points @ kept.A[0] <= kept.ub + 1e-12).all()


def test_a_noisy_model_has_nearly_the_same_intervals():
    found, expected = by_fit(lambda p: decay.model(p).astype("float32") - decay.DATA), by_fit()
    for name, ends in expected.intervals.items():
        assert_same_interval(found.intervals[name], ends, 1e-2)


@BOTH
@pytest.mark.parametrize(
    ("options", "argument"),
    [
        *(({"intervals": level}, "intervals") for level in (0, 1, 95, -0.5, np.nan, True, "0.9")),
        ({"derived": [half_life]}, "derived"),
        ({"derived": {"half life": 3.0}}, "derived"),
        ({"derived": {"x[0]": half_life}}, "derived"),
        ({"variable_names": ["a", "b", "a"]}, "variable_names"),
    ],
)
def test_bad_input_is_refused_before_any_call(solve, fun, options, argument):
    with pytest.raises(ValueError, match=f"`{argument}`"):
        solve(Watched(fun, fails_at=0), **options)


def test_a_derived_name_may_not_be_a_parameters():
    with pytest.raises(ValueError, match="`derived` uses the name 'a'"):
        curve_fit(lambda t, a: a * t, [1, 2], [1, 2], derived={"a": sum})
