"""Reduce the violation alone, with no regard for f."""

from __future__ import annotations

import math

import numpy as np

from ..._derivatives.hessian_model import LagrangianModel, Taken
from ..._scaling.frame import frame_at
from ..._scaling.point import Point
from ..history import History
from ..iterate import Iterate
from ..oracle import Oracle

FIRST_CURVATURE = 1e-6  # of the constraints, until steps show more
FIRST_DAMPING, LEAST_DAMPING, MOST_DAMPING = 1e-3, 1e-8, 1e12
DAMPING_FACTOR = 10.0
ACCEPTED, GOOD = 1e-4, 0.3  # shares of the predicted gain
LEAST_REGULARISATION = 1e-10
CRAWL = 0.95  # a step that leaves more of the squared violation gives the other model its turn
PATIENCE = 15  # iterations over which the violation must fall
LEAST_FALL = 0.99  # over those, once the square of that number have been made
STATIONARY = 1e-11  # the share of the squared violation that no step can gain at its minimum


def squared_violation(point: Point) -> float:
    excess = point.excess()
    return float(excess.dot(excess))


def reduce_violation(oracle: Oracle, history: History, iterate: Iterate, goal: float) -> Iterate:
    """Levenberg and Marquardt's method on |violation|^2, with two models in turn.

    The constraints' curvature finds a least violation that is not zero. Without it, the steps get
    further where the rows are nearly dependent but can be met.
    """
    n = oracle.limits.n
    model = LagrangianModel(oracle.hessians, always_difference=False)
    model.restart(FIRST_CURVATURE * iterate.frame.objective / iterate.frame.unit**2)
    values, damping = [squared_violation(iterate.point)], FIRST_DAMPING
    has_curvature, other_damping = True, LEAST_DAMPING
    while values[-1] > goal and damping < MOST_DAMPING and not _has_stagnated(values):
        history.check_limit()
        here, frame, value = iterate.point, iterate.frame, values[-1]
        # The model is divided by |violation|, so that its terms are of order 1.
        norm, excess = math.sqrt(value), here.excess()
        weights = frame.weights(here.sample, excess / norm, 0.0)
        hessian = oracle.algebra.identity(damping)
        if has_curvature:
            hessian = frame.hessian(model.at(oracle.near(here), weights)) + hessian
        solution = oracle.algebra.quadratic(hessian, here.jacobian, excess).solve(
            np.zeros(n),
            here.below,
            here.above,
            oracle.widest_radius(here),
            max(norm, LEAST_REGULARISATION),
        )
        if solution is None:
            damping *= DAMPING_FACTOR
            continue
        d = solution[0]
        change = here.rows.dot(d)
        left = change - change.clip(here.below, here.above)
        predicted = value - float(left.dot(left))
        if not predicted > STATIONARY * value:
            break
        trial = oracle.evaluate(here, here.x + d)
        gained = value - squared_violation(trial)
        there = oracle.differentiate(trial, here) if gained > ACCEPTED * predicted else None
        if there is None:
            damping = max(DAMPING_FACTOR * damping, predicted / norm / d.dot(d) / DAMPING_FACTOR)
            continue
        damping = max(
            damping / DAMPING_FACTOR if gained > GOOD * predicted else 2 * damping, LEAST_DAMPING
        )
        model.learn(here.sample, oracle.near(there), weights, Taken(frame.unit))
        values.append(squared_violation(there))
        if values[-1] > CRAWL * value:
            has_curvature, damping, other_damping = not has_curvature, other_damping, damping
        # The units follow x, which may have far to go.
        frame = frame_at(oracle.limits, there.sample, frame.sizes, 0.0, frame.row_size[n:])
        iterate = history.advance(iterate, iterate.at(there.sample, frame))
    return iterate


def _has_stagnated(values: list[float]) -> bool:
    """The longer it has gone on, the faster the violation must fall."""
    count = len(values)
    return count > PATIENCE and values[-1] > LEAST_FALL ** (count / PATIENCE**2) * values[-PATIENCE]
