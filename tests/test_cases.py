"""The kinds of problem on which users report that SciPy's solvers, or this one, have failed."""

import functools

import cases_hosts
import cases_models
import cases_open
import cases_sizes
import pytest
from scipy.optimize import minimize

from scipy_glad_polak import glad_polak

CASES = {
    name: case
    for module in (cases_open, cases_models, cases_hosts, cases_sizes)
    for name, case in vars(module).items()
    if name.startswith("case_")
}


@pytest.mark.parametrize("name", CASES)
def test_case(name):
    CASES[name](functools.partial(minimize, method=glad_polak))
