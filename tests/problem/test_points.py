"""`npoints` counts the runs of a simulator, and `maxpoints` limits them."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from problems import HS71, solve
from scipy.optimize import NonlinearConstraint
from simulators import EVERY_MODE, Simulator

from scipy_glad_polak import Status


@pytest.mark.parametrize("mode", EVERY_MODE)
@pytest.mark.parametrize("options", [{}, {"sensitivity": True}, {"finite_diff_scheme": "3-point"}])
def test_npoints_is_the_number_of_runs(mode, options):
    simulator = Simulator()
    result = simulator.solve(mode, **options)
    assert result.success and result.npoints == len(simulator.runs)
    assert_array_equal(simulator.runs[-1], result.x)


@pytest.mark.parametrize("mode", EVERY_MODE)
def test_maxpoints_is_never_exceeded(mode):
    needed = Simulator().solve(mode).npoints
    for limit in range(1, needed - 1):
        simulator = Simulator()
        result = simulator.solve(mode, maxpoints=limit)
        assert result.npoints == len(simulator.runs) <= limit
        assert_array_equal(simulator.runs[-1], result.x)
        if limit < needed / 2:
            assert result.status is Status.EVALUATION_LIMIT and "`maxpoints`" in result.message
    assert Simulator().solve(mode, maxpoints=needed + 1).success


def test_runs_that_keep_feasible_refuses_count_too():
    simulator = Simulator()
    disc = NonlinearConstraint(simulator.wrap("c", lambda x: x @ x), -np.inf, 1, keep_feasible=True)
    result = solve(simulator.wrap("fun", np.sum), [0.1, 0.2], constraints=disc)
    assert result.success and result.npoints == len(simulator.runs)


def test_complex_steps_count():
    simulator = Simulator()
    result = simulator.solve(finite_diff_scheme="cs")
    assert result.success and result.npoints == len(simulator.runs)


def test_workers_change_no_count():
    with ThreadPoolExecutor(2) as pool:
        counts = {HS71.solve("values", workers=w).npoints for w in (1, 2, pool.map)}
    assert len(counts) == 1


def test_the_message_names_the_limit_that_was_reached():
    assert "`maxfev`" in HS71.solve("values", maxfev=8, maxpoints=1000).message
    with pytest.raises(ValueError, match="`maxpoints`"):
        HS71.solve(maxpoints=0)


def test_the_history_and_the_log_show_the_cost(capsys):
    seen = []
    options = {"history": True, "verbose": 2}
    result = solve(options=options, callback=seen.append, **HS71.arguments("values"))
    assert_array_equal(result.history_x, seen)
    assert result.history_x.shape == (result.nit, 4) and result.history.ndim == 1
    for count in ("nfev", "npoints"):
        assert (np.diff(result.history[count]) >= 0).all()
        assert 4 < result.history[count][-1] <= result[count]
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert lines[0][-1] == "points" and lines[-1] == ["points", str(result.npoints)]
    assert [int(line[-1]) for line in lines[2 : 2 + result.nit]] == list(result.history["npoints"])


def test_a_history_without_iterations_is_empty():
    assert HS71.solve(history=True, maxiter=0).history_x.shape == (0, 4)
