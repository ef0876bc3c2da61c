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
        self.defaults = {f: sparse.csr_array(constants.get(f, (f.size, n))) for f, _ in blocks}
        self.identity = sparse.csr_array(sparse.identity(n, format="csr"))
        self.last: Matrix = None

    def __call__(self, parts: Parts) -> Matrix:
        pieces = [_csr_arrays(part) for part in (self.defaults | parts).values()]
        pieces.append(_csr_arrays(self.identity))
        data, indices, counts = (np.concatenate(column) for column in zip(*pieces, strict=True))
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


def _csr_arrays(part: Matrix) -> tuple[Vector, Any, Any]:
    """The entries, their columns, and how many each row has."""
    if isinstance(part, np.ndarray):
        rows, n = part.shape
        if rows == 1:  # keep the zeros of a gradient, which come and go
            return part[0], np.arange(n, dtype=np.int32), np.array([n], np.int32)
        part = sparse.csr_array(part)
    return (
        part.data,
        part.indices.astype(np.int32, copy=False),
        np.diff(part.indptr).astype(np.int32),
    )
