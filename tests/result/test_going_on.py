"""No work is lost to a limit or an exception."""

import pickle
import sys
import traceback
from dataclasses import dataclass, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import HS71, ineq, solve
from scipy.optimize import NonlinearConstraint, rosen, rosen_der
from simulators import EVERY_MODE, Crash, Simulator

from scipy_glad_polak import Status


def cantilever(x0, **arguments):
    """The lightest beam of six steps with a limit on its deflection."""
    weights = np.array([91.0, 61, 37, 19, 7, 1])
    stiff = ineq(lambda x: 1 - weights @ x**-3)
    return solve(np.sum, x0, bounds=[(0.1, 100)] * 6, constraints=stiff, **arguments)


@pytest.mark.parametrize("limit", [{"maxiter": 1}, {"maxiter": 2}])
def test_going_on_from_a_limit_gets_there(limit):
    whole, result = cantilever(np.full(6, 9.0)), cantilever(np.full(6, 9.0), options=limit)
    for _ in range(3 * whole.nit):
        if result.success:
            break
        stored = pickle.dumps(result)
        assert b"scipy_glad_polak._" not in stored
        result = cantilever(result.x, options=limit | {"warm_start": pickle.loads(stored)})
    assert result.success and result.fun == pytest.approx(whole.fun, rel=1e-6)


def test_only_the_results_own_x_is_moved_to_the_latest_iterate():
    unfinished = HS71.solve(maxiter=2, history=True)
    for x0, start in ((unfinished.x, unfinished.history_x[-1]), (np.full(4, 3.0), np.full(4, 3.0))):
        simulator = Simulator(replace(HS71, x0=x0))
        assert simulator.solve(warm_start=unfinished).success
        assert_array_equal(simulator.runs[0], start)


def test_a_callbacks_result_is_a_whole_warm_start():
    seen, x0 = [], np.full(20, -1.0)
    common = {"jac": rosen_der, "constraints": NonlinearConstraint(np.sum, 0, 15, np.ones_like)}

    def keep(intermediate_result):
        seen.append(intermediate_result)

    whole = solve(rosen, x0, callback=keep, **common)
    late = seen[-5]
    rest = solve(rosen, late.x, options={"warm_start": late}, **common)
    assert rest.success and rest.fun == pytest.approx(whole.fun) and rest.nit <= 7


@pytest.mark.parametrize("mode", EVERY_MODE)
def test_an_exception_at_any_run_carries_a_warm_start(mode):
    for run in range(2, Simulator().solve(mode).npoints + 1, 3):
        simulator = Simulator(crash_at=run)
        with pytest.raises(Crash) as caught:
            simulator.solve(mode, history=True)
        assert caught.value.args == ("the mesh folded", run) and len(simulator.runs) == run
        assert traceback.extract_tb(caught.tb)[-1].name == "call"
        so_far = caught.value.glad_polak_result
        assert not so_far.success and so_far.status is Status.CALLBACK and "Crash" in so_far.message
        assert so_far.fun == HS71.f[0](so_far.x) and len(so_far.history) == so_far.nit
        result = replace(HS71, x0=so_far.x).solve("values", warm_start=so_far)
        assert_allclose(result.x, HS71.answer, atol=1e-5)


def test_ctrl_c_carries_the_best_point_and_a_note():
    values = []

    def interrupt(x):
        values.append(rosen(x))
        if len(values) == 8:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        solve(rosen, np.zeros(5), jac=rosen_der, callback=interrupt)
    assert caught.value.glad_polak_result.fun == min(values)
    if sys.version_info >= (3, 11):
        assert "glad_polak_result" in caught.value.__notes__[0]


def test_the_outer_of_two_solves_has_the_last_word():
    def outer(x):
        return x @ x if x[0] == 1 else Simulator(crash_at=9).solve().fun

    with pytest.raises(Crash) as caught:
        solve(outer, [1.0, 2.0])
    assert_array_equal(caught.value.glad_polak_result.x, [1, 2])
    assert len(getattr(caught.value, "__notes__", [])) <= 1


def test_a_frozen_exception_passes_through():
    @dataclass(frozen=True)
    class Frozen(Exception):
        code: int

    def fun(x):
        if x[0] != 1:
            raise Frozen(7)
        return 0.0

    with pytest.raises(Frozen) as caught:
        solve(fun, [1.0])
    assert caught.value.code == 7 and caught.value.glad_polak_result.x == [1]
