"""Run code that may hang or exhaust the memory in a process of its own."""

import contextlib
import os
import signal
import subprocess
import sys
import tempfile
import textwrap

import pytest

HEAD = """
import os, resource, signal, threading, time
import numpy as np
from scipy import sparse
from scipy.optimize import *
from scipy_glad_polak import *
def solve(f, x0, **k): return minimize(f, x0, method=glad_polak, **k)
def limit(gb): resource.setrlimit(resource.RLIMIT_AS, (int(gb * 2**30),) * 2)
"""


def in_child(code, seconds=30):
    """Run code in its own process group, and end that group whatever happens."""
    if sys.platform != "linux":
        pytest.skip("it needs process groups, and Linux's limit on memory")
    with tempfile.TemporaryFile("w+") as out:
        command = [sys.executable, "-c", HEAD + textwrap.dedent(code)]
        child = subprocess.Popen(command, stdout=out, stderr=out, start_new_session=True)
        try:
            child.wait(seconds)
        except subprocess.TimeoutExpired:
            pytest.fail(f"still running after {seconds} s", pytrace=False)
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(child.pid, signal.SIGKILL)
            child.wait()
        out.seek(0)
        assert child.returncode == 0, out.read().splitlines()[-1]
