"""SciPy's global optimisers, with `glad_polak` as their local method."""

from functools import partial

import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose
from problems import ineq
from scipy import optimize

from scipy_glad_polak import glad_polak, glad_polak_shgo

BOUNDS = [(-2, 2), (-2, 2)]
ABOVE = ineq(lambda x: x[1] - 0.5)
LEFT_WELL = min(np.roots([4, 0, -4, 0.3]))


def two_wells(x):
    return (x[0] ** 2 - 1) ** 2 + 0.3 * x[0] + x[1] ** 2


def test_basinhopping():
    local = {"method": glad_polak, "bounds": BOUNDS, "constraints": ABOVE}
    result = optimize.basinhopping(two_wells, [1, 1], 20, 1.0, 1.5, minimizer_kwargs=local, seed=1)
    assert_allclose(result.x, [LEFT_WELL, 0.5], atol=1e-6)
    assert "penalty" in result.lowest_optimization_result


def test_dual_annealing():
    local = {"method": glad_polak, "bounds": BOUNDS}
    result = optimize.dual_annealing(two_wells, BOUNDS, maxiter=20, minimizer_kwargs=local, seed=1)
    assert_allclose(result.x, [LEFT_WELL, 0], atol=1e-6)


def test_shgo():
    local = {"method": glad_polak_shgo, "constraints": ABOVE}
    result = optimize.shgo(
        two_wells, BOUNDS, constraints=ABOVE, sampling_method="sobol", minimizer_kwargs=local
    )
    assert_allclose(result.x, [LEFT_WELL, 0.5], atol=1e-6)


@pytest.mark.skipif(
    np.lib.NumpyVersion(scipy.__version__) < "1.17.0", reason="`polish` takes a callable from 1.17"
)
@pytest.mark.parametrize(
    "constraints", [optimize.Bounds([-2, 0.5], 2), optimize.LinearConstraint([0, 1], 0.5)]
)
def test_differential_evolution(constraints):
    polish = partial(optimize.minimize, method=glad_polak)
    result = optimize.differential_evolution(
        two_wells, BOUNDS, constraints=constraints, maxiter=10, polish=polish, seed=1
    )
    assert_allclose(result.x, [LEFT_WELL, 0.5], atol=1e-6)
