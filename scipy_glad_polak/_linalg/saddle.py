"""Factorise [[H + shift I, A'], [A, -D]] with qdldl, on a pattern that is analysed once.

A A' is never formed, since one full row or column of A would fill it.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import qdldl
from scipy import sparse

from .._arrays import Matrix, Vector

LEAST_PIVOT = 1e-10  # qdldl does not pivot, so smaller entries of D are left to refinement
REFINEMENTS = 10


class Saddle:
    def __init__(self, n: int, count: int) -> None:
        self.n, self.size = n, n + count
        # Entry (i, j) of the lower triangle has the key i * size + j.
        self._diagonal_keys = np.arange(self.size, dtype=np.int64) * (self.size + 1)
        self._keys = self._diagonal_keys
        self._patterns: list[Any] = []
        self._solver: Any = None
        self.loaded: tuple[Matrix, Matrix] = (None, None)

    def load(self, hessian: Matrix, jacobian: Matrix) -> None:
        """Take the values of H and A, both CSR. The pattern grows if they need it to."""
        if hessian is self.loaded[0] and jacobian is self.loaded[1]:
            return
        self.loaded = hessian, jacobian
        patterns = [hessian.indptr, hessian.indices, jacobian.indptr, jacobian.indices]
        if not self._patterns or not all(map(np.array_equal, patterns, self._patterns)):
            self._place(hessian, jacobian)
            self._patterns = patterns
        data = self._upper.data
        data[:] = 0.0
        data[self._slots] = np.concatenate((hessian.data[self._in_triangle], jacobian.data))
        self._hessian_diagonal = data[self._diagonal[: self.n]]

    def _place(self, hessian: Matrix, jacobian: Matrix) -> None:
        n, size = self.n, self.size
        hessian_row = np.repeat(np.arange(n, dtype=np.int64), np.diff(hessian.indptr))
        jacobian_row = np.repeat(np.arange(n, size, dtype=np.int64), np.diff(jacobian.indptr))
        self._in_triangle = hessian.indices <= hessian_row
        of_hessian = (hessian_row * size + hessian.indices)[self._in_triangle]
        keys = np.concatenate((of_hessian, jacobian_row * size + jacobian.indices))
        self._slots = self._keys.searchsorted(keys)
        is_new = self._keys[self._slots] != keys
        if self._patterns and not is_new.any():
            return
        self._keys = np.sort(np.concatenate((self._keys, keys[is_new])), kind="stable")
        self._slots = self._keys.searchsorted(keys)
        self._diagonal = self._keys.searchsorted(self._diagonal_keys)
        starts = np.concatenate(([0], self._diagonal + 1))
        values = np.zeros(len(self._keys))
        self._upper = sparse.csc_matrix((values, self._keys % size, starts), shape=(size, size))
        self._solver = None

    def factorise(self, shift: float, softness: Vector) -> bool:
        """`softness` is the diagonal of D. Returns False on a zero pivot."""
        self.shift, self.softness = shift, softness
        self._upper.data[self._diagonal] = np.concatenate(
            (self._hessian_diagonal + shift, -np.maximum(softness, LEAST_PIVOT))
        )
        try:
            if self._solver is None:
                self._solver = qdldl.Solver(self._upper, upper=True)
            else:
                self._solver.update(self._upper, upper=True)
        except RuntimeError:
            return False
        return True

    def is_convex(self) -> bool:
        """Whether H + shift I + A' D^-1 A is positive definite, by the signs of the pivots."""
        return bool(np.count_nonzero(self._solver.factors()[1] > 0) == self.n)

    def solve(self, right: Vector) -> Vector:
        if self._solver is None:
            return np.full(self.size, np.nan)
        return self._solver.solve(right)

    def times(self, vector: Vector) -> Vector:
        (hessian, jacobian), top, bottom = self.loaded, vector[: self.n], vector[self.n :]
        return np.concatenate(
            (
                hessian.dot(top) + self.shift * top + jacobian.T.dot(bottom),
                jacobian.dot(top) - self.softness * bottom,
            )
        )

    def solve_refined(self, right: Vector, accuracy: float = 1e-11) -> Vector:
        """Refine by conjugate residuals, which also copes with a few very small singular values."""
        solution = self.solve(right)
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
