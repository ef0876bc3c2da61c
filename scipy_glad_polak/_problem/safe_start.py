"""Keep a further start of the option `starts` to where `keep_feasible` lets f be called."""

from __future__ import annotations

import numpy as np

from .._arguments.constraints import Constraint
from .._arguments.points import Points
from .._arrays import Vector

MOST_HALVINGS = 10


def safe_start(start: Vector, x0: Vector, constraints: list[Constraint], points: Points) -> Vector:
    """The start, moved towards the user's `x0` until the constraints with that flag hold."""
    kept = [
        c
        for c in constraints
        if not isinstance(c.given_limits, float) and np.any(c.given_limits[2])
    ]
    costs_a_run = any(c.matrix is None for c in kept)
    for _ in range(MOST_HALVINGS):
        if costs_a_run:
            if points.count + 2 > points.limit:
                break
            points.force(start.tobytes())
        if all(_holds(constraint, start) for constraint in kept):
            return start
        start = start + (x0 - start) / 2
    return x0


def _holds(constraint: Constraint, x: Vector) -> bool:
    constraint.measure(x)
    value, lower, upper = constraint.first_value, constraint.lower, constraint.upper
    is_kept = constraint.keep_feasible & (lower < upper)
    return bool(((lower <= value) & (value <= upper))[is_kept].all())
