"""Factors of a saddle-point matrix with many dense rows.

A sparse code eliminates those rows last, and so does this one. But it forms and factorises their
Schur complement with BLAS and LAPACK, which is many times quicker.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import eigvalsh_tridiagonal, ldl, solve_banded, solve_triangular

from .._arrays import Indices, Matrix, Vector
from .ldl import Factors, Fill

DENSE_ROW = 0.1  # the share of the variables that a dense row touches
# A smaller border is eliminated as quickly one unknown at a time.
LEAST_BORDER, LEAST_OPERATIONS = 40, 1e7


def dense_border(upper: Matrix, variables: int) -> Indices:
    """The unknowns to eliminate last: the dense rows, or the variables if they are fewer."""
    rows = variables + (np.diff(upper.indptr[variables:]) > DENSE_ROW * variables).nonzero()[0]
    border = rows if len(rows) <= variables else np.arange(variables)
    entries = len(border) * upper.shape[0]
    is_heavy = len(border) >= LEAST_BORDER and len(border) * entries >= LEAST_OPERATIONS
    return border if is_heavy and DENSE_ROW * entries <= 2 * upper.nnz else border[:0]


class BorderedFactors:
    """Like `Factors`, for [[K, B'], [B, C]] with a sparse K. B and C are the `border`'s rows."""

    def __init__(
        self, upper: Matrix, variables: int, border: Indices, check_time: Callable[[], None]
    ) -> None:
        self._upper, self._border, self._check_time = upper, border, check_time
        self._inner = inner = np.setdiff1d(np.arange(upper.shape[0]), border)
        # The blocks of a matrix of positions say where each block's values are in `upper`.
        places = sparse.csc_array((np.arange(upper.nnz), upper.indices, upper.indptr), upper.shape)
        block = sparse.csc_array(places[:, inner][inner]).sorted_indices()
        self._places, self._block = block.data, block.astype(float)
        self._factors = Factors(self._block, int(np.count_nonzero(inner < variables)), Fill())
        self._is_diagonal = block.nnz == len(inner)
        self._schur: _DenseFactors | None = None

    def factorise(self, diagonal: Vector, is_convex: bool) -> int | None:
        """The number of positive eigenvalues: K's and its Schur complement's (Haynsworth)."""
        upper, border, inner = self._upper, self._border, self._inner
        self._schur = None
        self._block.data[:] = upper.data[self._places]
        positive = self._factors.factorise(diagonal[inner], is_convex)
        rows = upper[:, border].T.toarray()
        rows += upper[border].toarray()
        edge, schur = rows.take(inner, 1), rows.take(border, 1)
        del rows
        np.fill_diagonal(schur, diagonal[border])
        self._coupling = self._solved(edge)  # B K^-1
        self._check_time()
        schur -= self._coupling.dot(edge.T)
        self._check_time()
        if positive is None or not np.isfinite(schur).all():
            return None
        factors = _DenseFactors(schur)
        if not abs(factors.pivots).min() > 0:
            return None
        self._schur = factors
        return positive + int(np.count_nonzero(factors.pivots > 0))

    def _solved(self, rows: Vector) -> Vector:
        if self._is_diagonal:
            return rows / self._block.data
        solved = np.empty_like(rows)
        for k, row in enumerate(rows):
            self._check_time()
            solved[k] = self._factors.solve(row)
        return solved

    def solve(self, right: Vector) -> Vector:
        if self._schur is None:
            return right * np.nan
        inner, solution = right[self._inner], np.empty(len(right))
        on_border = self._schur.solve(right[self._border] - self._coupling.dot(inner))
        solution[self._border] = on_border
        solution[self._inner] = self._factors.solve(inner) - on_border.dot(self._coupling)
        return solution


class _DenseFactors:
    """Bunch and Kaufman's L D L', where D has blocks of order 1 and 2."""

    def __init__(self, matrix: Vector) -> None:
        lower, blocks, self._order = ldl(matrix.T, overwrite_a=True, check_finite=False)
        self._lower, beside = lower[self._order], blocks.diagonal(1)
        self._bands = np.array([np.r_[0, beside], blocks.diagonal(), np.r_[beside, 0]])
        self.pivots = eigvalsh_tridiagonal(blocks.diagonal(), beside, lapack_driver="sterf")

    def solve(self, right: Vector) -> Vector:
        known = {"lower": True, "unit_diagonal": True, "check_finite": False}
        half = solve_triangular(self._lower, right[self._order], **known)
        half = solve_banded((1, 1), self._bands, half, check_finite=False)
        solution = np.empty(len(right))
        solution[self._order] = solve_triangular(self._lower, half, "T", **known)
        return solution
