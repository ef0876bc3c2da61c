"""The direction of a step: the solution of a QP."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arrays import Matrix, Vector, largest, peak
from .._linalg.algebra import Quadratic, Solution
from .._scaling.point import Point
from .iterate import Iterate
from .oracle import Oracle

TRUSTED_MULTIPLIER = 1e7  # for exact constraints
MODEST_MULTIPLIER = 100.0  # for differenced ones, its square is suspect
SOFTENING_GAIN = 10.0  # soft constraints are kept if that cuts the multipliers by this much more
DIFFERENCED_ROW = 1e-9  # about the error of one, which serves as a dual regularisation
MOST_FORCE = 10.0  # of the model along a step, in gradients
DAMPING = 1e-3  # of the step of least violation
SHORT_OF_LEAST = 0.9  # relaxed rows stop short, to leave the QP an interior and modest multipliers


class Step(NamedTuple):
    origin: Point
    direction: Vector
    multipliers: Vector
    size: float
    residual: Vector  # the Lagrangian's gradient with these multipliers
    force: float  # its largest entry
    hessian: Matrix  # of the Lagrangian, before it was made convex
    is_modified: bool  # whether that took a change along the active rows, or they were softened
    is_relaxed: bool  # whether no step could meet the rows

    @property
    def error(self) -> float:
        """The KKT error."""
        return max(self.force, self.origin.violation)

    def move(self) -> Vector:
        """The step in the user's units."""
        return self.direction * self.origin.frame.unit

    def gain(self) -> float:
        """The Newton decrement: what the step gains in the QP's model, in the user's units."""
        return abs(float(self.residual.dot(self.direction))) / 2 * self.origin.frame.objective

    def estimate(self) -> Vector:
        """The multipliers, scaled down if they mostly balance the model's curvature.

        They weigh the rows in the next Hessian, so they would otherwise feed on themselves.
        """
        if self.force <= MOST_FORCE:
            return self.multipliers
        most = MOST_FORCE * max(1.0, largest(self.origin.gradient))
        return self.multipliers * min(most / self.force, 1.0)


def qp_step(
    oracle: Oracle, iterate: Iterate, hessian: Matrix, keeps_violation: bool = False
) -> Step | None:
    """Minimise a convex model of the Lagrangian over the linearised rows and a box.

    If it `keeps_violation`, the step does not have to mend the rows that are broken.
    """
    point = iterate.point
    quadratic = oracle.algebra.quadratic(hessian, point.jacobian, iterate.multipliers)
    below, above = oracle.room(point)
    if keeps_violation:
        below, above = point.below + point.excess(), point.above + point.excess()
    solution = quadratic.solve(point.gradient, below, above, iterate.radius)
    is_relaxed = solution is None
    if solution is None:
        solution = _relaxed(oracle, iterate, quadratic, below, above)
        if solution is None:
            return None
    soft = _softened(oracle, iterate, quadratic, below, above, largest(solution[1]))
    d, y = soft or solution
    residual = point.residual(y)
    is_modified = quadratic.is_modified or soft is not None
    is_relaxed = is_relaxed and soft is None
    return Step(
        point, d, y, largest(d), residual, largest(residual), hessian, is_modified, is_relaxed
    )


def _relaxed(
    oracle: Oracle, iterate: Iterate, quadratic: Quadratic, below: Vector, above: Vector
) -> Solution | None:
    """A step for linearised rows that contradict each other, or the box."""
    point, radius = iterate.point, iterate.radius
    # Rows that only just conflict may be broken at a high price, if that makes headway.
    price = point.violation / TRUSTED_MULTIPLIER
    solution = quadratic.solve(point.gradient, below, above, radius, price)
    if solution is not None:
        change = point.rows.dot(solution[0])
        if peak(np.maximum(below - change, change - above)) <= point.violation / 2:
            return solution
    # Otherwise ask only for what a Levenberg-Marquardt step on the violation can reach.
    algebra = oracle.algebra
    shortest = algebra.quadratic(algebra.identity(), point.jacobian, iterate.multipliers)
    damping = DAMPING * max(DIFFERENCED_ROW, min(1.0, point.violation**2))
    solution = shortest.solve(np.zeros(len(point.x)), point.below, point.above, radius, damping)
    if solution is None:
        return None
    change = SHORT_OF_LEAST * point.rows.dot(solution[0])
    unreachable = change - change.clip(point.below, point.above)
    arguments = point.gradient, point.below + unreachable, point.above + unreachable, radius
    return quadratic.solve(*arguments) or quadratic.solve(*arguments, DIFFERENCED_ROW)


def _softened(
    oracle: Oracle,
    iterate: Iterate,
    quadratic: Quadratic,
    below: Vector,
    above: Vector,
    multiplier: float,
) -> Solution | None:
    """The step with slightly soft constraints, if rigid ones needed a suspect `multiplier`.

    Constraints that differ only by the error of their differences would pin the step.
    """
    point = iterate.point
    error = max(oracle.row_error(point), DIFFERENCED_ROW)
    most = MODEST_MULTIPLIER * min(1.0, 1 / (TRUSTED_MULTIPLIER * error))
    is_exact = oracle.are_exact and error == DIFFERENCED_ROW
    if multiplier <= (TRUSTED_MULTIPLIER if is_exact else MODEST_MULTIPLIER * most):
        return None
    # The shift by the last multipliers keeps the regularisation from leaving them violated.
    shift = error * iterate.multipliers.clip(-most, most)
    shift[: len(point.x)] = 0.0
    soft = quadratic.solve(point.gradient, below - shift, above - shift, iterate.radius, error)
    if soft is not None and SOFTENING_GAIN * most * largest(soft[1]) < multiplier:
        return soft
    return None
