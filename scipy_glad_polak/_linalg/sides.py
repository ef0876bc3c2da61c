"""The rows as the paper writes them: h = 0, and one g <= 0 for each finite limit."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from .._arrays import Matrix, Vector, same_pattern, with_entries
from .algebra import Layout


class Sides:
    """Side k is `sign[k]` times the distance of row `source[k]` from one of its limits.

    The equalities come first, then the constraints' inequalities, and then the bounds. The first
    two kinds are the `general` sides. Within each kind they keep the user's order.
    """

    def __init__(self, layout: Layout) -> None:
        n, lower, upper = layout.n, layout.lower, layout.upper
        (equal,) = (lower == upper).nonzero()
        is_side = np.isfinite(np.column_stack((lower, upper)))
        is_side[equal] = False
        constraint, constraint_side = is_side[n:].nonzero()
        variable, variable_side = is_side[:n].nonzero()
        is_upper = np.concatenate((np.ones(len(equal), np.intp), constraint_side, variable_side))

        self.n = n
        self.row_count = len(lower)
        self.source = np.concatenate((equal, n + constraint, variable))
        self.sign = np.where(is_upper, 1.0, -1.0)
        self.count = len(self.source)
        self.equalities = len(equal)
        self.general = len(equal) + len(constraint)
        self.bounded_variable = variable
        self.least_multiplier = np.zeros(self.count)
        self.least_multiplier[: len(equal)] = -np.inf
        self._places = self.source + is_upper * len(lower)
        self._planned_for: Matrix = None

    def values(self, below: Vector, above: Vector) -> Vector:
        """(h, g)."""
        return np.concatenate((below, -above))[self._places]

    def jacobian(self, of_constraints: Matrix) -> Matrix:
        """That of (h, g). A sparse one follows a plan, which is made once for each pattern."""
        if isinstance(of_constraints, np.ndarray):
            return np.vstack((np.eye(self.n), of_constraints))[self.source] * self.sign[:, None]
        if not same_pattern(of_constraints, self._planned_for):
            self._plan(of_constraints)
        entries = np.append(of_constraints.data, 1.0)[self._picks]
        return with_entries(self._signs, entries * self._signs.data)

    def _plan(self, pattern: Matrix) -> None:
        """Find which stored entry goes where. One more entry stands for the bounds' ones."""
        numbers = with_entries(pattern, np.arange(1, pattern.nnz + 1))
        general = numbers[self.source[: self.general] - self.n]
        bounds = len(self.bounded_variable)
        self._picks = np.concatenate((general.data - 1, np.full(bounds, pattern.nnz)))
        starts = np.append(general.indptr, general.nnz + np.arange(1, bounds + 1))
        columns = np.append(general.indices, self.bounded_variable)
        arrays = (
            self.sign.repeat(np.diff(starts)),
            columns.astype(np.int32),
            starts.astype(np.int32),
        )
        self._signs = sparse.csr_array(arrays, (self.count, self.n))
        self._planned_for = pattern

    def split(self, signed: Vector) -> Vector:
        """The sides' multipliers, from the rows'."""
        return np.maximum(signed[self.source] * self.sign, self.least_multiplier)

    def signed(self, multipliers: Vector) -> Vector:
        """The rows' multipliers, from the sides'."""
        return np.asarray(np.bincount(self.source, multipliers * self.sign, self.row_count), float)
