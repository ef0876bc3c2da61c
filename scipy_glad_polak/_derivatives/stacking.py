"""Stack the functions' Jacobians into one, densely or sparsely."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from .._arguments.functions import Function
from .._arrays import Matrix, Vector

Blocks = list[tuple[Function, slice]]
# Jacobians by function. One that is left out is constant: a linear function's matrix, or zero.
Parts = dict[Function, Matrix]


class DenseStack:
    def __init__(self, blocks: Blocks, n: int, constants: Parts) -> None:
        self.blocks, end = dict(blocks), blocks[-1][1].stop
        self.template = np.zeros((end + n, n))
        self.template.ravel()[end * n :: n + 1] = 1.0
        if constants:
            self.template = self(constants)

    def __call__(self, parts: Parts) -> Vector:
        jacobian = self.template.copy()
        for function, part in parts.items():
            jacobian[self.blocks[function]] = part if type(part) is np.ndarray else part.toarray()
        return jacobian


class SparseStack:
    """Gives CSR arrays that share their index arrays for as long as the pattern stays the same."""

    def __init__(self, blocks: Blocks, n: int, constants: Parts) -> None:
        self.shape = blocks[-1][1].stop + n, n
        self.objective = blocks[0][0]
        self.defaults: dict[Function, Any] = {f: _no_entries(f.size) for f, _ in blocks}
        self.defaults.update((f, _csr_arrays(matrix)) for f, matrix in constants.items())
        self.columns = np.arange(n, dtype=np.int32)
        self.last: Matrix = None

    def __call__(self, parts: Parts) -> Matrix:
        n = len(self.columns)
        pieces = self.defaults | {
            f: _csr_arrays(p) for f, p in parts.items() if f is not self.objective
        }
        # The gradient keeps its zeros, which come and go.
        gradient = parts[self.objective][0] if self.objective in parts else np.zeros(n)
        pieces[self.objective] = gradient, self.columns, [n]
        identity = np.ones(n), self.columns, np.ones(n, np.int32)
        data, indices, counts = map(np.concatenate, zip(*pieces.values(), identity, strict=True))
        starts = np.concatenate(([0], counts), dtype=np.int32).cumsum(dtype=np.int32)
        last = self.last
        if (
            last is not None
            and np.array_equal(starts, last[1])
            and np.array_equal(indices, last[0])
        ):
            indices, starts = last
        self.last = indices, starts
        jacobian = sparse.csr_array((data, indices, starts), shape=self.shape)
        jacobian.indices, jacobian.indptr = self.last
        return jacobian


def _no_entries(rows: int) -> tuple[Vector, Any, Any]:
    return np.zeros(0), np.zeros(0, np.int32), np.zeros(rows, np.int32)


def _csr_arrays(part: Matrix) -> tuple[Vector, Any, Any]:
    """The entries, their columns, and how many each row has."""
    if isinstance(part, np.ndarray):
        row, column = part.nonzero()
        return part[row, column], column.astype(np.int32), np.bincount(row, minlength=len(part))
    return part.data, part.indices.astype(np.int32, copy=False), np.diff(part.indptr)
