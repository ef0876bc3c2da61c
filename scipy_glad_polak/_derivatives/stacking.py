"""Stack the functions' Jacobians into one, densely or sparsely. The first row is f's gradient."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from .._arrays import Matrix, Vector, same_pattern, with_entries
from .._problem.given import Parts
from .._problem.problem import Problem
from .._problem.sample import Sample


class DenseStack:
    """A part that is left out is constant: a linear function's matrix, or zero."""

    def __init__(self, problem: Problem, constants: Parts) -> None:
        self._blocks = dict(problem.blocks)
        self._of_objective = problem.blocks[0][1]
        self._template = np.zeros((problem.value_count, problem.n))
        self._fill(self._template, constants)

    def __call__(self, parts: Parts, sample: Sample) -> Vector:
        jacobian = self._template.copy()
        self._fill(jacobian, parts)
        if sample.outer is not None:
            jacobian[0] = sample.outer.slopes.dot(jacobian[self._of_objective])
        return jacobian

    def _fill(self, jacobian: Vector, parts: Parts) -> None:
        for function, part in parts.items():
            jacobian[self._blocks[function]] = part if type(part) is np.ndarray else part.toarray()


class SparseStack:
    """Gives CSR arrays that share their index arrays for as long as the pattern stays the same."""

    def __init__(self, problem: Problem, constants: Parts) -> None:
        self._objective = problem.objective
        self._n = n = problem.n
        in_order = [*problem.constraints, *([] if problem.outer is None else [problem.objective])]
        self._defaults = {
            f: _csr_arrays(constants.get(f, sparse.csr_array((f.size, n)))) for f in in_order
        }
        self._last: Matrix = None

    def __call__(self, parts: Parts, sample: Sample) -> Matrix:
        n, own = self._n, parts.get(self._objective)
        if own is None:
            gradient = np.zeros(n)
        else:
            gradient = own.ravel() if sample.outer is None else own.T.dot(sample.outer.slopes)
        # The gradient keeps its zeros, which come and go.
        pieces = [(gradient, np.arange(n, dtype=np.int32), [n])]
        pieces += [_csr_arrays(parts[f]) if f in parts else d for f, d in self._defaults.items()]
        data, indices, counts = map(np.concatenate, zip(*pieces, strict=True))
        starts = np.append(0, counts).cumsum(dtype=np.int32)
        arrays = data, indices.astype(np.int32, copy=False), starts
        jacobian = sparse.csr_array(arrays, (len(counts), n))
        if same_pattern(jacobian, self._last):
            jacobian = with_entries(self._last, data)
        self._last = jacobian
        return jacobian


def _csr_arrays(part: Matrix) -> tuple[Vector, Any, Any]:
    """The entries, their columns, and how many each row has."""
    if isinstance(part, np.ndarray):
        row, column = part.nonzero()
        return part[row, column], column, np.bincount(row, minlength=len(part))
    return part.data, part.indices, np.diff(part.indptr)
