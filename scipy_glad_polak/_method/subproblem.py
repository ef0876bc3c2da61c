"""The direction of a step: the solution of a QP."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arrays import Matrix, Vector, largest
from .._scaling.scaling import Point
from .iterate import Iterate
from .oracle import Oracle

HUGE_MULTIPLIER, TRUSTED_MULTIPLIER = 1e4, 1e7  # for differenced rows, and for exact ones
REGULARISATION = 1e-9  # dual; about the error of a differenced row
MOST_FORCE = 10.0  # of the model along a step, in gradients
SHORT_OF_LEAST = 0.9  # relaxed rows stop short, to leave the QP an interior and modest multipliers


class Step(NamedTuple):
    origin: Point
    direction: Vector
    multipliers: Vector
    size: float
    residual: Vector  # the Lagrangian's gradient with these multipliers
    error: float  # the larger of that and the violation
    hessian: Matrix  # of the Lagrangian, before it was made convex
    is_modified: bool  # whether that took a change along the active rows
    is_relaxed: bool  # whether no step could meet the rows

    def estimate(self) -> Vector:
        """The multipliers, scaled down if they mostly balance the model's curvature.

        They weigh the rows in the next Hessian, so they would otherwise feed on themselves.
        """
        most, force = MOST_FORCE * max(1.0, largest(self.origin.gradient)), largest(self.residual)
        return self.multipliers if force <= most else self.multipliers * (most / force)


def qp_step(
    oracle: Oracle, iterate: Iterate, hessian: Matrix, rows: Vector | None = None
) -> Step | None:
    """Minimise a convex model of the Lagrangian over the linearised rows and a box."""
    point, radius = iterate.point, iterate.radius
    quadratic = oracle.algebra.quadratic(hessian, point.jacobian, iterate.multipliers)
    rows = oracle.with_margin(point.rows) if rows is None else rows
    solution = quadratic.solve(point.gradient, rows, radius)
    if is_relaxed := solution is None:
        # Rows that only just conflict may be broken at a high price, if that makes headway.
        solution = quadratic.solve(
            point.gradient, rows, radius, point.violation / TRUSTED_MULTIPLIER
        )
        if (
            solution
            and oracle.rows.violation(rows + point.jacobian.dot(solution[0])) > point.violation / 2
        ):
            solution = None
    if solution is None and (unreachable := _unreachable(oracle, iterate)) is not None:
        relaxed = point.rows - unreachable
        solution = quadratic.solve(point.gradient, relaxed, radius)
        solution = solution or quadratic.solve(point.gradient, relaxed, radius, 10 * REGULARISATION)
    if solution is None:
        return None
    row_error = max(oracle.row_error(point), REGULARISATION)
    is_exact = oracle.jacobians.are_exact and row_error == REGULARISATION
    huge = min(HUGE_MULTIPLIER, 1e-3 / row_error)
    if largest(solution[1]) > (TRUSTED_MULTIPLIER if is_exact else huge):
        # Rows that differ only by the error of differences would pin the step. The shift by the
        # last multipliers keeps the regularisation from leaving them violated.
        rows = rows + row_error * iterate.multipliers.clip(-huge / 100, huge / 100)
        soft = quadratic.solve(point.gradient, rows, radius, row_error)
        if soft is not None and largest(soft[1]) < 10 / huge * largest(solution[1]):
            solution, is_relaxed = soft, False
    d, y = solution
    residual = point.gradient + point.transpose.dot(y)
    error = max(largest(residual), point.violation)
    return Step(
        point, d, y, largest(d), residual, error, hessian, quadratic.is_modified, is_relaxed
    )


def fitted_multipliers(oracle: Oracle, point: Point, slack: float) -> Vector:
    """The multipliers of right sign that best meet (3), for the rows within `slack` of a limit."""
    rows, algebra = oracle.rows, oracle.algebra
    near = (point.rows >= -slack) | ~rows.is_inequality
    scale = largest(point.gradient) or 1.0
    nearest = algebra.quadratic(algebra.identity(), point.jacobian, np.zeros(rows.count))
    arguments = point.gradient / scale, np.where(near, 0.0, -1e6), np.inf
    solution = nearest.solve(*arguments) or nearest.solve(*arguments, 1e-12)
    return np.zeros(rows.count) if solution is None else solution[1] * scale


def _unreachable(oracle: Oracle, iterate: Iterate) -> Vector | None:
    """The violation that remains after the step that reduces it most."""
    point, rows, algebra = iterate.point, oracle.rows, oracle.algebra
    shortest = algebra.quadratic(algebra.identity(), point.jacobian, iterate.multipliers)
    damping = min(1e-3, max(1e-12, 1e-3 * point.violation**2))  # Levenberg and Marquardt's
    solution = shortest.solve(np.zeros(rows.n), point.rows, iterate.radius, damping)
    if solution is None:
        return None
    change = point.jacobian.dot(solution[0])
    is_met = rows.violation(point.rows + change) <= 0.01 * point.violation
    return rows.excess(point.rows + (1.0 if is_met else SHORT_OF_LEAST) * change)
