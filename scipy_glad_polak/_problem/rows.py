"""The one place where limits become the paper's h = 0 and g <= 0."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import Vector, peak


class Rows:
    """Row k is `sign[k] * (values[source[k]] - limit[k])`.

    `values` stacks f, the constraints in the user's order, and the free variables. The rows are
    the equalities, then the constraints' inequalities, then the bounds.
    """

    def __init__(self, lower: Vector, upper: Vector, n: int) -> None:
        unequal = lower != upper
        equal = (~unequal).nonzero()[0]
        # Column 0 marks the lower sides and column 1 the upper sides.
        finite = np.empty((len(lower), 2), bool)
        finite[:, 0], finite[:, 1] = unequal & (lower > -np.inf), unequal & (upper < np.inf)
        sided, side = finite.nonzero()

        self.n, self.value_count = n, len(lower)
        self.source = np.concatenate((equal, sided))
        self.sign = np.concatenate((np.ones(len(equal)), 2.0 * side - 1.0))
        self.limit = np.where(self.sign > 0, upper[self.source], lower[self.source])
        self.count = len(self.source)
        self.equalities = len(equal)
        self.general = len(equal) + int(sided.searchsorted(len(lower) - n))
        self.bounded_variable = self.source[self.general :] - (len(lower) - n)
        self.is_inequality = np.arange(self.count) >= self.equalities
        self.least_multiplier = np.where(self.is_inequality, 0.0, -np.inf)

    def of(self, values: Vector) -> Vector:
        """(h, g) in the user's units."""
        return (values[self.source] - self.limit) * self.sign

    def excess(self, rows: Vector) -> Vector:
        """(h, max(g, 0)): the part of each row that should not be there."""
        return np.maximum(rows, self.least_multiplier)

    def violation(self, rows: Vector) -> float:
        return peak(abs(self.excess(rows)))

    def weights(self, signed_multipliers: Vector, objective: float) -> Vector:
        """The weight of each value in the Lagrangian."""
        weights: Any = np.bincount(self.source, signed_multipliers, self.value_count)
        if not self.count:  # it is then of integers
            weights = weights.astype(float)
        weights[0] = objective
        return weights
