"""The points at which differences are taken."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from scipy_glad_polak._derivatives.stencil import first_offsets, half_curvature, second_offsets

seeds = pytest.mark.parametrize("seed", range(8))


@seeds
def test_stencils_stay_inside_the_bounds_and_are_exact_for_parabolas(seed):
    random = np.random.default_rng(seed)
    above, below = random.choice([0, 1e-3, 0.15, 0.25, np.inf], (2, 200))
    above[above + below == 0] = 1e-2
    slope, bend = random.normal(size=(2, 200))
    for near in first_offsets(np.full(200, 0.1), above, below):
        for far in second_offsets(near, above, below):
            offsets = np.array([near, far])
            assert ((-below <= offsets) & (offsets <= above) & (offsets != 0)).all()
            secants = (slope * offsets + bend * offsets**2) / offsets
            half = half_curvature(secants[0], near, secants[1], far)
            rounding = 4 * np.spacing(abs(secants).max(axis=0)) / abs(far - near)
            assert (abs(half - bend) <= 1e-9 + rounding).all()
            assert_allclose(secants[0] - near * half, slope, atol=1e-9)
