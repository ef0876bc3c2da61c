"""Between NumPy's arrays and PyTorch's tensors."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from scipy import sparse

from .._arrays import Matrix, Vector, dense, refuse_if_too_large

Function = Callable[..., Any]

BATCH = 64  # rows that are differentiated together; memory grows with it, and speed hardly does
SMALL = 200  # up to this many rows and columns, a matrix stays dense
MOST_FILL = 0.2  # the share of nonzeros up to which a larger one is stored as sparse


def to_tensor(array: Vector) -> Any:
    """A copy, on the CPU whatever the default device."""
    return torch.from_numpy(np.array(array, float))


def to_array(value: Any) -> Any:
    """The same value with arrays in place of tensors. A sparse matrix stays sparse."""
    if isinstance(value, (list, tuple)):
        return [to_array(item) for item in value]
    if not isinstance(value, torch.Tensor):
        return value
    if value.layout == torch.strided or value.ndim != 2:
        return value.to_dense().numpy(force=True)
    entries = value.to_sparse_coo().coalesce()
    data, indices = to_array(entries.values()), to_array(entries.indices())
    return sparse.csr_array((data, tuple(indices)), shape=tuple(value.shape))


def on_tensors(function: Function, *arrays: Vector) -> Any:
    return to_array(function(*map(to_tensor, arrays)))


def stacked(returned: Any) -> Any:
    """One tensor, from a tensor, a number or a list of them."""
    if isinstance(returned, (list, tuple)) and returned:
        # Joining would hide a part in float32, so such a part sets the type of the whole.
        parts = [stacked(part).reshape(-1) for part in returned]
        floats = [part.dtype for part in parts if part.is_floating_point()]
        return torch.cat(parts).to(min(floats, key=lambda t: t.itemsize, default=torch.float64))
    return returned if isinstance(returned, torch.Tensor) else torch.from_numpy(np.array(returned))


def matrix_of(pull_back: Function, m: int, n: int, name: str) -> Matrix:
    """The m x n matrix whose product with a row vector is `pull_back`, a few rows at a time."""
    if m == 1:
        return to_array(pull_back(to_tensor(np.ones(1)))[0])[None]
    blocks, is_sparse = [np.zeros((0, n))], max(m, n) > SMALL
    for first in range(0, m, BATCH):
        units = to_tensor(np.eye(min(BATCH, m - first), m, first))
        block = to_array(torch.func.vmap(pull_back)(units)[0])
        if is_sparse and np.count_nonzero(block) > MOST_FILL * min(BATCH, m) * n:
            refuse_if_too_large(m, n, name, "Pass a sparse `jac`.")
            is_sparse = False
        blocks.append(sparse.csr_array(block) if is_sparse else block)
    if is_sparse:
        return sparse.vstack([sparse.csr_array(block) for block in blocks], format="csr")
    return np.vstack([dense(block) for block in blocks])
