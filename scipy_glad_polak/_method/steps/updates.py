"""What follows a step: new multipliers, a better Hessian model, and perhaps new scales."""

from __future__ import annotations

import numpy as np

from ..._arrays import EPS, largest
from ..._derivatives.hessian_model import HessianModel, Taken
from ..._derivatives.linearisation import shortened
from ..._scaling.point import Point
from ..iterate import Iterate
from ..oracle import Oracle
from ..subproblem import Step

# The scaling is checked after a long step or a large change in f, and else at intervals.
LONG_STEP, LARGE_CHANGE, DRIFT_CHECKS = 1.0, 100.0, 6
SHORTEST_SECANT = 1e-12
MODELLED_SHARE = 0.01  # of the model's largest curvature, which may give f its size


def learn_from(
    oracle: Oracle, model: HessianModel, step: Step, iterate: Iterate, length: float
) -> Iterate:
    """Bring the multipliers and the Hessian model up to date after so long a part of the step."""
    if step.is_relaxed:  # its multipliers belong to other constraints
        iterate = oracle.with_guessed_multipliers(iterate)
    if _is_level(step, iterate.point):  # they would balance only their own curvature, and grow
        iterate = iterate.with_multipliers(iterate.multipliers * EPS)
    if model.is_learned or model.is_damped:
        share = length / step.size if length < step.size else 1.0
        taken = Taken(step.origin.frame.unit, share * step.move(), share)
        model.learn(step.origin.sample, oracle.near(iterate.point), iterate.weights(), taken)
    return iterate


def rescaled(oracle: Oracle, nit: int, step: Step, iterate: Iterate, length: float) -> Iterate:
    """The iterate in a new frame, if the step has taken it where the old one does not suit."""
    new = iterate.point
    sizes = shortened(new.frame.sizes, new.sample)
    if sizes is not new.frame.sizes:
        return iterate.at(new.sample, oracle.frame_at(new.sample, sizes, new.sample.values.item(0)))
    if length <= LONG_STEP and abs(new.f - step.origin.f) <= LARGE_CHANGE and nit % DRIFT_CHECKS:
        return iterate
    return rescaled_by_secant(oracle, step, iterate, new)


def rescaled_by_secant(oracle: Oracle, step: Step, iterate: Iterate, end: Point) -> Iterate:
    """Near an unconstrained minimum the gradient vanishes, and curvature gives f its size.

    `end` is a point along the step, which need not have been accepted.
    """
    old, point = step.origin, iterate.point
    secant = largest(end.gradient - old.gradient) / max(largest(end.x - old.x), SHORTEST_SECANT)
    modelled = min(1.0, MODELLED_SHARE * largest(step.hessian.diagonal()))
    curvature = old.frame.objective * (1.0 if _is_level(step, end) else max(secant, modelled))
    if not point.has_drifted(curvature):
        return iterate
    return iterate.at(point.sample, oracle.frame_at(point.sample, point.frame.sizes, curvature))


def _is_level(step: Step, end: Point) -> bool:
    """Whether f seems constant, as for equations alone. It then has no size or multipliers."""
    return not (np.count_nonzero(end.gradient) or np.count_nonzero(step.origin.gradient))
