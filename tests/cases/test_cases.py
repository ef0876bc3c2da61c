"""Small problems of the kinds on which solvers let their users down.

Each `case_` function takes a `minimize`, and uses default options. Its answer follows from a closed
form, from a construction around a chosen solution, or from another solver. Where there are several
local minima, all are accepted. A limit set by `at_most` is at least four times SLSQP's calls.
"""

import functools

import cases_callers
import cases_cost
import cases_degenerate
import cases_domains
import cases_endings
import cases_everyday
import cases_field
import cases_kinks
import cases_noise
import cases_powers
import cases_sizes
import cases_units
import cases_verdicts
import pytest
from scipy.optimize import minimize

from scipy_glad_polak import glad_polak

CASES = {
    name: case
    for module in (
        cases_callers,
        cases_cost,
        cases_degenerate,
        cases_domains,
        cases_everyday,
        cases_kinks,
        cases_noise,
        cases_sizes,
        cases_units,
        cases_verdicts,
        cases_field,
        cases_endings,
        cases_powers,
    )
    for name, case in vars(module).items()
    if name.startswith("case_")
}


OPEN = {
    "case_equalities_folded_into_one_norm": "the row has no gradient at any feasible point",
    "case_covariance_with_two_zero_eigenvalues": "the rows have no gradients where they meet",
}


def marked(name):
    return pytest.param(name, marks=[pytest.mark.xfail(reason=OPEN[name])] if name in OPEN else [])


@pytest.mark.parametrize("name", map(marked, CASES))
def test_case(name):
    CASES[name](functools.partial(minimize, method=glad_polak))
