"""The option `starts`."""

import multiprocessing
import pickle
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import HS71, Spy, ineq, solve
from scipy.optimize import NonlinearConstraint
from simulators import Crash, Simulator

from scipy_glad_polak import Status

LOWER_WELL, UPPER_WELL = np.sort(np.roots([4, 0, -4, 0.25]))[[0, 2]]


def wells(x):
    return (x[0] ** 2 - 1) ** 2 + x[0] / 4 + x[1] ** 2


def search(fun=wells, x0=(1, 1), bounds=((-2, 2),) * 2, callback=None, **options):
    return solve(fun, x0, {"starts": 8} | options, bounds=bounds, callback=callback)


@pytest.mark.parametrize("bounds", [[(-2, 2)] * 2, None, [(None, 3), (-1e20, 1e20)]])
def test_it_finds_both_minima_and_counts_every_call(bounds):
    spy = Spy(wells)
    result = search(spy, bounds=bounds)
    assert result.success and "2 distinct minima" in result.message
    assert_allclose([m.x for m in result.minima], [[LOWER_WELL, 0], [UPPER_WELL, 0]], atol=1e-5)
    assert_array_equal([result.minima[0].x, spy.points[-1]], [result.x] * 2)
    assert result.nfev == len(spy.points) > 4 * result.minima[0].nfev


@pytest.mark.parametrize(("unit", "offset"), [(1e-6, 0), (1e6, 0), (1, 1e4)])
def test_equal_minima_stay_distinct_in_any_units(unit, offset):
    def even(x):
        return (((x[0] - offset) / unit) ** 2 - 1) ** 2

    result = search(even, [offset + unit / 2], [(offset - 2 * unit, offset + 2 * unit)])
    assert_allclose(sorted((m.x[0] - offset) / unit for m in result.minima), [-1, 1], atol=1e-4)


def test_a_flat_minimum_is_listed_once():
    assert len(search(lambda x: np.sum((x - 0.3) ** 4)).minima) == 1


def test_the_starts_are_spread_within_the_bounds():
    spy = Spy(wells)
    search(spy, starts=9, bounds=[(3, 11), (1, 1)], maxfev=10)
    starts = np.array(spy.points[:9])
    assert_array_equal(starts[0], [3, 1])
    assert sorted(starts[1:, 0].astype(int)) == list(range(3, 11)) and (starts[:, 1] == 1).all()


@pytest.mark.parametrize("bounds", [None, [(-2, 2)] * 2])
def test_the_first_starts_do_not_depend_on_the_count(bounds):
    few, many = Spy(wells), Spy(wells)
    search(few, starts=5, bounds=bounds, maxfev=6)
    search(many, starts=12, bounds=bounds, maxfev=13)
    assert_array_equal(few.points[:5], many.points[:5])


def test_an_array_gives_further_starts():
    spy = Spy(wells)
    search(spy, starts=[[-1, 0], [5, 0]], maxfev=4)
    assert_array_equal(spy.points[:3], [[1, 1], [-1, 0], [2, 0]])


def test_one_start_is_a_plain_solve():
    one, plain = search(starts=1), search(starts=None)
    assert (one.fun, one.nfev, len(one.minima)) == (plain.fun, plain.nfev, 1)
    assert "minima" not in plain


@pytest.mark.parametrize("starts", [0, -1, 2.5, True, "many", [1, 2], [[1, 2, 3]], [[1, np.nan]]])
def test_bad_starts(starts):
    with pytest.raises(ValueError, match="`starts`"):
        search(starts=starts)


def test_a_failed_start_does_not_end_the_others():
    result = search(lambda x: np.nan if x[0] > 0 else wells(x))
    assert result.success and [m.x[0] for m in result.minima] == [pytest.approx(LOWER_WELL, 1e-5)]


def test_without_a_success_the_least_violation_wins():
    never = ineq(lambda x: -wells(x) - 1)
    result = solve(np.sum, [1, 1], {"starts": [[-1, 1]]}, constraints=never)
    assert not result.success and result.minima == [] and result.x[0] < 0


def test_unboundedness_outranks_a_local_minimum():
    result = solve(
        lambda x: x[0] ** 3 - 3 * x[0], [2], {"starts": [[-3]]}, jac=lambda x: 3 * x**2 - 3
    )
    assert result.status is Status.UNBOUNDED and len(result.minima) == 1


def test_a_lower_unfinished_solve_is_mentioned():
    options = {"starts": [[-1, 0.1]], "maxiter": 0}
    derivatives = {
        "jac": lambda x: [4 * x[0] * (x[0] ** 2 - 1) + 1 / 4, 2 * x[1]],
        "hess": lambda x: np.diag([12 * x[0] ** 2 - 4, 2]),
    }
    result = solve(wells, [UPPER_WELL, 0], options, tol=1e-6, **derivatives)
    assert result.success and "status 9 reached a lower f" in result.message


