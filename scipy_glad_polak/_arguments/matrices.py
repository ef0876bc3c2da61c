"""Matrices in any library's form, as C-ordered float64 arrays or SciPy's CSR arrays."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from .._arrays import Matrix
from .variables import real_array


def real_matrix(value: Any, name: str) -> Matrix:
    """A float64 copy of `value` that is sparse if it was, or an error that names it.

    Other libraries' types are known by their attributes, so that none has to be imported.
    """
    if hasattr(value, "to_bcoo"):  # JAX's BCSR
        value = value.to_bcoo()
    if hasattr(value, "update_layout"):  # JAX's BCOO
        value = _from_bcoo(value)
    convert = getattr(value, "tocsr", None) or getattr(value, "tocsc", None)
    if convert is None:
        return real_array(value, name)
    if getattr(value, "ndim", 2) != 2:
        return real_array(value.todense(), name)
    matrix = sparse.csr_array(convert(), copy=True)
    if matrix.dtype != float:
        matrix.data = real_array(matrix.data, name)
    matrix.sum_duplicates()
    return matrix


def _from_bcoo(value: Any) -> Any:
    if value.ndim != 2:
        return value.todense()
    if value.n_batch or value.n_dense:
        value = value.update_layout(n_batch=0, n_dense=0)
    data, indices = np.asarray(value.data), np.asarray(value.indices)
    is_entry = (indices < value.shape).all(axis=1)  # JAX pads with indices out of range
    return sparse.coo_array((data[is_entry], tuple(indices[is_entry].T)), value.shape)
