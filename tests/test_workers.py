"""`workers` spreads the differences and changes no result."""

import multiprocessing
import os
import subprocess
import sys

import pytest
from numpy.testing import assert_array_equal
from problems import HS71, Spy, convex_case, ineq, solve
from scipy.optimize import rosen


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
    assert set(batches) == {(4, 4), (8, 8)} and len(batches) == result.njev


def test_an_exception_comes_back_from_a_worker():
    def fun(x):
        if x[0] != 0.5:
            raise ZeroDivisionError("mine")
        return 0.0

    with pytest.raises(ZeroDivisionError, match="mine"):
        rosenbrock_in_a_disc(2, fun)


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
    heavy = "{'numdifftools', 'matplotlib', 'qdldl', 'cloudpickle', 'distributed'}"
    code = f"import sys, scipy_glad_polak; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
