"""Masked values, and bounds that differ only by rounding."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from scipy_glad_polak import Status, glad_polak


def test_a_masked_value_is_a_failed_point():
    result = minimize(
        lambda x: x.sum() - np.ma.log(x[0]) - np.ma.log(x[1]), [5, 9], method=glad_polak
    )
    assert result.success
    assert_allclose(result.x, [1, 1], atol=1e-6)


@pytest.mark.parametrize(
    "arguments",
    [
        {"jac": lambda x: np.ma.masked_all(2)},
        {"jac": lambda x: [np.ma.masked, 1.0]},
        {"constraints": {"type": "ineq", "fun": lambda x: np.ma.array([1, 2], mask=[0, 1])}},
        {"constraints": {"type": "ineq", "fun": lambda x: [1.0, np.ma.masked]}},
    ],
)
def test_masked_entries_count_as_nan(arguments):
    result = minimize(lambda x: x @ x, [5, 9], method=glad_polak, **arguments)
    assert result.status is Status.NOT_FINITE


@pytest.mark.parametrize("jac", [None, lambda x: 2 * (x - 1)])
@pytest.mark.parametrize("ulps", [1, 4, 20, 100, 10**4, 10**7])
def test_bounds_that_differ_by_rounding(ulps, jac):
    upper = 3.3 + ulps * np.spacing(3.3)

    def fun(x):
        assert 3.3 <= x[0] <= upper
        return np.sum((x - 1) ** 2)

    result = minimize(fun, [3.3, 0], method=glad_polak, jac=jac, bounds=[(3.3, upper), (0, 5)])
    assert result.success
    assert_allclose(result.x, [3.3, 1], atol=1e-6)
