"""Where a fit looks for a lower cost before it claims success, beside the method's own rays."""

from __future__ import annotations

import math

import numpy as np

from ..._arrays import Vector, largest, peak
from ..._method.iterate import Iterate
from ..._method.verdict.evidence import Evidence
from ..._method.verdict.rays import Ray, growing, lowest_along
from ..residuals.factors import on_plateau
from ..residuals.linearisation import Linearisation

GROWTH, MOST_DISTANCES, CUTS = 10.0, 30, 3
TOWARDS_ZERO = (0.5, 0.8, 0.95, 0.99, 0.999)  # as a rate must go, once its exponential has died
NEAR_ZERO = 1e-4  # in units
MOST_PLATEAUS = 10  # parameters that are moved in search of an effect


def lowest_towards(evidence: Evidence, move: Vector, material: float) -> Iterate | None:
    """A lower point on the way along a move, which may be far longer than the lengths."""
    direction = move / evidence.iterate.point.scaling.unit
    count = math.ceil(math.log(max(peak(abs(move) / evidence.extents), 1.0), GROWTH))
    # Outwards first, so that a far point is tried only if the nearer ones were no worse.
    shares = GROWTH ** np.arange(-min(count, MOST_DISTANCES), 1.0)
    for distances in (shares, *(shares[:1] / GROWTH ** (k + 1) for k in range(CUTS))):
        lower = lowest_along(evidence, Ray(direction, distances, math.inf), material)
        if lower is not None:
            return lower
    return None


def across_plateaus(evidence: Evidence, point: Linearisation, sizes: Vector) -> list[Ray]:
    """Both ways along each parameter that has no effect here, as for a peak beside the data."""
    free = evidence.oracle.problem.free
    is_flat = on_plateau(point.column_sizes, sizes, point.cost, len(point.residuals))
    axes = [np.eye(1, len(free), j)[0] for j in is_flat[free].nonzero()[0][:MOST_PLATEAUS]]
    rays = [growing(evidence, sense * axis, np.inf) for axis in axes for sense in (1, -1)]
    back = [-axis * evidence.iterate.point.x for axis in axes]
    return rays + [Ray(move, TOWARDS_ZERO) for move in back if largest(move) > NEAR_ZERO]
