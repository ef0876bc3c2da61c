"""Factorise [[H + shift I, A'], [A, -D]] and solve with it.

A A' is never formed, since one full row or column of A would fill it.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import qdldl
from scipy import sparse
from scipy.linalg import lapack

from .._arrays import Matrix, Vector

LEAST_PIVOT = 1e-10  # qdldl does not pivot, so smaller entries of D are left to refinement
REFINEMENTS = 10


class Saddle(ABC):
    def __init__(self, n: int, count: int) -> None:
        self.n, self.size = n, n + count
        self.hessian: Matrix = None
        self.jacobian: Matrix = None
        self._transpose: Matrix = None
        self.shift, self.softness = 0.0, np.zeros(count)

    def load(self, hessian: Matrix, jacobian: Matrix) -> None:
        """Take the values of H, and of A, which is a CSR array."""
        if hessian is not self.hessian or jacobian is not self.jacobian:
            self.hessian, self.jacobian, self._transpose = hessian, jacobian, None
            self._load(hessian, jacobian)

    def factorise(self, shift: float, softness: Vector, is_known_convex: bool) -> bool:
        """Factorise, and say whether H + shift I + A' D^-1 A is positive definite.

        `softness` is the diagonal of D.
        """
        self.shift, self.softness = shift, softness
        return self._factorise(is_known_convex)

    @abstractmethod
    def _load(self, hessian: Matrix, jacobian: Matrix) -> None: ...

    @abstractmethod
    def _factorise(self, is_known_convex: bool) -> bool: ...

    @abstractmethod
    def solve(self, right: Vector) -> Vector:
        """Solve with the factors alone, in which the smallest entries of D were raised."""

    def times(self, vector: Vector) -> Vector:
        top, bottom = vector[: self.n], vector[self.n :]
        return np.concatenate(
            (
                self.hessian.dot(top) + self.shift * top + self.times_rows(bottom),
                self.rows_times(top) - self.softness * bottom,
            )
        )

    def rows_times(self, step: Vector) -> Vector:
        return self.jacobian.dot(step)

    def times_rows(self, y: Vector) -> Vector:
        if self._transpose is None:
            self._transpose = self.jacobian.T
        return self._transpose.dot(y)

    def refine(self, right: Vector, solution: Vector, accuracy: float) -> Vector:
        """Refine by conjugate residuals, which also copes with a few very small singular values."""
        residual = right - self.times(solution)
        enough = accuracy**2 * right.dot(right)
        earlier: list[tuple[Vector, Vector]] = []
        for _ in range(REFINEMENTS):
            before = residual.dot(residual)
            if not before > enough:
                break
            change = self.solve(residual)
            image = self.times(change)
            for old_change, old_image in earlier:
                overlap = old_image.dot(image)
                change, image = change - overlap * old_change, image - overlap * old_image
            norm = math.sqrt(image.dot(image))
            if not norm > 0:
                break
            earlier.append((change := change / norm, image := image / norm))
            amount = image.dot(residual)
            solution += amount * change
            residual -= amount * image
            if amount * amount < 0.1 * before:
                break
        return solution


class DenseSaddle(Saddle):
    """For a dense H: eliminate the rows, and use Cholesky's factors of what remains."""

    def __init__(self, n: int, count: int, general: int) -> None:
        super().__init__(n, count)
        self.general = general

    def _load(self, hessian: Matrix, jacobian: Matrix) -> None:
        starts = jacobian.indptr
        self._rows = np.zeros((self.general, self.n))
        row = np.repeat(np.arange(self.general), np.diff(starts[: self.general + 1]))
        self._rows[row, jacobian.indices[: len(row)]] = jacobian.data[: len(row)]
        self._bounded = jacobian.indices[starts[self.general] :]
        self._bound_entries = jacobian.data[starts[self.general] :]

    def _factorise(self, is_known_convex: bool) -> bool:
        general = self.general
        stiffness = self._stiffness = 1 / np.maximum(self.softness, LEAST_PIVOT)
        added = self.shift + self._onto_variables(stiffness[general:] * self._bound_entries)
        own = self.hessian.diagonal()
        self._diagonal = own + added
        # Variables that a bound holds hardly couple to the rest; refinement makes up for it.
        self._free = free = (added < 1e6 * (1 + abs(own)) + self.shift).nonzero()[0]
        if not len(free):
            return True
        present = (stiffness[:general] > 1e-20).nonzero()[0]
        rows = self._rows[present][:, free] * np.sqrt(stiffness[present, None])
        self._coupling = self.hessian if len(free) == self.n else self.hessian[free]
        matrix = rows.T.dot(rows)
        matrix += self._coupling if len(free) == self.n else self._coupling.take(free, 1)
        matrix.ravel()[:: len(free) + 1] += added[free]
        self._factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True, clean=False)
        return not failed

    def _onto_variables(self, of_bounds: Vector) -> Vector:
        return np.asarray(
            np.bincount(self._bounded, of_bounds * self._bound_entries, self.n), float
        )

    def rows_times(self, step: Vector) -> Vector:
        return np.concatenate((self._rows.dot(step), step[self._bounded] * self._bound_entries))

    def times_rows(self, y: Vector) -> Vector:
        return y[: self.general].dot(self._rows) + self._onto_variables(y[self.general :])

    def solve(self, right: Vector) -> Vector:
        top, bottom, free = right[: self.n], right[self.n :], self._free
        stiffness, general = self._stiffness, self.general
        step = (top + self._onto_variables((bottom * stiffness)[general:])) / self._diagonal
        if len(free):
            step[free] = 0.0
            rest = (top + self.times_rows((bottom - self.rows_times(step)) * stiffness))[free]
            step[free] = lapack.dpotrs(self._factor, rest - self._coupling.dot(step), lower=True)[0]
        y = (self.rows_times(step) - bottom) * stiffness
        if len(free) < self.n:  # what is left of the held variables' equations goes to their bounds
            change = top - self.hessian.dot(step) - self.shift * step - self.times_rows(y)
            change /= self._diagonal
            change[free] = 0.0
            y[general:] += change[self._bounded] * self._bound_entries * stiffness[general:]
            step += change
        return np.concatenate((step, y))


