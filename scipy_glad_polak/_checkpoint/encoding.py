"""What a function returned, as bytes that run no code when they are read."""

from __future__ import annotations

import io

import numpy as np
from scipy import sparse

from .._arrays import Matrix

OPERATOR = b"operator"  # stands for a `LinearOperator`, whose products are recorded one by one
ROUNDING = 1e-12  # relative; a sum may be taken in another order when it is run again
SCATTER = 10.0  # times the change between repeated calls: a greater one is no noise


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


def is_within_scatter(first: bytes, second: bytes, repeats: list[tuple[bytes, bytes]]) -> bool:
    """Whether two results differ only where, and about as much as, pairs of repeated ones do."""
    change = _change(first, second)
    scatters = [own for own in (_change(*pair) for pair in repeats) if own is not None]
    if change is None or not scatters or any(own.shape != change.shape for own in scatters):
        return False
    scatter = sum(scatters[1:], scatters[0]) / len(scatters)
    is_noisy = scatter > 0
    if change.sum() > (change * is_noisy).sum() * (1 + ROUNDING):
        return False
    return bool(change.sum() <= SCATTER * scatter.sum())


def _change(first: bytes, second: bytes) -> Matrix:
    """The size of each entry's change; None unless both are finite arrays of one shape."""
    if OPERATOR in (first, second):
        return None
    a, b = decode(first), decode(second)
    if a.shape != b.shape or sparse.issparse(a) != sparse.issparse(b):
        return None
    with np.errstate(invalid="ignore"):
        change = abs(a - b)
    return change if np.isfinite(change.sum()) else None
