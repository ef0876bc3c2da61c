"""Reduce the violation alone, with no regard for f."""

from __future__ import annotations

import math

import numpy as np

from ..._derivatives.hessian_model import HessianModel
from ..._scaling.scaling import Point, scaling_at
from ..history import History
from ..iterate import Iterate
from ..oracle import Oracle
from ..steps.search import ARMIJO

SAME = 0.99  # two violations within this ratio are the same
PATIENCE = 15  # iterations in which the violation must fall
STATIONARY = 1e-11  # the share of the squared violation that no step can gain at its minimum


def squared_violation(point: Point) -> float:
    return float(point.excess.dot(point.excess))


def reduce_violation(
    oracle: Oracle,
    history: History,
    iterate: Iterate,
    goal: float,
) -> Iterate:
    """Levenberg and Marquardt's method on |violation|^2, with the rows' curvature."""
    scaling = iterate.scaling
    rows = oracle.rows
    model = HessianModel(oracle.hessians, False)
    model.restart(1e-6 * scaling.objective / scaling.unit**2)
    values = [squared_violation(iterate.point)]
    damping = 1e-3
    while (value := values[-1]) > goal and damping < 1e12:
        # The longer it has gone on, the faster it must fall.
        if (
            len(values) > PATIENCE
            and value > SAME ** (len(values) / PATIENCE**2) * values[-PATIENCE]
        ):
            break
        history.check_limit()
        here = iterate.point
        norm = math.sqrt(value)
        excess = rows.excess(here.rows)
        # The model is divided by |violation|, so that its terms are of order 1.
        weights = scaling.weights(excess * (1 / norm), 0.0)
        hessian = scaling.hessian(model.at(here.sample, weights)) + oracle.algebra.identity(damping)
        solution = oracle.algebra.quadratic(hessian, here.jacobian, excess).solve(
            np.zeros(rows.n), here.rows, oracle.widest_radius(here), max(norm, 1e-10)
        )
        if solution is None:
            damping *= 10
            continue
        d = solution[0]
        linear = rows.excess(here.rows + here.jacobian.dot(d))
        hoped = value - float(linear.dot(linear))
        if not hoped > STATIONARY * value:
            break
        trial = oracle.evaluate(here, here.x + d)
        gained = value - squared_violation(trial)
        there = oracle.differentiate(trial) if gained > ARMIJO * hoped else None
        if there is None:
            damping = max(10 * damping, 0.1 * hoped / norm / float(d.dot(d)))
            continue
        damping = max(damping * (0.1 if gained > 0.3 * hoped else 2.0), 1e-8)
        model.learn(here.sample, there.sample, weights, scaling.unit)
        values.append(squared_violation(there))
        # The units follow x, which may have far to go.
        scaling = scaling_at(oracle.jacobians, there.sample, 0.0, scaling.row_size[: rows.general])
        before = iterate
        iterate = iterate.at(there.sample, scaling)
        history.advance(before, iterate)
    return iterate
