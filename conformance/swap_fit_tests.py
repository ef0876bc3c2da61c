"""Run the installed SciPy's tests of `least_squares` and `curve_fit` on ours.

    python swap_fit_tests.py [pytest args]

Only tests that called one of ours are counted. The last line printed is 'N passed, N failed'. The
exit code is 1 if any failed, none passed, or pytest broke off.
"""

import functools
import re
import sys

import pytest
import scipy
import scipy.optimize
from tally import SCIPY, Tally

import scipy_glad_polak

NAMES = ("least_squares", "curve_fit")
# Relative to scipy/optimize/tests.
TESTS = ("test_least_squares.py", "test_minpack.py::TestCurveFit")

# A regular expression for the end of a test's name, and how that test pins SciPy's algorithm.
EXCLUDED = {
    "^test_basic|test_options|test_x_scale_options|test_bounds_shape": (
        "wants x = 0 exactly or nearly so, where SciPy lands as its first radius is the size of x0"
    ),
    "test_full_result": "wants the few calls of that same step, and with 'lm' an `njev` of None",
    r"TestLM\.test_(\w+_not_supported|rosenbrock_cropped|loss)|test_small_tolerances_for_lm": (
        "expects MINPACK to refuse what we solve"
    ),
    "test_exact_tr_solver|test_linear_operator|test_x_scale_jac_scale": (
        "expects a `tr_solver` or an `x_scale` to refuse a sparse Jacobian or an operator"
    ),
    "test_wrong_parameters": "expects LSMR to refuse an unknown entry of `tr_options`",
    "TestCurveFit.test_bounds": "ends by expecting MINPACK to refuse bounds",
    "TestCurveFit.test_full_output": "wants MINPACK's QR factors, `fjac`, `ipvt` and `qtf`",
    "TestCurveFit.test_pcov": (
        "ends by expecting MINPACK to give up on the whole covariance for one unused parameter"
    ),
    "TestCurveFit.test_gh4555b": (
        "wants 7 digits of MINPACK's covariance, which is taken before its last step and has 6"
    ),
}
if tuple(map(int, scipy.__version__.split(".")[:2])) < (1, 17):
    EXCLUDED[r"test_nan_policy_\w+"] = "matches the words of errors that SciPy has since changed"


class Swap(Tally):
    """A pytest plugin that puts our fits in SciPy's place, and tallies the tests that use them."""

    def __init__(self):
        super().__init__()
        self.excluded = {}

    def redirect(self, module):
        for name in NAMES:
            if hasattr(module, name):
                ours = functools.partial(self.call, name)
                setattr(module, name, functools.update_wrapper(ours, getattr(module, name)))

    def call(self, name, /, *args, **kwargs):
        self.reached.add(self.current)
        return getattr(scipy_glad_polak, name)(*args, **kwargs)

    def pytest_collection_modifyitems(self, config, items):
        for module in {scipy.optimize, *(item.module for item in items)}:
            self.redirect(module)
        kept, dropped = [], []
        for item in items:
            name = f"{item.cls.__name__}.{item.originalname}" if item.cls else item.originalname
            pattern = next((p for p in EXCLUDED if re.search(rf"(^|\.)({p})$", name)), None)
            if pattern is not None:
                self.excluded.setdefault(pattern, []).append(name)
            (kept if pattern is None else dropped).append(item)
        items[:] = kept
        config.hook.pytest_deselected(items=dropped)


def main():
    swap = Swap()
    tests = [str(SCIPY / "optimize/tests" / name) for name in TESTS]
    code = swap.run([*tests, *sys.argv[1:]])

    print(f"\nSciPy {scipy.__version__}")
    for pattern, names in swap.excluded.items():
        print(f"excluded {', '.join(names)}: {EXCLUDED[pattern]}")
    passed, failed = swap.counts()
    print(f"{passed} passed, {failed} failed")
    return 0 if code == pytest.ExitCode.OK and passed else 1


if __name__ == "__main__":
    sys.exit(main())
