"""Whether linear constraints can all hold, by HiGHS."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from .._arrays import Mask, Matrix, Vector, largest, peak, rescaled, row_peaks, with_entries

EQUILIBRATIONS = 8
REFUSED_ENTRY = 1e15
_INFEASIBLE = 2


def feasible_move(
    jacobian: Matrix, rows: Vector, is_inequality: Mask, seconds: float
) -> Vector | None:
    """A d with rows + A d = 0, or <= 0 for an inequality. None if there is proof of none.

    Where HiGHS cannot tell within `seconds`, the move is zero. It drops small entries before it
    scales the matrix itself, so a proof must hold in two different scalings.
    """
    matrix = sparse.csr_array(jacobian)
    for sizes_of_rows in (row_peaks, _geometric_means):
        by_row, by_column = _equilibrated(matrix, sizes_of_rows)
        move = _solve(rescaled(matrix, by_row, by_column), -rows * by_row, is_inequality, seconds)
        if move is not None:
            return move * by_column
    return None


def _equilibrated(
    matrix: Matrix, sizes_of_rows: Callable[[Matrix], Vector]
) -> tuple[Vector, Vector]:
    """Factors that give the rows and the columns sizes near 1 (Ruiz's method)."""
    by_row, by_column = np.ones(matrix.shape[0]), np.ones(matrix.shape[1])
    is_general = np.diff(matrix.indptr) > 1  # a bound would hide a small column
    for _ in range(EQUILIBRATIONS):
        sizes = sizes_of_rows(rescaled(matrix, by_row, by_column))
        by_row /= np.where(sizes > 0, sizes, 1.0)
        sizes = sizes_of_rows(rescaled(matrix, by_row * is_general, by_column).T.tocsr())
        by_column /= np.sqrt(np.where(sizes > 0, sizes, 1.0))
    return by_row, by_column


def _geometric_means(matrix: Matrix) -> Vector:
    """Of the sizes of each row's entries that are not zero."""
    is_present, ones = matrix.data != 0, np.ones(matrix.shape[1])
    logarithms = with_entries(matrix, np.log(np.where(is_present, abs(matrix.data), 1.0))) @ ones
    return np.exp(logarithms / np.maximum(with_entries(matrix, 1.0 * is_present) @ ones, 1.0))


def _solve(matrix: Matrix, limits: Vector, is_inequality: Mask, seconds: float) -> Vector | None:
    nothing = np.zeros(matrix.shape[1])
    size = peak(np.where(is_inequality, -limits, abs(limits)))
    # SciPy gives a model that HiGHS refuses the status of an infeasible one.
    if not size > 0 or largest(matrix.data) >= REFUSED_ENTRY:
        return nothing
    limits = limits / size
    answer = milp(
        nothing,
        constraints=LinearConstraint(matrix, np.where(is_inequality, -np.inf, limits), limits),
        bounds=Bounds(),
        options={"time_limit": max(seconds, 0.0)},
    )
    if answer.status == _INFEASIBLE:
        return None
    return nothing if answer.x is None else answer.x * size
