"""Steps 1 and 2 of the Algorithm Model: raise c until t <= 0, and until the step leads downhill."""

from __future__ import annotations

import numpy as np

from .._arrays import EPS, Vector
from .iterate import Iterate
from .oracle import Oracle
from .penalty import Penalty, SecondOrder, exact_second_order, penalty_test
from .step import Step

HIGHEST_PENALTY = 1e12
MOST_GROWTH = 1e6  # of c for one step; a step that needs more is a bad step
ROUNDING = 1e-22  # |r|^2 below which t shows only rounding errors
DESCENT = 0.1  # the slope of F must be this share of the QP's


def raise_penalty(
    oracle: Oracle, iterate: Iterate, penalty: Penalty, step: Step
) -> tuple[float, float] | None:
    """The least c that serves and the slope of F along the step, if any c makes it descend."""
    # The step's Hessian stands in for hess L, and the other term, of second order, is dropped:
    # exact terms cost two more Hessians, or their differences.
    second_order: SecondOrder = lambda v, w: step.hessian.dot(v)  # noqa: E731
    growth = 2
    if iterate.has_exact_slope:  # each c may then cost gradients
        second_order, growth = exact_second_order(oracle.hessians, penalty, "forward"), 16
    c, d = iterate.c, step.direction
    gradient = penalty.gradient(c, second_order)
    while _fails_test(oracle, penalty, gradient, c):
        if c > HIGHEST_PENALTY:
            return None
        c *= growth
        gradient = penalty.gradient(c, second_order)

    # The paper's step descends for any c; a QP's step does so only once c is large enough.
    curvature = -float(d.dot(step.residual))  # d'Bd
    highest = min(MOST_GROWTH * c, HIGHEST_PENALTY)
    while not (slope := float(gradient.dot(d))) <= -DESCENT * max(curvature, 0.0):
        r = penalty.residual(c)
        if abs(slope) < EPS or r.dot(r) < ROUNDING:
            return c, slope if slope < 0 else 0.0
        if c > highest:
            return None
        c *= 2 * growth
        gradient = penalty.gradient(c, second_order)
    return c, slope


def _fails_test(oracle: Oracle, penalty: Penalty, gradient: Vector, c: float) -> bool:
    """Whether t > 0, with grad F projected on the bounds, which no step may leave."""
    r = penalty.residual(c)
    if not r.dot(r) > ROUNDING:
        return False
    if oracle.rows.general < oracle.rows.count:
        problem, x, unit = oracle.problem, penalty.point.sample.x, penalty.point.scaling.unit
        lowest, highest = (x - problem.upper) / unit, (x - problem.lower) / unit
        gradient = np.minimum(np.maximum(gradient, lowest), highest)
    return penalty_test(gradient, r, c) > 0
