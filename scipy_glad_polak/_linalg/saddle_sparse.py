"""The saddle-point matrix of a sparse Hessian."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from .._arrays import Matrix, Vector, same_pattern
from .bordered import BorderedFactors, dense_border
from .ldl import Factors, Fill
from .saddle import Saddle


class SparseSaddle(Saddle):
    """Its pattern is analysed once, and again only if it grows.

    The bounds, which are the rows after the `general` ones, are eliminated beforehand.
    """

    def __init__(
        self,
        n: int,
        count: int,
        general: int,
        check_time: Callable[[], None],
        fill: Fill | None = None,
    ) -> None:
        super().__init__(n, count, check_time)
        self.general, self._order = general, n + general
        # Entry (i, j) of H's lower triangle has the key i n + j. Entries once seen are kept.
        self._keys = np.arange(n, dtype=np.int64) * (n + 1)
        self._hessian_pattern: Matrix = None
        self._jacobian_pattern: Matrix = None
        self._fill = fill or Fill()

    def _load(self, hessian: Matrix, jacobian: Matrix) -> None:
        has_grown = not same_pattern(hessian, self._hessian_pattern) and self._place(hessian)
        if has_grown or not same_pattern(jacobian, self._jacobian_pattern):
            self._lay_out(jacobian)
        self._hessian_pattern, self._jacobian_pattern = hessian, jacobian
        data = self._upper.data
        data[: len(self._keys)] = 0.0
        data[self._hessian_slots] = hessian.data[self._in_triangle]
        bounds = jacobian.indptr[self.general]
        data[self._jacobian_slots] = jacobian.data[:bounds]
        self._bounded, self._bound_entries = (
            jacobian.indices[bounds:].astype(np.intp),
            jacobian.data[bounds:],
        )
        self._hessian_diagonal = data[self._diagonal[: self.n]]

    def _place(self, hessian: Matrix) -> bool:
        """Find where H's entries go, and say whether any is new."""
        row = np.repeat(np.arange(self.n, dtype=np.int64), np.diff(hessian.indptr))
        self._in_triangle = (hessian.indices <= row).nonzero()[0]
        keys = (row * self.n + hessian.indices)[self._in_triangle]
        self._hessian_slots = self._keys.searchsorted(keys)
        new = keys[self._keys[self._hessian_slots] != keys]
        if len(new):
            self._keys = np.sort(np.concatenate((self._keys, new)), kind="stable")
            self._hessian_slots = self._keys.searchsorted(keys)
        return len(new) > 0

    def _lay_out(self, jacobian: Matrix) -> None:
        """The upper triangle by columns: H's, then each row of A followed by its entry of D."""
        n, count, stored = self.n, self.general, len(self._keys)
        row, column = np.divmod(self._keys, n)
        starts = jacobian.indptr[: count + 1]
        of_rows = stored + starts[1:] + np.arange(count)
        self._diagonal = np.concatenate(((row == column).nonzero()[0], of_rows))
        self._jacobian_slots = np.ones(stored + starts[-1] + count, bool)
        self._jacobian_slots[:stored] = self._jacobian_slots[of_rows] = False
        indices = np.empty(len(self._jacobian_slots), np.int32)
        indices[:stored], indices[of_rows] = column, np.arange(n, self._order)
        indices[self._jacobian_slots] = jacobian.indices[: starts[-1]]
        arrays = (
            np.zeros(len(indices)),
            indices,
            np.concatenate(([0], self._diagonal + 1), dtype=np.int32),
        )
        self._upper = sparse.csc_array(arrays, shape=(self._order,) * 2)
        border = dense_border(self._upper, n)
        self._factors = (
            BorderedFactors(self._upper, n, border, self.check_time)
            if len(border)
            else Factors(self._upper, n, self._fill)
        )

    def _factorise(self, pivots: Vector, is_convex: bool) -> bool:
        self._bound_stiffness = 1 / pivots[self.general :]
        self._pull = self._bound_entries * self._bound_stiffness
        held = np.bincount(self._bounded, self._pull * self._bound_entries, self.n)
        diagonal = self._upper.data[self._diagonal] = np.concatenate(
            (self._hessian_diagonal + self.shift + held, -pivots[: self.general])
        )
        return self._factors.factorise(diagonal, is_convex) == self.n

    def solve(self, right: Vector) -> Vector:
        if self._order == self.size:
            return self._factors.solve(right)
        reduced, of_bounds = right[: self._order].copy(), right[self._order :]
        reduced[: self.n] += np.bincount(self._bounded, self._pull * of_bounds, self.n)
        solution = self._factors.solve(reduced)
        y = self._pull * solution[self._bounded] - self._bound_stiffness * of_bounds
        return np.concatenate((solution, y))
