"""The one place where limits become the paper's h = 0 and g <= 0."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import Vector, peak

_SIGNS = np.array([-1.0, 1.0])  # of a lower side and an upper side


class Rows:
    """Row k is `sign[k] * (values[source[k]] - limit[k])`.

    `values` stacks f, the constraints in the user's order, and the free variables. The rows are
    the equalities, then the constraints' inequalities, then the bounds.
    """

    def __init__(self, lower: Vector, upper: Vector, n: int) -> None:
        (equal,) = (lower == upper).nonzero()
        # The two sides of each value in turn, so that rows keep the user's order.
        limits = np.empty(2 * len(lower))
        limits[::2], limits[1::2] = lower, upper
        is_side = np.isfinite(limits)
        is_side.reshape(-1, 2)[equal] = False
        picked = np.concatenate((equal + equal + 1, is_side.nonzero()[0]))

        self.n, self.value_count = n, len(lower)
        self.count, self.equalities = len(picked), len(equal)
        self.source, self.limit = picked >> 1, limits[picked]
        self.sign = _SIGNS[picked & 1]
        self.general = len(equal) + int(self.source[len(equal) :].searchsorted(len(lower) - n))
        self.bounded_variable = self.source[self.general :] - (len(lower) - n)
        self.least_multiplier = np.zeros(self.count)
        self.least_multiplier[: len(equal)] = -np.inf
        self.is_inequality = np.isfinite(self.least_multiplier)

    def of(self, values: Vector) -> Vector:
        """(h, g) in the user's units."""
        return (values[self.source] - self.limit) * self.sign

    def excess(self, rows: Vector) -> Vector:
        """(h, max(g, 0)): the part of each row that should not be there."""
        return np.maximum(rows, self.least_multiplier)

    def violations(self, rows: Vector) -> Vector:
        if self.equalities == self.count:
            return abs(rows)
        return abs(self.excess(rows)) if self.equalities else self.excess(rows)

    def violation(self, rows: Vector) -> float:
        return peak(self.violations(rows))

    def slacks(self, rows: Vector) -> Vector:
        """(0, g)."""
        return rows * self.is_inequality if self.equalities else rows

    def weights(self, signed_multipliers: Vector, objective: float) -> Vector:
        """The weight of each value in the Lagrangian."""
        weights: Any = np.bincount(self.source, signed_multipliers, self.value_count)
        if not self.count:  # it is then of integers
            weights = weights.astype(float)
        weights[0] = objective
        return weights
