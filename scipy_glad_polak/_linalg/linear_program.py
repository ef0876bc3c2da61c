"""Whether linear constraints can all hold, by HiGHS."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from .._arrays import Mask, Matrix, Vector, peak, rescaled, row_peaks

EQUILIBRATIONS = 8  # HiGHS drops small entries before it scales the matrix itself
_INFEASIBLE = 2


def feasible_move(
    jacobian: Matrix, rows: Vector, is_inequality: Mask, seconds: float
) -> Vector | None:
    """A d with rows + A d = 0, or <= 0 for an inequality. None if there is proof of none.

    Where HiGHS cannot tell within `seconds`, the move is zero.
    """
    matrix = sparse.csr_array(jacobian)
    by_row, by_column = np.ones(matrix.shape[0]), np.ones(matrix.shape[1])
    is_general = np.diff(matrix.indptr) > 1  # a bound would hide a small column
    for _ in range(EQUILIBRATIONS):  # Ruiz's method
        peaks = row_peaks(rescaled(matrix, by_row, by_column))
        by_row /= np.where(peaks > 0, peaks, 1.0)
        peaks = row_peaks(rescaled(matrix, by_row * is_general, by_column).T.tocsr())
        by_column /= np.sqrt(np.where(peaks > 0, peaks, 1.0))
    limits = -rows * by_row
    size = peak(np.where(is_inequality, -limits, abs(limits)))
    if not size > 0:
        return np.zeros(len(by_column))
    limits /= size
    constraint = LinearConstraint(
        rescaled(matrix, by_row, by_column), np.where(is_inequality, -np.inf, limits), limits
    )
    answer = milp(
        np.zeros(len(by_column)),
        constraints=constraint,
        bounds=Bounds(),
        options={"time_limit": max(seconds, 0.0)},
    )
    if answer.status == _INFEASIBLE:
        return None
    return np.zeros(len(by_column)) if answer.x is None else answer.x * by_column * size
