"""How much a fit could still gain, and how much of that errors could account for."""

from __future__ import annotations

import math

import numpy as np

from ..._arrays import Matrix, Vector, dense, peak
from ..._linalg.low_rank import plus_symmetric
from ..._method.iterate import FIRST_RADIUS, Iterate
from ..._method.measurement.curvature import strongly_active
from ..._method.oracle import SIGMAS
from ..._method.subproblem import Step, qp_step
from ..residuals.factors import Reduced, is_affordable
from ..residuals.linearisation import Linearisation
from .oracle import FitOracle

LOOSEST = 1e-8  # the share of the cost that may remain to be gained, once every step has failed
NOISIEST = 1e-2  # the most that errors in the cost or its slopes can excuse
LEAST_COST = 1e-290  # the squares of smaller residuals underflow
MOST_MEASURED = 5  # directions
PROBE, ALIKE = 1e-4, 1.2  # in lengths; and the ratio within which two curvatures agree


def move_of(step: Step) -> Vector:
    return step.direction * step.origin.scaling.unit


def gain_of(step: Step) -> float:
    """What the step gains in the QP's model, in the user's units."""
    return abs(float(step.residual.dot(step.direction))) / 2 * step.origin.scaling.objective


def gain_from_noise(oracle: FitOracle, point: Linearisation) -> float:
    """Each parameter can explain one residual's worth of noise."""
    share = min(1.0, oracle.problem.n / len(point.noise))
    return SIGMAS * share * float(abs(point.weights).dot(point.noise**2)) + LEAST_COST


def immaterial_gain(oracle: FitOracle, point: Linearisation, iterate: Iterate, step: Step) -> float:
    """The gain that is within the tolerance, or that errors alone could make a step promise."""
    size, error = abs(point.cost), point.gradient_error[oracle.problem.free]
    error = error + SIGMAS * oracle.jacobians.error(iterate.sample, iterate.weights())
    illusory = float(error.dot(abs(move_of(step))))
    if point.is_accurate:  # otherwise better differences come first
        illusory = min(illusory, max(LOOSEST * size, SIGMAS * point.cost_noise), NOISIEST * size)
    return oracle.options.tolerance**2 * size + gain_from_noise(oracle, point) + illusory


def newton_step(
    oracle: FitOracle, point: Linearisation, iterate: Iterate, hessian: Matrix
) -> Step | None:
    """The QP's step. While it promises a gain, the curvature along it is measured and added.

    Large residuals can curve the cost in a direction in which J is singular.
    """
    # The violation is judged by itself, so this step only has to keep it from growing.
    rows, boxed = np.minimum(iterate.point.slacks, 0.0), iterate._replace(radius=FIRST_RADIUS)
    step = qp_step(oracle, boxed, hessian, rows)
    for _ in range(MOST_MEASURED):
        if step is None or gain_of(step) <= immaterial_gain(oracle, point, iterate, step):
            break
        d = step.direction / np.linalg.norm(step.direction)
        missing = _remainder_along(d, oracle, point, iterate)
        if not missing > d.dot(hessian.dot(d)):
            break
        hessian = plus_symmetric(hessian, d[None], missing / 2 * d[None])
        step = qp_step(oracle, boxed, hessian, rows)
    return step


def _remainder_along(d: Vector, oracle: FitOracle, point: Linearisation, iterate: Iterate) -> float:
    """The scaled curvature that J'J lacks, if two distances agree on it. At a kink they do not."""
    here, found = iterate.point, []
    first = PROBE / peak(abs(d) * here.scaling.unit / oracle.jacobians.lengths(here.sample.x))
    for t in (first, 2 * first):
        if not math.isfinite(oracle.evaluate(here, here.x + t * d).f):
            return 0.0
        reached = oracle.cost.residuals.latest
        bend = reached.residuals - point.residuals - point.jacobian.dot(reached.x - point.x)
        rise = point.forces.dot(bend) - SIGMAS * point.cost_noise
        found.append(2 * rise / t**2 / here.scaling.objective)
    return min(found) if max(found) < ALIKE * min(found) else 0.0


def by_factors(
    oracle: FitOracle, point: Linearisation, iterate: Iterate, step: Step
) -> tuple[Vector, float]:
    """The Gauss-Newton move and its gain, even in valleys that J'J rounds away.

    Where factors cost too much, it gives the move of `step` and no gain.
    """
    if not is_affordable(point.jacobian):
        return move_of(step), 0.0
    free, roots = oracle.problem.free, np.sqrt(abs(point.weights))
    normals = dense(iterate.point.jacobian[strongly_active(oracle, iterate)])
    return Reduced(
        dense(point.jacobian)[:, free] * roots[:, None],
        normals / iterate.point.scaling.unit,
        point.column_errors[free],
        point.residuals * roots,
    ).step()
