"""Checkpoints, restarts, interrupts and workers, where they meet each other."""

import contextlib
import multiprocessing
import os
import platform
import signal
import sqlite3
import subprocess
import sys
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import PureWindowsPath

import numpy as np
import pytest
from scipy.optimize import minimize, rosen

from scipy_glad_polak import glad_polak
from scipy_glad_polak._checkpoint.place import uri_of

pytestmark = [
    pytest.mark.filterwarnings("ignore"),
    pytest.mark.skipif(sys.platform != "linux", reason="they fork, and send signals"),
]


class Killed(BaseException):
    """Stands for the end of a job's time on a cluster."""


def beam(weights, x0, upper, **options):
    return minimize(
        np.sum,
        x0,
        method=glad_polak,
        bounds=[(1, upper)] * len(x0),
        constraints={"type": "ineq", "fun": lambda x: 1 - weights @ x**-3},
        options=options,
    )


def wells(x):
    return (x[0] ** 2 - 1) ** 2 + x[0] / 4 + x[1] ** 2


@contextlib.contextmanager
def child(code):
    """A Python process in a group of its own, which is killed at the end."""
    process = subprocess.Popen(
        [sys.executable, "-c", code], stdout=subprocess.PIPE, start_new_session=True
    )
    try:
        yield process
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


def ends_within(process, seconds):
    with contextlib.suppress(subprocess.TimeoutExpired):
        process.wait(seconds)
    return process.poll() is not None


# Going on


def test_noisy_model_makes_progress_over_repeated_kills(tmp_path):
    """Eight jobs of 25 runs on one checkpoint get below the start, though f has noise of 1e-9."""
    random = np.random.default_rng(0)

    def job():
        runs = []

        def mass(x):
            runs.append(x)
            if len(runs) > 25:
                raise Killed
            return x.sum() * (1 + 1e-9 * random.normal())

        try:
            return minimize(
                mass,
                [5.0, 5.0, 5.0],
                method=glad_polak,
                bounds=[(1, 10)] * 3,
                constraints={"type": "ineq", "fun": lambda x: 1 - [19, 7, 1] @ x**-3},
                options={"checkpoint": tmp_path / "beam.db"},
            )
        except Killed as error:
            return error.glad_polak_result

    assert [job() for _ in range(8)][-1].fun < 9  # from 15; the minimum is 7.905


def test_a_model_that_differs_in_each_job_goes_on_from_its_latest_iterate(tmp_path):
    """Its best feasible point stays the same for many iterations."""

    def job(number):
        runs = []

        def mass(x):
            runs.append(x)
            if len(runs) > 20:
                raise Killed
            return x.sum() * (1 + 1e-9 * number)

        stiff = {"type": "ineq", "fun": lambda x: 1 - [19, 7, 1] @ x**-3}
        options = {"checkpoint": tmp_path / "beam.db"}
        with contextlib.suppress(Killed):
            bounds = [(1, 10)] * 3
            minimize(
                mass, [5] * 3, method=glad_polak, bounds=bounds, constraints=stiff, options=options
            )
        return runs[-1]

    assert [job(number) for number in range(8)][-1].sum() == pytest.approx(7.905, abs=0.02)


def test_noise_does_not_hide_a_changed_model(tmp_path):
    random = np.random.default_rng(0)

    def solve(centre):
        def noisy(x):
            return (1 + (x[0] - centre) ** 2) * (1 + 1e-9 * random.normal())

        return minimize(noisy, [0], method=glad_polak, options={"checkpoint": tmp_path / "f"})

    assert solve(1).x == pytest.approx([1], abs=1e-4)
    with pytest.warns(Warning, match="has changed"):
        assert solve(1.01).x == pytest.approx([1.01], abs=1e-4)


def test_going_on_after_maxpoints_reaches_success():
    """A solve that needs 318 points ends within 40 warm restarts of 80 points each."""
    weights = np.arange(1.0, 11)
    result = beam(weights, np.full(10, 8.0), 20, maxpoints=80)
    for _ in range(40):
        if not result.success:
            result = beam(weights, result.x, 20, maxpoints=80, warm_start=result)
    assert result.success


@pytest.mark.parametrize("limit", ["maxpoints", "maxfev"])
def test_restarts_share_a_verdict_that_costs_more_than_the_limit(limit):
    weights = np.arange(1.0, 11)
    result = beam(weights, np.full(10, 8.0), 20, **{limit: 46})
    for _ in range(20):
        if not result.success:
            result = beam(weights, result.x, 20, warm_start=result, **{limit: 46})
            assert result.nfev <= 46
    assert result.success
    assert result.fun == pytest.approx((weights**0.25).sum() ** (4 / 3), rel=1e-7)


