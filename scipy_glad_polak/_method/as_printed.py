"""The paper's objects exactly as it defines them: unscaled, and with one g for each limit."""

from __future__ import annotations

from functools import partial

import numpy as np

from .._arrays import Vector
from .._linalg.algebra import Operator
from .._linalg.sides import Sides
from .._scaling.point import Point
from .penalty import SecondOrder

INDEPENDENT = 1e-13  # the least eigenvalue of N with a unit diagonal


class PrintedPenalty:
    """F with the multipliers of (7) alone, for a dense point in the user's units."""

    def __init__(self, point: Point) -> None:
        self.point = point
        self.sides = sides = Sides(point.frame.limits)
        self._rows = sides.values(point.below, point.above)  # (h, g)
        self._jacobian = sides.jacobian(point.jacobian)
        self._slacks = np.where(sides.least_multiplier == 0, self._rows, 0.0)
        normal = self._jacobian @ self._jacobian.T + np.diag(self._slacks**2)  # (12), (13)
        self._solve: Operator = lambda right: right * np.nan
        if np.isfinite(normal).all() and np.isfinite(point.sample.values).all():
            _require_independent(normal)
            self._solve = partial(np.linalg.solve, normal)
        self.multipliers = self._solve(-self._jacobian.dot(point.gradient))  # (7)

    def residual(self, c: float) -> Vector:
        """r = (h, a), with a = max(g, -lambda / c) of (20)."""
        r = np.maximum(self._rows, self.multipliers / -c)
        r[: self.sides.equalities] = self._rows[: self.sides.equalities]
        return r

    def value(self, c: float) -> float:
        r = self.residual(c)
        return self.point.f + float(self.multipliers.dot(r) + c / 2 * r.dot(r))  # (14)

    def gradient(self, c: float, second_order: SecondOrder) -> Vector:
        """(21)."""
        y, r = self.multipliers, self.residual(c)
        w = self._solve(r)
        weights = y + c * r - 2 * self._slacks * y * w
        bend = second_order(w.dot(self._jacobian), self.sides.signed(w))
        return self.point.gradient + weights.dot(self._jacobian) - bend


def _require_independent(normal: Vector) -> None:
    sizes = np.sqrt(normal.diagonal())
    if len(sizes) and not (
        sizes.all() and np.linalg.eigvalsh(normal / sizes / sizes[:, None])[0] > INDEPENDENT
    ):
        raise np.linalg.LinAlgError(
            "The paper's Assumption 2 fails at this x: the gradients of the equalities and the "
            "active inequalities are linearly dependent, so the multipliers (7) are not defined."
        )
