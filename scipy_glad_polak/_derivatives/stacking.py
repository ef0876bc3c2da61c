"""Stack the functions' Jacobians into one, densely or sparsely."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from .._arguments.functions import Function
from .._arrays import Matrix, Vector, same_pattern, with_entries

Blocks = list[tuple[Function, slice]]
# Jacobians by function. One that is left out is constant: a linear function's matrix, or zero.
Parts = dict[Function, Matrix]


class DenseStack:
    def __init__(self, blocks: Blocks, n: int, constants: Parts) -> None:
        self.blocks = dict(blocks)
        end = blocks[-1][1].stop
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
        self.objective = blocks[0][0]
        self.defaults = {
            f: _csr_arrays(constants.get(f, sparse.csr_array((f.size, n)))) for f, _ in blocks
        }
        self.last = sparse.eye_array(n, format="csr")
        self.identity = _csr_arrays(self.last)

    def __call__(self, parts: Parts) -> Matrix:
        pieces = self.defaults | {f: _csr_arrays(part) for f, part in parts.items()}
        # The gradient keeps its zeros, which come and go.
        ones, columns, _ = self.identity
        pieces[self.objective] = np.ravel(parts.get(self.objective, 0 * ones)), columns, [len(ones)]
        data, indices, counts = map(
            np.concatenate, zip(*pieces.values(), self.identity, strict=True)
        )
        starts = np.append(0, counts).cumsum(dtype=np.int32)
        jacobian = sparse.csr_array((data, indices.astype(np.int32), starts))
        if same_pattern(jacobian, self.last):
            jacobian = with_entries(self.last, data)
        self.last = jacobian
        return jacobian


def _csr_arrays(part: Matrix) -> tuple[Vector, Any, Any]:
    """The entries, their columns, and how many each row has."""
    if isinstance(part, np.ndarray):
        row, column = part.nonzero()
        return part[row, column], column, np.bincount(row, minlength=len(part))
    return part.data, part.indices, np.diff(part.indptr)
