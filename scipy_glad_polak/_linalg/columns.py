"""Sums over the columns of a Jacobian, dense or CSR."""

from __future__ import annotations

import numpy as np

from .._arrays import Matrix, Vector, rescaled, with_entries


def column_norms(matrix: Matrix, weights: Vector | None = None) -> Vector:
    """The 2-norm of each column, with a weight on the square of each row."""
    weights = np.ones(matrix.shape[0]) if weights is None else weights
    return np.sqrt((matrix * matrix).T.dot(weights))


def norms_over_entries(matrix: Matrix, vector: Vector) -> Vector:
    """For each column, the 2-norm of `vector` over the rows where the column is not zero."""
    is_dense = isinstance(matrix, np.ndarray)
    pattern = matrix != 0 if is_dense else with_entries(matrix, matrix.data != 0)
    return np.sqrt(pattern.T.dot(vector * vector))


def normal_matrix(matrix: Matrix, weights: Vector) -> Matrix:
    """matrix' diag(weights) matrix. Rows without weight add no entries."""
    if isinstance(matrix, np.ndarray):
        return (matrix.T * weights).dot(matrix)
    if not weights.all():
        matrix, weights = matrix[weights.nonzero()[0]], weights[weights != 0]
    return matrix.T @ rescaled(matrix, weights, np.ones(matrix.shape[1]))
