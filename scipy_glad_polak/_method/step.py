"""The direction of a step: the solution of a QP."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arrays import Matrix, Vector, irregular, largest
from .._linalg.algebra import Quadratic
from .._problem.scaling import Point
from .keep_feasible import with_margin
from .run import Run

HUGE_MULTIPLIER = 1e4
SOFTNESS = 1e-9


class Step(NamedTuple):
    origin: Point
    direction: Vector
    multipliers: Vector
    size: float
    residual: Vector  # the Lagrangian's gradient with these multipliers
    error: float  # the larger of that and the violation
    hessian: Matrix  # of the Lagrangian, before it was made convex
    quadratic: Quadratic
    relaxation: Vector | None  # what was taken off the rows, if no step could meet them


def qp_step(run: Run) -> Step | None:
    """Minimise a convex model of the Lagrangian over the linearised rows and a box."""
    point, scaling = run.point, run.scaling
    hessian = run.model.at(point.sample, run.weights(), scaling)
    quadratic = run.algebra.quadratic(hessian, point.jacobian, run.multipliers)
    relaxation = None
    solution = quadratic.solve(point.gradient, with_margin(run, point.rows), run.radius)
    if solution is None:
        relaxation = _unreachable(run)
        if relaxation is not None:
            rows = point.rows - relaxation
            solution = quadratic.solve(point.gradient, rows, run.radius) or quadratic.solve(
                point.gradient, rows, run.radius, 1e-8
            )
    if solution is None:
        return None
    if run.problem.differences.is_needed and largest(solution[1]) > HUGE_MULTIPLIER:
        # Rows that differ only by the error of differences would pin the step, so soften them.
        # The shift by the last multipliers keeps that from leaving the rows violated.
        rows = point.rows + SOFTNESS * run.multipliers.clip(-100, 100)
        soft = quadratic.solve(point.gradient, with_margin(run, rows), run.radius, SOFTNESS)
        if soft is not None and largest(soft[1]) < 1e-3 * largest(solution[1]):
            solution, relaxation = soft, None
    direction, run.multipliers = solution
    residual = point.gradient + point.transpose.dot(run.multipliers)
    error = max(largest(residual), point.violation)
    return Step(
        point,
        direction,
        run.multipliers,
        largest(direction),
        residual,
        error,
        hessian,
        quadratic,
        relaxation,
    )


def still_holds(run: Run, step: Step) -> bool:
    """Whether the Hessian of the step that led here can also judge the curvature here."""
    if run.step_size < 1e-3 or run.model.learned is not None:
        return True
    probe = irregular(run.rows.n)
    before = step.hessian.dot(probe)
    now = run.model.at(run.sample, run.weights(), run.scaling).dot(probe)
    return largest(now - before) <= 1e-12 * largest(before)


def fitted_multipliers(run: Run, reach: float) -> Vector:
    """The multipliers of right sign that best meet (3), for the rows within `reach` of a limit."""
    point, rows = run.point, run.rows
    near = (point.rows >= -reach) | ~rows.is_inequality
    scale = largest(point.gradient) or 1.0
    nearest = run.algebra.quadratic(run.algebra.identity(), point.jacobian, np.zeros(rows.count))
    arguments = point.gradient / scale, np.where(near, 0.0, -1e6), np.inf
    solution = nearest.solve(*arguments) or nearest.solve(*arguments, 1e-12)
    return np.zeros(rows.count) if solution is None else solution[1] * scale


def _unreachable(run: Run) -> Vector | None:
    """The violation that remains after the step that reduces it most."""
    point, rows = run.point, run.rows
    violation = point.violation
    shortest = run.algebra.quadratic(run.algebra.identity(), point.jacobian, run.multipliers)
    softness = min(1e-3, max(1e-8, 1e-3 * violation))
    solution = shortest.solve(np.zeros(rows.n), point.rows, run.radius, softness)
    if solution is None:
        return None
    remaining = rows.excess(point.rows + point.jacobian.dot(solution[0]))
    # Stopping short leaves the relaxed QP an interior, and so moderate multipliers.
    share = 0.9 if rows.violation(remaining) > 0.01 * violation else 1.0
    return rows.excess(point.rows + share * point.jacobian.dot(solution[0]))
