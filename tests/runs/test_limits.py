"""Limits on iterations, calls and time hold, and the counts are true."""

import time

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import HS71, Spy, solve
from scipy.optimize import Bounds, NonlinearConstraint, rosen, rosen_der

from scipy_glad_polak import Status


@pytest.mark.parametrize("maxiter", [0, 1, 3, 7, 12])
def test_the_best_point_is_returned_at_maxiter(maxiter):
    seen = [np.array([-1.2, 1.0])]
    result = solve(rosen, seen[0], {"maxiter": maxiter}, jac=rosen_der, callback=seen.append)
    assert (result.status, result.nit) == (Status.ITERATION_LIMIT, maxiter)
    assert result.fun == rosen(result.x) == min(map(rosen, seen))
    assert_allclose(result.jac, rosen_der(result.x))


@pytest.mark.parametrize("maxfev", [1, 3, 5, 7, 17, 30])
def test_maxfev_is_never_passed_and_the_fields_match_the_point(maxfev):
    arguments = HS71.arguments("values")
    spy = arguments["fun"] = Spy(arguments["fun"])
    result = solve(options={"maxfev": maxfev}, **arguments)
    assert result.status == Status.EVALUATION_LIMIT
    assert result.nfev == len(spy.points) <= maxfev
    assert result.fun == HS71.f[0](result.x)
    assert np.array_equal(spy.points[-1], result.x)
    if maxfev >= 17 or not np.isnan(result.optimality):  # fewer may not pay for a first gradient
        residual = HS71.f[1](result.x) + result.v[0] @ HS71.c[1](result.x) + result.v[1]
        assert result.optimality == pytest.approx(abs(residual).max(), abs=1e-5)


def test_maxtime(monkeypatch):
    spy = Spy(rosen)
    monkeypatch.setattr(time, "perf_counter", lambda: float(len(spy.points)))
    result = solve(spy, [-1.2, 1], {"maxtime": 8}, jac=rosen_der)
    assert result.status == Status.TIME_LIMIT and len(set(map(tuple, spy.points))) == 9
    assert result.fun < rosen([-1.2, 1])


def test_nfev_counts_the_part_of_a_gradient_that_maxtime_allows(monkeypatch):
    spy = Spy(rosen)
    monkeypatch.setattr(time, "perf_counter", lambda: float(len(spy.points)))
    result = solve(spy, np.zeros(20), {"maxtime": 8})
    assert result.status == Status.TIME_LIMIT and result.nfev == len(spy.points) <= 10


@pytest.mark.parametrize("n, maxfev, hessian", [(5, 50, "auto"), (20, 10, "numdifftools")])
def test_maxfev_holds_with_jac_true(n, maxfev, hessian):
    calls = []

    def both(x):
        calls.append(1)
        return rosen(x), rosen_der(x)

    solve(both, np.full(n, -1.0), jac=True, options={"maxfev": maxfev, "hessian": hessian})
    assert len(calls) <= maxfev


def test_nfev_counts_the_calls_for_sensitivities():
    calls = []

    def f(x):
        calls.append(1)
        return (x - [3, 4]) @ (x - [3, 4])

    disc = NonlinearConstraint(lambda x: x @ x, -np.inf, 1)
    r = solve(f, [0, 0], constraints=disc, options={"sensitivity": True})
    assert r.nfev == len(calls)


def test_maxtime_stops_calls_of_hessp():
    n = 400
    d, t = np.logspace(0, 6, n), np.sin(np.arange(n))

    def hessp(x, p):
        time.sleep(0.005)
        return d * p

    r = solve(
        lambda x: 0.5 * d @ (x - t) ** 2,
        np.full(n, 0.3),
        jac=lambda x: d * (x - t),
        hessp=hessp,
        bounds=Bounds(0, 0.6),
        options={"maxtime": 0.2},
    )
    assert r.nhev <= 60  # 40 fit in the time
