"""The kinds of small problem on which users report that SciPy's solvers fail."""

import functools

import cases_open
import pytest
from scipy.optimize import minimize

from scipy_glad_polak import glad_polak


@pytest.mark.parametrize("name", [name for name in vars(cases_open) if name.startswith("case_")])
def test_case(name):
    getattr(cases_open, name)(functools.partial(minimize, method=glad_polak))
