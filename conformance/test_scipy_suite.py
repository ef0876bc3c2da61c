"""SciPy's own tests of SLSQP and trust-constr, run against `glad_polak`."""

import subprocess
import sys
from pathlib import Path


def test_scipys_own_tests_pass():
    script = Path(__file__).with_name("swap_scipy_tests.py")
    run = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert run.returncode == 0, run.stdout[-4000:]
