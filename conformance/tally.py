"""Run the installed SciPy's tests, and count those that reached the code swapped in."""

import os
import sys
from pathlib import Path

import pytest
import scipy

SCIPY = Path(scipy.__file__).parent


class Tally:
    """A pytest plugin. A subclass adds `current` to `reached` whenever its swap is called."""

    def __init__(self):
        self.current = None
        self.reached = set()
        self.outcomes = {}

    def pytest_runtest_logstart(self, nodeid):
        self.current = nodeid

    def pytest_runtest_logreport(self, report):
        if report.when == "call" or report.failed:
            self.outcomes[report.nodeid] = report.outcome

    def run(self, arguments):
        """Give pytest's exit code."""
        # Read no project's pytest settings, and write nothing into the installed SciPy.
        sys.dont_write_bytecode = True
        setup = ["-c", os.devnull, f"--rootdir={SCIPY}", f"--confcutdir={SCIPY}"]
        display = ["-q", "--tb=short", "--disable-warnings"]
        return pytest.main([*setup, "-pno:cacheprovider", *display, *arguments], plugins=[self])

    def counts(self):
        """How many of the tests that reached the swap passed, and how many failed."""
        counted = [outcome for test, outcome in self.outcomes.items() if test in self.reached]
        return counted.count("passed"), counted.count("failed")
