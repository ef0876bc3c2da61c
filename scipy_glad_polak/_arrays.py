"""Array types, and the few array helpers that every stage uses."""

from __future__ import annotations

import copy
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
# An ndarray, a SciPy sparse array or, for Hessians, a `Composite`. All of them have `dot`.
Matrix = Any

EPS = float(np.finfo(float).eps)
MOST_DENSE_ENTRIES = 250_000_000  # 2 GB


def peak(values: Vector) -> float:
    """The greatest entry, NaN if any is, and 0 if there is none. `max` is slower when short."""
    return values.item(values.argmax()) if values.size else 0.0


def largest(values: Vector) -> float:
    """The infinity norm."""
    values = abs(values)
    return values.item(values.argmax()) if values.size else 0.0


def is_finite(values: Vector) -> bool:
    """One product shows it, unless that overflows."""
    return math.isfinite(values.dot(values)) or math.isfinite(largest(values))


def dense(matrix: Matrix) -> Vector:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def identity(n: int) -> Vector:
    """`np.eye` takes twice as long when n is small."""
    matrix = np.zeros((n, n))
    matrix.ravel()[:: n + 1] = 1.0
    return matrix


def entries(matrix: Matrix) -> Vector:
    """The stored entries, flat."""
    return matrix.ravel() if isinstance(matrix, np.ndarray) else matrix.data


def row_peaks(matrix: Matrix) -> Vector:
    """The largest absolute entry of each row of an ndarray or a CSR array."""
    if isinstance(matrix, np.ndarray):
        return np.maximum.reduce(abs(matrix), 1) if matrix.size else np.zeros(len(matrix))
    peaks = np.zeros(matrix.shape[0])
    filled = matrix.indptr[1:] > matrix.indptr[:-1]
    peaks[filled] = np.maximum.reduceat(abs(matrix.data), matrix.indptr[:-1][filled])
    return peaks


def rescaled(matrix: Matrix, by_row: Vector | None, by_column: Vector) -> Matrix:
    """diag(by_row) @ matrix @ diag(by_column), for an ndarray or a CSR array."""
    if isinstance(matrix, np.ndarray):
        return matrix * by_column if by_row is None else matrix * by_column * by_row[:, None]
    data = matrix.data * by_column[matrix.indices]
    if by_row is not None:
        data *= np.repeat(by_row, np.diff(matrix.indptr))
    return with_entries(matrix, data)


def with_entries(pattern: Matrix, data: Vector) -> Matrix:
    """A CSR array that shares another's pattern, without the cost of checking it again."""
    matrix = copy.copy(pattern)
    matrix.data = data
    return matrix


def same_pattern(matrix: Matrix, other: Matrix | None) -> bool:
    """Whether two CSR arrays store the same entries."""
    if other is None or matrix.indices is other.indices:
        return other is not None
    return np.array_equal(matrix.indptr, other.indptr) and np.array_equal(
        matrix.indices, other.indices
    )


def irregular(size: int, seed: int = 0) -> Vector:
    """A fixed vector in (-1, 1) with no zeros or symmetry, so that every solve is repeatable."""
    if size <= len(_FIRST_IRREGULAR) and not seed:
        return _FIRST_IRREGULAR[:size].copy()
    return _irregular(size, seed)


def _irregular(size: int, seed: int) -> Vector:
    phase = np.arange(1.0, size + 1) ** 2 * 0.6180339887498949 * (seed + 1) + 0.37 * seed
    return (0.25 + 0.75 * (phase % 1)) * np.where(phase * 7.3 % 1 < 0.5, 1.0, -1.0)


_FIRST_IRREGULAR = _irregular(256, 0)


def refuse_if_too_large(rows: int, columns: int, what: str, instead: str) -> None:
    if rows * columns > MOST_DENSE_ENTRIES:
        raise ValueError(
            f"{what} needs a dense {rows} x {columns} array, and the limit is "
            f"{MOST_DENSE_ENTRIES:,} entries. {instead}"
        )


def norm(vector: Vector) -> np.float64:
    """The 2-norm, without the overhead of NumPy's."""
    return np.sqrt(vector.dot(vector))
