"""What a bundle of cuts shows at a kink, and how small its remainder must be."""

from __future__ import annotations

from typing import NamedTuple

from ..._arrays import largest
from ..halt import MeanCut
from ..iterate import Iterate
from ..oracle import Oracle

FINEST_TOLERANCE = 1e-6  # that cuts can meet
SLOPE_TOLERANCES = 10.0  # the mean slope that is allowed
FAIR = 30.0  # the factor by which a standard is eased once the cuts can show no more
LEAST_SIZE = 1e-2  # of f, as a share of its variation
BLUR_OF_DIFFERENCES = 2e-6  # in units; they locate a kink no better


class Standard(NamedTuple):
    slope: float
    error: float


class Remainder(NamedTuple):
    """What a mean cut leaves, and the sizes to compare that with; all in the method's units."""

    slope: float
    error: float  # of the cuts and of complementarity
    variation: float
    size: float  # of f
    noise: float

    def meets(self, standard: Standard) -> bool:
        return self.slope <= standard.slope and self.error <= standard.error


def remainder(oracle: Oracle, iterate: Iterate, mean: MeanCut) -> Remainder:
    point, y = iterate.point, iterate.multipliers
    variation = max(largest(mean.gradient_of_f(iterate)), largest(mean.steepness))
    size = min(variation, max(abs(point.f), LEAST_SIZE * variation))
    error = mean.error + float(abs(y).dot(abs(point.slacks_of(y))))
    return Remainder(largest(mean.slope), error, variation, size, oracle.noise_in_merit(point, y))


def strict_standard(oracle: Oracle, left: Remainder) -> Standard:
    """At which the bundle method stops."""
    allowed = max(oracle.tolerance, FINEST_TOLERANCE) * left.size
    return Standard(SLOPE_TOLERANCES * allowed, allowed / FAIR + 2 * left.noise)


def fair_standard(oracle: Oracle, left: Remainder) -> Standard:
    """That a success needs."""
    allowed = max(oracle.tolerance, FINEST_TOLERANCE) * left.size
    blur = 0.0 if oracle.are_exact else BLUR_OF_DIFFERENCES * left.variation
    return Standard(FAIR * SLOPE_TOLERANCES * allowed, allowed + 2 * left.noise + blur)
