"""The direction of a step: the solution of a QP."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arrays import Matrix, Vector, largest
from .._linalg.algebra import Solution
from .._scaling.scaling import Point
from .iterate import Iterate
from .oracle import Oracle

MODEST_MULTIPLIER = 100.0  # for differenced rows, its square is suspect
TRUSTED_MULTIPLIER = 1e7  # for exact rows
REGULARISATION = 1e-9  # dual; about the error of a differenced row
MOST_FORCE = 10.0  # of the model along a step, in gradients
DAMPING = 1e-3
SHORT_OF_LEAST = 0.9  # relaxed rows stop short, to leave the QP an interior and modest multipliers


class Step(NamedTuple):
    origin: Point
    direction: Vector
    multipliers: Vector
    size: float
    residual: Vector  # the Lagrangian's gradient with these multipliers
    error: float  # the larger of that and the violation
    hessian: Matrix  # of the Lagrangian, before it was made convex
    is_modified: bool  # whether that took a change along the active rows, or they were softened
    is_relaxed: bool  # whether no step could meet the rows

    def move(self) -> Vector:
        """The step in the user's units."""
        return self.direction * self.origin.scaling.unit

    def gain(self) -> float:
        """The Newton decrement: what the step gains in the QP's model, in the user's units."""
        return abs(float(self.residual.dot(self.direction))) / 2 * self.origin.scaling.objective

    def estimate(self) -> Vector:
        """The multipliers, scaled down if they mostly balance the model's curvature.

        They weigh the rows in the next Hessian, so they would otherwise feed on themselves.
        """
        most = MOST_FORCE * max(1.0, largest(self.origin.gradient))
        force = largest(self.residual)
        return self.multipliers if force <= most else self.multipliers * (most / force)


def qp_step(
    oracle: Oracle, iterate: Iterate, hessian: Matrix, rows: Vector | None = None
) -> Step | None:
    """Minimise a convex model of the Lagrangian over the linearised rows and a box."""
    point = iterate.point
    quadratic = oracle.algebra.quadratic(hessian, point.jacobian, iterate.multipliers)
    rows = oracle.with_margin(point.rows) if rows is None else rows

    def solve(rows: Vector, regularisation: float = 0.0) -> Solution | None:
        return quadratic.solve(point.gradient, rows, iterate.radius, regularisation)

    solution = solve(rows)
    if is_relaxed := solution is None:
        # Rows that only just conflict may be broken at a high price, if that makes headway.
        solution = solve(rows, point.violation / TRUSTED_MULTIPLIER)
        if (
            solution
            and oracle.rows.violation(rows + point.jacobian.dot(solution[0])) > point.violation / 2
        ):
            solution = None
    if solution is None and (unreachable := _unreachable(oracle, iterate)) is not None:
        relaxed = point.rows - unreachable
        solution = solve(relaxed) or solve(relaxed, REGULARISATION)
    if solution is None:
        return None
    row_error = max(oracle.row_error(point), REGULARISATION)
    is_exact = oracle.are_exact and row_error == REGULARISATION
    most = MODEST_MULTIPLIER * min(1.0, 1 / (TRUSTED_MULTIPLIER * row_error))
    if largest(solution[1]) > (TRUSTED_MULTIPLIER if is_exact else MODEST_MULTIPLIER * most):
        # Rows that differ only by the error of differences would pin the step. The shift by the
        # last multipliers keeps the regularisation from leaving them violated.
        soft = solve(rows + row_error * iterate.multipliers.clip(-most, most), row_error)
        if soft and MOST_FORCE * most * largest(soft[1]) < largest(solution[1]):
            solution = soft
            is_relaxed = False
            quadratic.is_modified = True
    d, y = solution
    residual = point.residual(y)
    error = max(largest(residual), point.violation)
    return Step(
        point, d, y, largest(d), residual, error, hessian, quadratic.is_modified, is_relaxed
    )


def _unreachable(oracle: Oracle, iterate: Iterate) -> Vector | None:
    """The violation that remains after the step that reduces it most."""
    point = iterate.point
    shortest = oracle.algebra.quadratic(
        oracle.algebra.identity(), point.jacobian, iterate.multipliers
    )
    damping = (
        max(REGULARISATION, min(1.0, point.violation**2)) * DAMPING
    )  # Levenberg and Marquardt's
    solution = shortest.solve(np.zeros(oracle.rows.n), point.rows, iterate.radius, damping)
    if solution is None:
        return None
    return oracle.rows.excess(point.rows + SHORT_OF_LEAST * point.jacobian.dot(solution[0]))