@pytest.mark.parametrize("most", [24, 30, 36])
def test_restarts_reach_a_minimum_of_zero(most):
    result = minimize(rosen, [-1] * 3, method=glad_polak, options={"maxpoints": most})
    for _ in range(40):
        if not result.success:
            options = {"maxpoints": most, "warm_start": result}
            result = minimize(rosen, result.x, method=glad_polak, options=options)
    assert result.success
    assert result.x == pytest.approx([1, 1, 1], abs=1e-5)


def test_a_restart_takes_over_no_values_of_another_model():
    def solve(tilt, x0, **options):
        def model(x):
            return 1 + (x - 1) @ (x - 1) + tilt * (x - x0).sum()

        return minimize(model, x0, method=glad_polak, options=options)

    result = solve(0, np.ones(6), maxpoints=12)
    result = solve(0, result.x, maxpoints=12, warm_start=result)
    assert not (result.success or result.nit)
    assert solve(1, result.x, warm_start=result).x == pytest.approx([0.5] * 6, abs=1e-6)


def test_replayed_starts_take_none_of_maxtime(tmp_path):
    """A search that is wholly in the checkpoint is replayed in full under a `maxtime`."""
    delay = 0.0

    def model(x):
        time.sleep(delay)
        return (x[0] - 1) ** 2

    def search(**options):
        options |= {"starts": 8, "checkpoint": tmp_path / "search.db"}
        return minimize(model, [3.0], jac=lambda x: 2 * (x - 1), method=glad_polak, options=options)

    whole = search()
    delay = 0.1
    assert search(maxtime=0.8).message == whole.message


def test_one_more_start_keeps_the_best_recorded_minimum(tmp_path):
    """After `starts` is raised, the answer is no worse than the best point in the checkpoint."""

    def search(starts):
        return minimize(
            lambda x: (np.sin(5 * x) + 0.1 * x**2).sum(),
            [4, 4],
            jac=lambda x: 5 * np.cos(5 * x) + 0.2 * x,
            method=glad_polak,
            bounds=[(-5, 5)] * 2,
            options={"starts": starts, "checkpoint": tmp_path / "search.db"},
        ).fun

    first = search(6)
    assert search(7) <= first + 1e-8


def test_starts_on_workers_keep_the_checkpoint_where_the_caller_named_it(tmp_path, monkeypatch):
    """A relative path is the caller's, whatever directory the workers run in."""
    (ours := tmp_path / "ours").mkdir()
    (theirs := tmp_path / "theirs").mkdir()
    monkeypatch.chdir(ours)
    with multiprocessing.Pool(1, os.chdir, (theirs,)) as pool:
        options = {"starts": 2, "workers": pool.map, "checkpoint": "run.db"}
        minimize(wells, [1, 1], method=glad_polak, options=options)
    assert (os.listdir(ours), os.listdir(theirs)) == (["run.db"], [])


def test_workers_on_another_machine_leave_the_checkpoint_to_the_caller(tmp_path):
    def move_away():
        platform.node = lambda: "elsewhere"

    calls = []

    def model(x):
        calls.append(x)
        return wells(x)

    options = {"starts": 3, "checkpoint": tmp_path / "run.db"}
    with multiprocessing.get_context("fork").Pool(2, move_away) as pool:
        first = minimize(model, [1, 1], method=glad_polak, options=options | {"workers": pool.map})
    assert calls
    calls.clear()
    assert minimize(model, [1, 1], method=glad_polak, options=options).fun == first.fun
    assert len(calls) <= 3 * 4 + 1


def test_a_windows_share_has_no_host_in_its_uri():
    assert uri_of(PureWindowsPath(r"\\server\share\a b.db")) == "file:////server/share/a%20b.db"
    assert uri_of(PureWindowsPath(r"C:\runs\a.db")) == "file:///C:/runs/a.db"


def test_checkpoint_takes_a_file_of_one_byte_for_empty(tmp_path):
    """On macOS, SQLite itself writes an S to each new file on a FAT or exFAT disk."""
    (path := tmp_path / "run.db").write_bytes(b"S")
    assert minimize(wells, [1, 1], method=glad_polak, options={"checkpoint": path}).success


# Interrupts and errors


@pytest.mark.usefixtures("ctrl_c_is_heard")
def test_ctrl_c_with_starts_on_workers_carries_a_result():
    """Ctrl-C carries the best point so far even if no start has finished."""
    parent, calls = os.getpid(), []

    def model(x):
        calls.append(x)
        if len(calls) == 40 and x[0] > -5:  # only the worker that has the first start
            os.kill(parent, signal.SIGINT)
        if len(calls) >= 40:
            time.sleep(5)
        return rosen(x) if x[0] > -5 else rosen(x + np.array([50, 0]))

    options = {"starts": [[-51.2, 1]], "workers": 2}
    with pytest.raises(KeyboardInterrupt) as caught:
        minimize(model, [-1.2, 1], method=glad_polak, options=options)
    assert hasattr(caught.value, "glad_polak_result")


