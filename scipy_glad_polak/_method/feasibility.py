"""(2): whether a point meets the constraints, both in the user's units and relative to each."""

from __future__ import annotations

import math

import numpy as np

from .._arrays import Vector, peak
from .._scaling.point import Point
from .oracle import SIGMAS

ACCEPTABLE_VIOLATION = 1e-6  # the tolerance that suffices when no step can do better
QP_ACCURACY = 1e-11  # in lengths: how well a step meets linear constraints
CLEAR_OF_ZERO = 100.0  # times that: terms that are not all zero
MOST_NOISE = 1e-2  # no noise excuses more of a constraint's change over one length


def unmet(point: Point, start: Vector, tolerance: float, is_strict: bool) -> Vector:
    """By how much each constraint is broken beyond what is allowed, in the user's units."""
    sample, sizes, limits = point.sample, point.frame.sizes, point.frame.limits
    x, own = sample.x, limits.constraints
    magnitudes = abs(sample.jacobian)
    broken, terms = (point.overshoot * point.frame.row_size)[limits.n :], magnitudes.dot(abs(x))
    excess = broken - np.minimum(QP_ACCURACY * terms[own], tolerance)
    if peak(excess) <= 0:  # the rest could only allow more
        return excess
    lengths = sizes.lengths.at(x)
    # A constraint is as large as its change on the way here, and no larger than its terms.
    travel = abs(x - start)
    spans = np.minimum(abs(x - sizes.guess.origin), travel) + math.sqrt(tolerance) * travel
    relative = magnitudes.dot(spans)
    if not is_strict:
        tolerance = max(tolerance, ACCEPTABLE_VIOLATION)
        # Steps meet a linear constraint exactly, so a slight violation of one is a slight clash.
        relative[own] += magnitudes.dot(lengths)[own] * ~limits.is_linear[limits.n :]
    # Where all its terms are zero, it can only be met as well as a QP is solved.
    floor = QP_ACCURACY * magnitudes.dot(lengths)
    floor = np.where(terms > CLEAR_OF_ZERO * floor, QP_ACCURACY * terms, floor)
    allowed = np.minimum(tolerance * relative + floor, tolerance)
    most_noise = MOST_NOISE * magnitudes.dot(sizes.extents(x))
    allowed = np.maximum(allowed, np.minimum(SIGMAS * sizes.noise_at(sample), most_noise))
    return broken - allowed[own]


def is_feasible(point: Point, start: Vector, tolerance: float, is_strict: bool = True) -> bool:
    return not point.violation or peak(unmet(point, start, tolerance, is_strict)) <= 0
