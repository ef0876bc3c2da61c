"""The checkpoint's file: what is refused, what survives a kill, and the stored format."""

import os
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import HS71, ineq, solve
from simulators import Simulator

TESTS = Path(__file__).parent.parent


def _in_sqlite(path, statement):
    with closing(sqlite3.connect(path)) as database, database:
        database.execute(statement)


def _of_a_later_format(path):
    HS71.solve(checkpoint=path)
    _in_sqlite(path, "PRAGMA user_version = 2")


def _cut_short(path):
    HS71.solve(checkpoint=path)
    path.write_bytes(path.read_bytes()[:5000])


def _with_damaged_values(path):
    HS71.solve(checkpoint=path)
    _in_sqlite(path, "UPDATE calls SET value = x'80049505'")


@pytest.mark.parametrize(
    "write",
    [
        lambda path: path.write_text("a day's results\n" * 100),
        lambda path: path.write_text("\n"),
        lambda path: _in_sqlite(path, "CREATE TABLE calls (who TEXT)"),
        lambda path: solve(np.sum, [0, 0], {"checkpoint": path}, bounds=[(0, 1)] * 2),
        lambda path: solve(lambda x: x @ x, np.ones(4), {"checkpoint": path}),
        lambda path: solve(np.sum, np.ones(4), {"checkpoint": path}, constraints=ineq(np.copy)),
        _of_a_later_format,
        _cut_short,
        _with_damaged_values,
    ],
)
def test_another_file_is_refused_and_left_alone(write, tmp_path):
    write(path := tmp_path / "file")
    before = path.read_bytes()
    with pytest.raises(ValueError, match="`checkpoint`"):
        HS71.solve(checkpoint=path)
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


def test_a_bad_path_is_refused_before_any_run(tmp_path):
    for path in (tmp_path, tmp_path / "no folder" / "file", True):
        simulator = Simulator()
        with pytest.raises(ValueError, match="`checkpoint`"):
            simulator.solve(checkpoint=path)
        assert not simulator.runs


def test_an_empty_file_will_do(tmp_path):
    (path := tmp_path / "empty").touch()
    assert HS71.solve(checkpoint=path).success and path.stat().st_size


@pytest.mark.parametrize("other_path", [{}, {"eps": 1e-7}])
def test_a_stored_file_of_format_1_goes_on_from_its_best_point(other_path, tmp_path):
    """It holds `HS71.solve("values", maxiter=4)`, whose best point is 0.12 from the answer."""
    path = shutil.copy(TESTS / "stored/checkpoint_format_1.db", tmp_path)
    simulator = Simulator()
    result = simulator.solve(checkpoint=path, **other_path)
    assert result.success
    assert_allclose(result.x, HS71.answer, atol=1e-5)
    assert abs(simulator.runs[2:6] - HS71.answer).max() < 0.5  # after x0 and one more test


SCRIPT = """
import multiprocessing, os, signal, sqlite3, sys
from problems import HS71, solve

path, log, workers, moment, count = sys.argv[1:]
arguments = HS71.arguments("values")

def die():
    os.killpg(0, signal.SIGKILL)  # the script has a process group of its own

def fun(x):
    with open(log, "a") as file:
        print(x.tolist(), file=file)
    with open(log) as file:
        if moment == "run" and len(file.readlines()) >= int(count):
            die()
    return HS71.f[0](x)

def connect(*args, connect=sqlite3.connect, commits=[], **kwargs):
    def trace(statement):
        commits.extend([statement] * (statement == "COMMIT"))
        if len(commits) == int(count):
            die()
    database = connect(*args, **kwargs)
    database.execute("PRAGMA cache_size = 0")  # so that half a transaction reaches the file
    database.set_trace_callback(trace)
    return database

if __name__ == "__main__":
    if moment == "commit":
        sqlite3.connect = connect
    workers = multiprocessing.Pool(2).map if workers == "pool" else int(workers)
    solve(options={"checkpoint": path, "workers": workers}, **arguments | {"fun": fun})
"""


@pytest.mark.skipif(sys.platform == "win32", reason="it sends a POSIX signal")
@pytest.mark.parametrize(
    ("workers", "moment", "count"),
    [
        *(("1", "commit", count) for count in (1, 2, 4, 20)),
        *(("1", "run", count) for count in (1, 6, 23)),
        ("2", "run", 20),
        ("pool", "run", 20),
    ],
)
def test_a_killed_solve_goes_on(workers, moment, count, tmp_path):
    script, path, log = tmp_path / "script.py", tmp_path / "solve.db", tmp_path / "log"
    script.write_text(SCRIPT)
    log.touch()
    command = [sys.executable, script, path, log, workers, moment, str(count)]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with subprocess.Popen(command, env=environment, start_new_session=True) as child:
        try:
            assert child.wait(120) == -signal.SIGKILL
        finally:
            if child.returncode is None:
                with suppress(ProcessLookupError):
                    os.killpg(child.pid, signal.SIGKILL)
    expected, resumed = Simulator().solve(), Simulator()
    result = resumed.solve(checkpoint=path)
    assert_array_equal(result.x, expected.x)
    assert (result.nfev, result.npoints) == (expected.nfev, expected.npoints)
    lost_on_the_other_worker = workers != "1"
    repeated = len(log.read_text().splitlines()) + len(resumed.runs) - expected.npoints
    assert repeated <= 4 + lost_on_the_other_worker
