"""What a function returned, as bytes that run no code when they are read."""

from __future__ import annotations

import io

import numpy as np
from scipy import sparse

from .._arrays import Matrix

OPERATOR = b"operator"  # stands for a `LinearOperator`, whose products are recorded one by one
ROUNDING = 1e-12  # relative; a sum may be taken in another order when it is run again


def encode(value: Matrix) -> bytes:
    """An array in NumPy's format, or a sparse one in SciPy's."""
    buffer = io.BytesIO()
    if sparse.issparse(value):
        sparse.save_npz(buffer, value, compressed=False)
    else:
        np.save(buffer, value, allow_pickle=False)
    return buffer.getvalue()


def decode(blob: bytes) -> Matrix:
    try:
        if blob.startswith(np.lib.format.MAGIC_PREFIX):
            return np.load(io.BytesIO(blob), allow_pickle=False)
        matrix = sparse.csr_array(sparse.load_npz(io.BytesIO(blob)))
        matrix.check_format()
    except Exception as error:
        raise ValueError(f"The file of `checkpoint` is damaged: {error}") from error
    return matrix


def agree(first: bytes, second: bytes) -> bool:
    """Whether two results of one call are the same but for rounding."""
    if first == second or OPERATOR in (first, second):
        return first == second
    a, b = decode(first), decode(second)
    if a.shape != b.shape or sparse.issparse(a) != sparse.issparse(b):
        return False
    if sparse.issparse(a):
        return bool((abs(a - b) - ROUNDING * abs(b)).max() <= 0)
    return bool(np.allclose(a, b, rtol=ROUNDING, atol=0, equal_nan=True))