@pytest.mark.parametrize(("name", "count"), [("maxfev", "nfev"), ("maxpoints", "npoints")])
def test_limits_are_split(name, count):
    for limit in (5, 6, 30, 61):
        simulator = Simulator()
        result = simulator.solve(starts=4, **{name: limit})
        assert len(simulator.runs) <= result.npoints and result[count] <= limit
        assert result.status is Status.EVALUATION_LIMIT
    with pytest.raises(ValueError, match=f"`{name}`.*at least 5"):
        HS71.solve(starts=4, **{name: 4})


def test_maxtime_holds_for_the_whole_call(monkeypatch):
    spy = Spy(wells)  # each call takes a second
    for clock in ("time", "perf_counter"):
        monkeypatch.setattr(time, clock, lambda: float(len(spy.points)))
    result = search(spy, starts=50, maxtime=200)
    assert result.success and "did not run" in result.message and 200 <= len(spy.points) <= 204


def test_keep_feasible_holds_at_every_start():
    spy = Spy(wells)
    disc = NonlinearConstraint(lambda x: x @ x, -np.inf, 1.5, keep_feasible=True)
    result = solve(spy, [0.5, 0], {"starts": 8}, constraints=disc)
    assert len(result.minima) == 2 and max(x @ x for x in spy.points) <= 1.5


def test_iterators_serve_every_start():
    options = {"starts": 4, "variable_names": iter("ab")}
    bounds, constraints = zip([-2, -2], [2, 2], strict=True), iter([ineq(lambda x: x[1] - 1)])
    result = solve(wells, [1, 1], options, bounds=bounds, constraints=constraints)
    assert_allclose(result.x, [LOWER_WELL, 1], atol=1e-5)


@contextmanager
def _workers(kind):
    if kind == "processes":
        yield 2
    elif kind == "dask":
        distributed = pytest.importorskip("distributed")
        with distributed.Client(processes=False, n_workers=2, dashboard_address=None) as client:
            yield client.map
    else:
        with (ThreadPoolExecutor if kind == "threads" else multiprocessing.Pool)(2) as pool:
            yield pool.map


@pytest.mark.parametrize("kind", ["processes", "threads", "pool", "dask"])
def test_workers_give_the_same_answer(kind, tmp_path):
    def run(**options):
        def both(x):
            time.sleep(0)  # lets another thread in
            return wells(x), np.array([4 * x[0] * (x[0] ** 2 - 1) + 0.25, 2 * x[1]])

        return solve(both, [1, 1], {"starts": 5} | options, jac=True, constraints=ineq(np.sum))

    expected = run()
    with _workers(kind) as workers:
        results = [run(workers=workers, checkpoint=p) for p in (None, *[tmp_path / "file"] * 2)]
    for result in results:
        assert_array_equal([m.x for m in result.minima], [m.x for m in expected.minima])
        assert (result.nfev, result.message) == (expected.nfev, expected.message)
        assert result.report() == expected.report()


@pytest.mark.parametrize("kind", ["processes", "pool"])
def test_what_cannot_be_sent_to_workers_is_an_error(kind):
    lock = threading.Lock()
    with _workers(kind) as workers, pytest.raises(TypeError, match="cannot be pickled"):
        search(lambda x: lock.locked() + wells(x), workers=workers)


@pytest.mark.parametrize("workers", [None, 2])
def test_an_exception_propagates_with_the_best_so_far(workers):
    def fun(x):
        if -1.2 < x[0] < -0.9:
            raise Crash(7)
        return wells(x)

    with pytest.raises(Crash) as caught:
        search(fun, starts=[[-2, 0]], workers=workers)
    assert caught.value.args == (7,)
    so_far = caught.value.glad_polak_result
    assert so_far.fun == wells(so_far.x) and so_far.status is Status.CALLBACK
    assert not so_far.success and (workers or len(so_far.minima) == 1)


def test_a_callback_stops_them_all():
    def stop(x):
        raise StopIteration

    result = search(callback=stop, workers=2)
    assert result.status is Status.CALLBACK and result.nit == 1


def test_a_stop_in_a_later_start_is_no_success():
    def stop(x):
        if x[0] < 0:
            raise StopIteration

    result = search(callback=stop, starts=[[-30, 0]], bounds=None)
    assert (result.status, result.success, len(result.minima)) == (Status.CALLBACK, False, 1)


def test_verbose_prints_a_line_for_each_start(capsys):
    search(verbose=1)
    lines = capsys.readouterr().out.splitlines()
    assert [line.split()[0] for line in lines[:9]] == ["start", *"01234567"]


def test_the_result_pickles_and_warm_starts():
    stored = pickle.dumps(search())
    result = pickle.loads(stored)
    assert b"scipy_glad_polak._" not in stored
    assert search(x0=result.x, warm_start=result).fun == pytest.approx(result.fun)
