"""Steps 1 and 2 of the Algorithm Model: raise c until t <= 0, and until the step leads downhill."""

from __future__ import annotations

import numpy as np

from ..._arrays import EPS, Vector
from ..oracle import Oracle
from ..penalty import Penalty, SecondOrder, penalty_test
from ..subproblem import Step

HIGHEST_PENALTY = 1e12
MOST_GROWTH = 1e6  # of c for one step; a step that needs more is a bad step
ROUNDING = 1e-22  # |r|^2 below which t shows only rounding errors
DESCENT = 0.1  # the slope of F must be this share of the QP's


def pass_test(
    oracle: Oracle, penalty: Penalty, c: float, second_order: SecondOrder
) -> tuple[float, Vector]:
    """Double c until t <= 0, or until it is too high. Gives c and grad F."""
    while True:
        r = penalty.residual(c)
        gradient = penalty.gradient(c, second_order)
        if c > HIGHEST_PENALTY or not r.dot(r) > ROUNDING:
            return c, gradient
        if not penalty_test(within_bounds(oracle, penalty, gradient), r, c) > 0:
            return c, gradient
        c *= 2


def within_bounds(oracle: Oracle, penalty: Penalty, gradient: Vector) -> Vector:
    """The gradient projected on the bounds, which no step may leave."""
    x = penalty.point.sample.x
    unit = penalty.point.scaling.unit
    return np.minimum(
        np.maximum(gradient, (x - oracle.problem.upper) / unit), (x - oracle.problem.lower) / unit
    )


def make_descend(
    penalty: Penalty, step: Step, c: float, gradient: Vector, second_order: SecondOrder
) -> tuple[float, float] | None:
    """A c for which F descends along the QP's step, and the slope; None if there is none.

    The paper's steps descend for any c. A QP's step does so only once c is large enough.
    """
    d = step.direction
    highest = min(MOST_GROWTH * c, HIGHEST_PENALTY)
    wanted = DESCENT * min(float(d.dot(step.residual)), 0.0)  # of -d'Bd
    while not (slope := float(gradient.dot(d))) <= wanted:
        r = penalty.residual(c)
        if abs(slope) < EPS or r.dot(r) < ROUNDING:
            return c, slope if slope < 0 else 0.0
        if c > highest:
            return None
        c *= 4
        gradient = penalty.gradient(c, second_order)
    return c, slope
