"""`workers` spreads the differences and changes no result."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from child import in_child
from numpy.testing import assert_array_equal
from problems import HS71, Spy, convex_case, ineq, solve
from scipy.optimize import rosen

from scipy_glad_polak._arguments.points import Points
from scipy_glad_polak._problem.batch import Probe, Workers


def rosenbrock_in_a_disc(workers, fun=rosen):
    return solve(fun, [0.5, 0.1], {"workers": workers}, constraints=ineq(lambda x: 1 - x @ x))


def assert_same(result, reference):
    assert_array_equal(result.x, reference.x)
    assert (result.nfev, result.nit, result.success) == (reference.nfev, reference.nit, True)


def test_processes_take_lambdas_and_are_closed():
    assert_same(convex_case(0).solve("values", workers=2), convex_case(0).solve("values"))
    assert not multiprocessing.active_children()


def test_a_pools_map():
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        assert_same(rosenbrock_in_a_disc(pool.map), rosenbrock_in_a_disc(None))


def test_one_batch_holds_the_objective_and_the_constraints():
    arguments = HS71.arguments("values")
    f = arguments["fun"] = Spy(arguments["fun"])
    c = arguments["constraints"][0].fun = Spy(HS71.c[0])
    batches = []

    def counting_map(function, items):
        before = len(f.points), len(c.points)
        answers = [function(item) for item in items]
        batches.append((len(f.points) - before[0], len(c.points) - before[1]))
        return answers

    result = solve(options={"workers": counting_map}, **arguments)
    assert set(batches) == {(4, 4)} and len(batches) >= result.njev


def test_an_exception_comes_back_from_a_worker():
    def fun(x):
        if x[0] != 0.5:
            raise ZeroDivisionError("mine")
        return 0.0

    with pytest.raises(ZeroDivisionError, match="mine"):
        rosenbrock_in_a_disc(2, fun)


def test_an_argument_of_an_exception_that_cannot_travel_is_described():
    def fun(x):
        if x[0] != 0.5:
            raise ZeroDivisionError("mine", threading.Lock())
        return 0.0

    with pytest.raises(ZeroDivisionError, match=r"mine.*lock"):
        rosenbrock_in_a_disc(2, fun)


def test_a_process_that_dies_is_an_error():
    parent = os.getpid()
    with pytest.raises(RuntimeError, match="`workers` ended abruptly"):
        rosenbrock_in_a_disc(2, lambda x: rosen(x) if os.getpid() == parent else os._exit(1))
    assert not multiprocessing.active_children()


def test_what_cannot_be_pickled_is_named_and_works_on_threads():
    lock = threading.Lock()

    def locked(x):
        with lock:
            return rosen(x)

    with pytest.raises(TypeError, match="the `args` for `fun` to other processes"):
        solve(lambda x, _: rosen(x), [0, 0], {"workers": 2}, args=(lock,))
    with ProcessPoolExecutor(1) as pool:
        for workers in (2, pool.map):
            with pytest.raises(TypeError, match=r"send `fun` .* cannot be pickled"):
                rosenbrock_in_a_disc(workers, locked)
    with ThreadPoolExecutor(2) as pool:
        assert_same(rosenbrock_in_a_disc(pool.map, locked), rosenbrock_in_a_disc(None))


def test_args_are_pickled_once_for_a_solve_or_for_a_batch_of_a_users_map():
    class Data:
        pickled = 0

        def __reduce__(self):
            self.pickled += 1
            return int, ()

    def run(workers):
        data = Data()
        result = solve(lambda x, _: rosen(x), np.zeros(4), {"workers": workers}, args=(data,))
        assert result.success
        return data.pickled

    assert run(2) == 1
    with ProcessPoolExecutor(1) as pool:
        batches = []
        pickled = run(lambda f, tasks: batches.append(tasks) or pool.map(f, tasks))
    assert pickled == len(batches)


def test_a_later_batch_may_bring_other_functions():
    first, second = ((lambda x, k=k: k * x[0], (), "`fun`", 1) for k in (2, 3))
    workers, tasks = Workers(2, Points(np.inf)), [(0, 0, float(t)) for t in range(20)]
    with workers:
        for calls, factors in (([first], [2]), ([second, first], [3, 2])):
            answers = workers.run(Probe(np.zeros(1), [calls], []), tasks)
            assert_array_equal(answers, np.outer(range(20), factors))


@pytest.mark.parametrize("count", [1, 2])
def test_check_time_stops_a_batch_that_would_never_end(count):
    workers = Workers(count, Points(np.inf))

    def check_time():
        if workers.finished:
            raise TimeoutError

    probe = Probe(np.zeros(1), [[(lambda x: time.sleep(x[0]) or 7.0, (), "`fun`", 1)]], [])
    with workers, pytest.raises(TimeoutError):
        workers.run(probe, [(0, 0, 0.0), (0, 0, 1e6), (0, 0, 1e6)], check_time)
    assert workers.finished == {0: [7.0]} and not multiprocessing.active_children()


@pytest.mark.skipif(sys.platform == "win32", reason="it sends a POSIX signal")
@pytest.mark.usefixtures("ctrl_c_is_heard")
def test_ctrl_c_does_not_wait_for_evaluations():
    parent = os.getpid()

    def endless(x):
        if os.getpid() != parent:
            if x[0] != 0.5:
                os.kill(parent, signal.SIGINT)
            time.sleep(1e6)
        return rosen(x)

    with pytest.raises(KeyboardInterrupt):
        rosenbrock_in_a_disc(2, endless)
    assert not multiprocessing.active_children()


def test_dask_even_when_a_worker_dies(tmp_path):
    distributed = pytest.importorskip("distributed")
    parent, marker = os.getpid(), tmp_path / "died"

    def fatal_once(x):
        if os.getpid() != parent and x[0] > 0.7 and not marker.exists():
            marker.touch()
            os._exit(1)
        return rosen(x)

    settings = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(host="127.0.0.1", **settings) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert_same(rosenbrock_in_a_disc(client.map), rosenbrock_in_a_disc(None))
        assert_same(rosenbrock_in_a_disc(client.map, fatal_once), rosenbrock_in_a_disc(None))
    assert marker.exists()


def test_importing_loads_nothing_heavy():
    heavy = "{'numdifftools', 'matplotlib', 'qdldl', 'rslab', 'cloudpickle', 'distributed', 'jax'}"
    code = f"import sys, scipy_glad_polak; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_workers_do_not_hang_on_a_function_that_cannot_be_pickled():
    in_child(
        """
        lock = threading.Lock()
        def f(x):
            with lock: return x @ x
        for n in (2, 3, 6) * 3:  # it is a race, which is usually lost at the first or second try
            try: solve(f, np.ones(n), options={"workers": 2})
            except Exception: pass
    """,
        15,
    )


class Counted:
    times = 0

    def __reduce__(self):
        Counted.times += 1
        return Counted, ()


def test_workers_pickle_the_arguments_once_for_a_batch_not_once_for_a_point():
    Counted.times = 0
    r = solve(
        lambda x, data: (x - 1) @ (x - 1), np.zeros(20), args=(Counted(),), options={"workers": 2}
    )
    assert Counted.times <= r.nfev / 5


def test_ctrl_c_with_workers_does_not_wait_for_queued_evaluations():
    in_child("""
        signal.signal(signal.SIGINT, signal.default_int_handler)
        me, sent = os.getpid(), []
        def f(x):
            if os.getpid() != me: time.sleep(6)
            return x @ x
        threading.Timer(2, lambda: (sent.append(time.time()), os.killpg(me, signal.SIGINT))).start()
        try: solve(f, np.ones(20), options={"workers": 2})
        except KeyboardInterrupt: pass
        assert time.time() - sent[0] < 3, time.time() - sent[0]
    """)