def test_finished_starts_survive_an_error_in_a_later_start_on_workers():
    """The result on the exception includes the solves that a worker had finished."""

    def model(x):
        if x[0] > 150:
            time.sleep(5)  # keeps the other worker busy
        if x[0] > 50:
            raise RuntimeError("the mesh folded")
        return (x[0] - 1) ** 2

    options = {"starts": [[3.0], [100.0]] + [[200.0]] * 13, "workers": 2}
    with pytest.raises(RuntimeError) as caught:
        minimize(model, [2.0], method=glad_polak, options=options)
    result = getattr(caught.value, "glad_polak_result", None)
    assert result is not None and result.fun < 1e-8


def test_interrupted_search_from_many_starts_has_status_99():
    """The result that an exception carries has status 99, also with `starts`."""

    def model(x):
        if x[0] < -1.5:
            raise RuntimeError("the mesh folded")
        return (x[0] ** 2 - 1) ** 2 + x[0] / 4

    with pytest.raises(RuntimeError) as caught:
        minimize(model, [1.0], method=glad_polak, options={"starts": [[-2.0], [-1.0]]})
    assert caught.value.glad_polak_result.status == 99


def test_ctrl_c_while_a_checkpoint_is_tested_carries_a_result(tmp_path):
    """The result is absent only if the solve failed before it had the values at x0."""
    options, calls = {"checkpoint": tmp_path / "solve.db", "maxpoints": 15}, []
    minimize(rosen, [-1.2, 1], method=glad_polak, options=options)

    def model(x):
        calls.append(x)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return rosen(x)

    with pytest.raises(KeyboardInterrupt) as caught:
        minimize(model, [-1.2, 1], method=glad_polak, options=options)
    assert hasattr(caught.value, "glad_polak_result")


def test_ctrl_c_ends_a_solve_whose_checkpoint_is_being_read(tmp_path):
    """A reader blocks every commit, and SQLite's own wait sees no signal."""
    path = tmp_path / "run.db"
    minimize(rosen, [1, 0], method=glad_polak, options={"checkpoint": path, "maxiter": 1})
    code = f"""
import signal
from scipy.optimize import minimize, rosen
from scipy_glad_polak import glad_polak
signal.signal(signal.SIGINT, signal.default_int_handler)
print(flush=True)
minimize(rosen, [0, 0], method=glad_polak, options={{"checkpoint": {str(path)!r}}})
"""
    with contextlib.closing(sqlite3.connect(path)) as reader, child(code) as process:
        rows = reader.execute("SELECT id FROM calls")
        rows.fetchone()
        process.stdout.readline()
        time.sleep(1)
        process.send_signal(signal.SIGINT)
        assert ends_within(process, 5)


# Workers


def test_workers_stop_when_the_solve_is_killed(tmp_path):
    """Once the solving process is gone, its workers begin no further runs."""
    log = tmp_path / "runs"
    script = f"""
import contextlib, os, signal, time
from scipy.optimize import minimize, rosen
from scipy_glad_polak import glad_polak
parent, calls = os.getpid(), []
def model(x):
    calls.append(x)
    if len(calls) == 5 and os.getpid() != parent:
        with contextlib.suppress(ProcessLookupError):
            os.kill(parent, signal.SIGKILL)
        time.sleep(2)
    if len(calls) > 5 and os.getpid() != parent:
        with open({str(log)!r}, "a") as file:
            file.write(".")
    return rosen(x)
minimize(model, [-1.2, 1], method=glad_polak, options={{"starts": 2, "workers": 2}})
"""
    log.touch()
    killed = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=120)
    assert killed.returncode == -signal.SIGKILL and not log.read_text()


def test_exception_from_a_worker_keeps_its_class():
    """An exception whose constructor takes two arguments reaches the caller unchanged."""

    class SimulationError(Exception):
        def __init__(self, code, log):
            super().__init__(f"exit code {code}: {log}")

    def model(x):
        if x[0] == -1.2 and x[1] != 1:
            raise SimulationError(3, "the mesh folded")
        return rosen(x)

    with pytest.raises(SimulationError):
        minimize(model, [-1.2, 1], method=glad_polak, options={"workers": 2})


class ExitCode(Exception):
    def __init__(self, code, log):
        super().__init__(f"exit code {code}: {log}")
        self.code = code


