"""The paper's multipliers, its augmented Lagrangian F, and its test t."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from .._arrays import Vector
from .._derivatives.hessians import Hessians
from .._scaling.scaling import Point

INDEPENDENT = 1e-13  # the least eigenvalue of N with a unit diagonal
Solve = Callable[[Vector], Vector]
# (v, w) -> hess L v + (sum_j w_j hess row_j) grad L: all the second derivatives that grad F needs.
SecondOrder = Callable[[Vector, Vector], Vector]


def residual(rows: Vector, multipliers: Vector, c: float, equalities: int) -> Vector:
    """r = (h, a), with a = max(g, -lambda / c) of (20)."""
    r = np.maximum(rows, multipliers / -c)
    r[:equalities] = rows[:equalities]
    return r


def augmented_lagrangian(f: float, multipliers: Vector, r: Vector, c: float) -> float:
    """(14), written as f + y.r + (c / 2) |r|^2, which cancels less."""
    return f + float(multipliers.dot(r)) + c / 2 * float(r.dot(r))


def with_multipliers(point: Point, multipliers: Vector, c: float) -> float:
    """(14) with given multipliers in place of (7): an estimate of F that needs no derivatives."""
    r = residual(point.rows, multipliers, c, point.scaling.rows.equalities)
    return augmented_lagrangian(point.f, multipliers, r, c)


class Penalty:
    """F at one point, for any c.

    `solve` solves with N + rho I, where N = A A' + diag(s^2) is the matrix of (12) and (13), and
    `pull` is rho u. The paper has rho = 0; a small rho draws the multipliers towards u where N is
    singular, so F stays defined where Assumption 2 fails.
    """

    def __init__(self, point: Point, solve: Solve, pull: Vector | float) -> None:
        self.point = point
        self.equalities = point.scaling.rows.equalities
        self.solve = solve
        self.multipliers = solve(pull - point.jacobian.dot(point.gradient))  # (7)
        self._c = 0.0
        self._bent: tuple[SecondOrder, Vector, Vector] | None = None

    def residual(self, c: float) -> Vector:
        if c != self._c:
            self._c, self._r = c, residual(self.point.rows, self.multipliers, c, self.equalities)
        return self._r

    def value(self, c: float) -> float:
        return augmented_lagrangian(self.point.f, self.multipliers, self.residual(c), c)

    def gradient(self, c: float, second_order: SecondOrder) -> Vector:
        """(21), with the multipliers' Jacobian applied to r through one more solve with N."""
        y = self.multipliers
        r = self.residual(c)
        w = self.solve(r)
        weights = y + c * r
        weights -= self.point.slacks * y * (w + w)
        if self._bent is None or self._bent[0] is not second_order or self._bent[1] is not r:
            self._bent = second_order, r, second_order(self.point.transpose.dot(w), w)
        return self.point.residual(weights) - self._bent[2]


def papers_penalty(point: Point) -> Penalty:
    """F with the multipliers of (7) alone."""
    normal = point.jacobian @ point.transpose + np.diag(point.slacks**2)  # (12), (13)
    sizes = np.sqrt(normal.diagonal())
    if len(sizes) and not (
        sizes.all() and np.linalg.eigvalsh(normal / sizes / sizes[:, None])[0] > INDEPENDENT
    ):
        raise np.linalg.LinAlgError(
            "The paper's Assumption 2 fails at this x: the gradients of the equalities and the "
            "active inequalities are linearly dependent, so the multipliers (7) are not defined."
        )
    return Penalty(point, partial(np.linalg.solve, normal), 0.0)


def exact_second_order(hessians: Hessians, penalty: Penalty, method: str) -> SecondOrder:
    """The second derivatives in (21): the user's where given, and numdifftools' elsewhere."""
    scaling = penalty.point.scaling

    def product(weights: Vector, v: Vector) -> Vector:
        image = hessians.product(penalty.point.sample, weights, v * scaling.unit, method)
        return image * scaling.unit / scaling.objective

    def second_order(v: Vector, w: Vector) -> Vector:
        of_lagrangian = product(scaling.weights(penalty.multipliers), v)
        return of_lagrangian + product(
            scaling.weights(w, 0.0), penalty.point.residual(penalty.multipliers)
        )

    return second_order


def penalty_test(gradient: Vector, r: Vector, c: float) -> float:
    """t of (45). The paper's (18) has c in place of 1 / c, a misprint."""
    return float(r.dot(r)) / c - float(gradient.dot(gradient))
