"""SciPy's own tests of `least_squares` and `curve_fit`, run on ours."""

import subprocess
import sys
from pathlib import Path


def test_scipys_own_tests_of_fits_pass():
    script = Path(__file__).with_name("swap_fit_tests.py")
    run = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert run.returncode == 0, run.stdout[-4000:]