@pytest.mark.parametrize("pool", [multiprocessing.Pool, ProcessPoolExecutor, ThreadPoolExecutor])
@pytest.mark.parametrize("starts", [None, [[-1.2, 2]]])
def test_exception_from_a_users_pool_keeps_its_class(pool, starts):
    def model(x):
        if x[0] == -1.2 and x[1] != 1:
            raise ExitCode(3, "the mesh folded")
        return rosen(x)

    with pool(2) as own, pytest.raises(ExitCode, match="exit code 3") as caught:
        minimize(
            model, [-1.2, 1], method=glad_polak, options={"workers": own.map, "starts": starts}
        )
    assert caught.value.code == 3
    assert caught.value.glad_polak_result.status == 99


def test_every_core_means_those_that_the_process_may_use():
    def model(x):
        seen.add(len(multiprocessing.active_children()))
        return rosen(x)

    cores, seen, others = os.sched_getaffinity(0), set(), len(multiprocessing.active_children())
    os.sched_setaffinity(0, {min(cores)})
    try:
        minimize(model, [0] * 4, method=glad_polak, options={"workers": -1, "maxiter": 2})
    finally:
        os.sched_setaffinity(0, cores)
    assert max(seen) == others + 1


def test_absurd_number_of_starts_does_not_fill_memory():
    """A huge `starts` that `maxtime` cuts short takes little memory."""
    tracemalloc.start()
    try:
        options = {"starts": 10**12, "maxtime": 0.1}
        minimize(lambda x: x @ x, [1.0, 1.0], method=glad_polak, options=options)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 40e6


def licensed(x, outage, solver):
    if os.getpid() != solver and os.path.exists(outage):
        raise RuntimeError("no licence")
    return ((x - 2) ** 2).sum()


def test_retry_on_dask_runs_the_model_again(tmp_path):
    """`Client.map` takes functions for pure, and must not answer a retry with the old error."""
    distributed = pytest.importorskip("distributed")
    cloudpickle = pytest.importorskip("cloudpickle")
    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    (outage := tmp_path / "outage").touch()
    cluster = distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, distributed.Client(cluster) as client:

        def solve():
            args, options = (str(outage), os.getpid()), {"workers": client.map}
            return minimize(licensed, [0, 0], args, method=glad_polak, options=options)

        try:
            with pytest.raises(RuntimeError, match="no licence") as kept:
                solve()
            outage.unlink()
            assert solve().success, kept
        finally:
            cloudpickle.unregister_pickle_by_value(sys.modules[__name__])


def test_jax_starts_on_processes_end_after_jax_has_run():
    """JAX deadlocks in a forked child, so the solve must spawn."""
    pytest.importorskip("asdex")
    code = """
import jax.numpy as jnp, numpy as np
from scipy.optimize import minimize
from scipy_glad_polak import glad_polak
f = lambda x: jnp.sum((x**2 - 1) ** 2) + x[0] / 4
print(f(np.ones(2)), flush=True)
minimize(f, [1, 1], method=glad_polak, options={"autodiff": "jax", "starts": 2, "workers": 2})
"""
    with child(code) as process:
        process.stdout.readline()
        assert ends_within(process, 90) and process.returncode == 0


def test_openmdao_starts_on_threads_match_those_in_turn(tmp_path, monkeypatch):
    """An OpenMDAO model has one state, so its solves run in turn."""
    om = pytest.importorskip("openmdao.api")
    from scipy_glad_polak.openmdao import GladPolakDriver

    monkeypatch.chdir(tmp_path)

    class Wells(om.ExplicitComponent):
        def setup(self):
            self.add_input("x", np.ones(2))
            self.add_output("f")
            self.declare_partials("f", "x")

        def compute(self, inputs, outputs):
            x = inputs["x"].copy()
            time.sleep(0.002)
            outputs["f"] = wells(x)

        def compute_partials(self, inputs, partials):
            x = inputs["x"]
            partials["f", "x"] = [4 * x[0] * (x[0] ** 2 - 1) + 0.25, 2 * x[1]]

    def outcome(workers):
        driver = GladPolakDriver(disp=False)
        driver.opt_settings.update(starts=6, maxiter=30, workers=workers)
        problem = om.Problem(driver=driver, reports=False)
        problem.model.add_subsystem("wells", Wells(), promotes=["*"])
        problem.model.add_design_var("x", lower=-2, upper=2)
        problem.model.add_objective("f")
        problem.setup()
        problem.run_driver()
        return driver.optimize_result.message, driver.optimize_result.nit

    expected = outcome(None)
    with ThreadPoolExecutor(2) as pool, pytest.warns(Warning, match="`workers` is ignored"):
        assert outcome(pool.map) == expected
