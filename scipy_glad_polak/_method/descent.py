"""Steps 1 and 2 of the Algorithm Model: raise c until t <= 0, and until the step leads downhill."""

from __future__ import annotations

import numpy as np

from .._arrays import Vector
from .penalty import Penalty, SecondOrder, exact_second_order, penalty_test
from .run import Run
from .step import Step

HIGHEST_PENALTY = 1e12
ROUNDING = 1e-22  # |r|^2 below which t shows only rounding errors


def raise_penalty(run: Run, penalty: Penalty, step: Step) -> float | None:
    """Raise `run.c` as far as needed. Returns the slope of F along the step, if it is downhill."""
    # The step's Hessian stands in for hess L, and the other term, of second order, is dropped:
    # exact terms cost two more Hessians, or their differences.
    second_order: SecondOrder = lambda v, w: step.hessian.dot(v)  # noqa: E731
    if run.uses_exact_terms:
        second_order = exact_second_order(run.hessians, run.scaling, penalty, "forward")
    c, d = run.c, step.direction
    gradient = penalty.gradient(c, second_order)
    while _fails_test(run, gradient, penalty.residual(c), c):
        if c > HIGHEST_PENALTY:
            return None
        c *= 2
        gradient = penalty.gradient(c, second_order)
    run.set_penalty(c)

    # The paper's step descends for any c; a QP's step does so only once c is large enough.
    curvature = -float(d.dot(step.residual))  # d'Bd
    while not (slope := float(gradient.dot(d))) <= -0.1 * max(curvature, 0.0):
        r = penalty.residual(c)
        if abs(slope) < 1e-16 or r.dot(r) < ROUNDING:
            return min(slope, 0.0)
        if c > min(1e6 * run.c, HIGHEST_PENALTY):
            return None
        c *= 4
        gradient = penalty.gradient(c, second_order)
    run.set_penalty(c)
    return slope


def _fails_test(run: Run, gradient: Vector, r: Vector, c: float) -> bool:
    """Whether t > 0, with grad F projected on the bounds, which no step may leave."""
    if run.rows.general < run.rows.count:
        x, scaling = run.point.x, run.scaling
        gradient = np.minimum(np.maximum(gradient, x - scaling.upper), x - scaling.lower)
    return penalty_test(gradient, r, c) > 0 and r.dot(r) > ROUNDING