class SparseSaddle(Saddle):
    """qdldl, on a pattern that is analysed once, and again only if it grows."""

    def __init__(self, n: int, count: int) -> None:
        super().__init__(n, count)
        # Entry (i, j) of H's lower triangle has the key i n + j. Entries once seen are kept.
        self._keys = np.arange(n, dtype=np.int64) * (n + 1)
        self._hessian_pattern: Matrix = None
        self._jacobian_pattern: Matrix = None
        self._solver: Any = None

    def _load(self, hessian: Matrix, jacobian: Matrix) -> None:
        has_grown = not _same_pattern(hessian, self._hessian_pattern) and self._place(hessian)
        if has_grown or not _same_pattern(jacobian, self._jacobian_pattern):
            self._lay_out(jacobian)
        self._hessian_pattern, self._jacobian_pattern = hessian, jacobian
        data = self._upper.data
        data[: len(self._keys)] = 0.0
        data[self._hessian_slots] = hessian.data[self._in_triangle]
        data[self._jacobian_slots] = jacobian.data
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
        n, count, stored = self.n, self.size - self.n, len(self._keys)
        row, column = np.divmod(self._keys, n)
        of_rows = stored + jacobian.indptr[1:] + np.arange(count)
        self._diagonal = np.concatenate(((row == column).nonzero()[0], of_rows))
        self._jacobian_slots = np.ones(stored + jacobian.nnz + count, bool)
        self._jacobian_slots[:stored] = self._jacobian_slots[of_rows] = False
        indices = np.empty(len(self._jacobian_slots), np.int32)
        indices[:stored], indices[of_rows] = column, np.arange(n, self.size)
        indices[self._jacobian_slots] = jacobian.indices
        arrays = (
            np.zeros(len(indices)),
            indices,
            np.concatenate(([0], self._diagonal + 1), dtype=np.int32),
        )
        self._upper, self._solver = sparse.csc_matrix(arrays, shape=(self.size, self.size)), None

    def _factorise(self, is_known_convex: bool) -> bool:
        self._upper.data[self._diagonal] = np.concatenate(
            (self._hessian_diagonal + self.shift, -np.maximum(self.softness, LEAST_PIVOT))
        )
        try:
            if self._solver is None:
                self._solver = qdldl.Solver(self._upper, upper=True)
            else:
                self._solver.update(self._upper, upper=True)
        except RuntimeError:  # a zero pivot
            return False
        return is_known_convex or np.count_nonzero(self._solver.factors()[1] > 0) == self.n

    def solve(self, right: Vector) -> Vector:
        if self._solver is None:
            return np.full(self.size, np.nan)
        return self._solver.solve(right)


def _same_pattern(matrix: Matrix, other: Matrix) -> bool:
    if other is None or matrix.indices is other.indices:
        return other is not None
    return np.array_equal(matrix.indptr, other.indptr) and np.array_equal(
        matrix.indices, other.indices
    )
