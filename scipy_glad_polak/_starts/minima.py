"""Compare the results of several solves."""

from __future__ import annotations

import math

import numpy as np
from scipy.optimize import OptimizeResult

from .._arrays import Vector
from .._status import Status

NEARLY_FEASIBLE = 1e-6  # failed solves this close to feasible compete on f
# Two solutions are one minimum if they are this close, relative to each variable's size;
SAME_POINT = 1e-5
# or, as a flat minimum is found less exactly, if they are nearby and have the same f.
NEARBY, SAME_VALUE = 1e-2, 1e-6


def rank(result: OptimizeResult) -> tuple[bool, bool, float, float]:
    """Lower is better: a proof of unboundedness, a solution, the least violation, the least f."""
    violation = 0.0 if result.success else max(result.constr_violation, NEARLY_FEASIBLE)
    if not math.isfinite(violation + result.fun):
        return True, True, math.inf, math.inf
    return result.status != Status.UNBOUNDED, not result.success, violation, result.fun


def is_lower(result: OptimizeResult, best: OptimizeResult, tolerance: float) -> bool:
    """Whether a solve, finished or not, has reached a feasible point that is materially lower."""
    is_feasible = result.constr_violation <= NEARLY_FEASIBLE
    return is_feasible and result.fun < best.fun and not _same_value(result, best, tolerance)


def distinct_minima(
    results: list[OptimizeResult], starts: Vector, tolerance: float
) -> list[OptimizeResult]:
    """The best solve that ended at each minimum, best first."""
    solved = sorted((result for result in results if result.success), key=rank)
    # |x| overstates the size of a variable with an offset, and the range that of a loosely bounded.
    ranges = np.ptp([*starts, *(result.x for result in solved)], axis=0)
    minima: list[OptimizeResult] = []
    for result in solved:
        size = np.maximum(abs(result.x), 1.0)
        size = np.where(np.ptp(starts, axis=0) > 0, np.minimum(size, ranges), size)
        if not any(_same_minimum(result, other, size, tolerance) for other in minima):
            minima.append(result)
    return minima


def _same_minimum(a: OptimizeResult, b: OptimizeResult, size: Vector, tolerance: float) -> bool:
    distance = (abs(a.x - b.x) / size).max()
    is_nearby = distance <= max(NEARBY, math.sqrt(tolerance))
    return distance <= SAME_POINT or (is_nearby and _same_value(a, b, tolerance))


def _same_value(a: OptimizeResult, b: OptimizeResult, tolerance: float) -> bool:
    return abs(a.fun - b.fun) <= max(SAME_VALUE, 10 * tolerance) * max(abs(a.fun), 1.0)
