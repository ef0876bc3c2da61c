"""Steps 1 and 2 of the Algorithm Model: raise c until t <= 0, and until the step leads downhill."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._arrays import EPS, Vector
from ..._scaling.point import Point
from ..penalty import Penalty, SecondOrder, penalty_test
from ..subproblem import Step

HIGHEST_PENALTY = 1e12
MOST_GROWTH = 1e6  # of c for one step; a step that needs more is a bad step
GROWTH_FOR_DESCENT = 4.0
ROUNDING = 1e-22  # |r|^2 below which t shows only rounding errors
DESCENT = 0.1  # the slope of F must be this share of the QP's


class Merit(NamedTuple):
    """F at one point and for one c, with its gradient."""

    penalty: Penalty
    c: float
    gradient: Vector


def pass_test(penalty: Penalty, c: float, second_order: SecondOrder) -> Merit:
    """Double c until t <= 0, or until it is too high."""
    while True:
        gradient, squared = penalty.gradient(c, second_order), penalty.at(c).squared
        if c > HIGHEST_PENALTY or not squared > ROUNDING:
            return Merit(penalty, c, gradient)
        if not penalty_test(within_bounds(penalty.point, gradient), squared, c) > 0:
            return Merit(penalty, c, gradient)
        c *= 2


def within_bounds(point: Point, gradient: Vector) -> Vector:
    """The step along -gradient, projected on the bounds, which no step may leave."""
    n = len(gradient)
    return np.minimum(np.maximum(-gradient, point.below[:n]), point.above[:n])


def make_descend(merit: Merit, step: Step, second_order: SecondOrder) -> tuple[Merit, float] | None:
    """F with a c for which it descends along the QP's step, and the slope; None if there is none.

    The paper's steps descend for any c. A QP's step does so only once c is large enough.
    """
    d = step.direction
    highest = min(MOST_GROWTH * merit.c, HIGHEST_PENALTY)
    wanted = DESCENT * min(float(d.dot(step.residual)), 0.0)  # of -d'Hd
    while True:
        slope = float(merit.gradient.dot(d))
        if slope <= wanted:
            return merit, slope
        if abs(slope) < EPS or merit.penalty.at(merit.c).squared < ROUNDING:
            return merit, min(0.0, slope)
        if merit.c > highest:
            return None
        c = GROWTH_FOR_DESCENT * merit.c
        merit = Merit(merit.penalty, c, merit.penalty.gradient(c, second_order))
