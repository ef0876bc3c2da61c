"""Sparse derivatives, whose patterns asdex finds and colours.

asdex is slow to import, so that is left until a problem needs it.
"""

from __future__ import annotations

import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from .._arrays import Indices, Matrix, Vector
from .jax_compile import BATCH, Function, compiled, reverse

# Columns that are sampled to judge a matrix. The fullest two are not counted: a variable that
# enters every row, such as a free final time, does not make a matrix dense.
SAMPLES, OUTLIERS = 64, 2
# asdex holds a pattern in Python's sets, so it is asked only for a matrix with no more than this
# share of its entries filled, and no more than this many entries for each row and column.
MOST_FILL, MOST_PER_LINE = 0.2, 100


def looks_sparse(rows: Function, x: Vector, weights: Vector) -> tuple[bool, ...]:
    """Whether the Jacobian, and the Hessian, have few entries in a sample of their columns."""

    def count(x: Any, weights: Any, column: Any) -> Any:
        def values_and_gradient(x: Any) -> Any:
            values, pull_back = jax.vjp(rows, x)
            return values, pull_back(weights)[0]

        # NaN reaches the entries that are zero only by chance, too.
        direction = jnp.where(jnp.arange(len(x)) == column, jnp.nan, 0.0)
        images = jax.jvp(values_and_gradient, (x,), (direction,))[1]
        return jnp.array([jnp.isnan(image).sum() for image in images])

    n = len(x)
    # Drawn with a fixed seed, since even spacing could fall in step with the problem's layout.
    columns = np.random.default_rng(0).choice(n, min(SAMPLES, n), replace=False)
    with jax.debug_nans(False):
        counter = compiled(count, x, weights, columns[0])
        counts = np.sort([counter(x, weights, column) for column in columns], axis=0)
    entries = n * counts[:-OUTLIERS].mean(axis=0)
    heights = np.array([len(weights), n])
    return tuple(entries <= np.minimum(MOST_FILL * heights * n, MOST_PER_LINE * (heights + n)))


def jacobian(rows: Function, x: Vector, weights: Vector) -> Function:
    """Coloured passes give the Jacobian, but for the longest rows, which get a pass each."""
    import asdex

    pattern = asdex.jacobian_sparsity(rows, x)
    mode, long_rows = _plan(pattern.rows, pattern.cols, pattern.shape)
    is_long = np.isin(pattern.rows, long_rows)
    short = asdex.SparsityPattern.from_coo(
        pattern.rows[~is_long], pattern.cols[~is_long], pattern.shape
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", asdex.DenseColoringWarning)
        colouring = asdex.jacobian_coloring_from_sparsity(short, mode=mode)
    compress = asdex.compressed_jacobian_from_coloring(rows, colouring, chunk_size=BATCH)
    in_long_rows = np.searchsorted(long_rows, pattern.rows[is_long]), pattern.cols[is_long]

    def entries(x: Any) -> Any:
        coloured = asdex.decompress_data(compress(x), colouring)
        if not len(long_rows):
            return coloured
        return jnp.concatenate([coloured, reverse(rows, x, long_rows)[in_long_rows]])

    order = np.argsort(is_long, kind="stable")
    return _as_csr(compiled(entries, x), pattern.rows[order], pattern.cols[order], pattern.shape)


def _plan(rows: Indices, columns: Indices, shape: tuple[int, int]) -> tuple[str, Indices]:
    """The mode, and the rows to leave out of the colouring, that promise the fewest passes.

    Columns need as many colours as the longest row has entries, and rows as the longest column.
    """
    lengths = np.bincount(rows, minlength=shape[0])
    longest_first = np.argsort(-lengths)
    passes = np.arange(shape[0]) + lengths[longest_first]
    if np.bincount(columns, minlength=1).max() < passes.min():
        return "rev", longest_first[:0]
    return "fwd", np.sort(longest_first[: passes.argmin()])


def hessian(rows: Function, x: Vector, weights: Vector) -> Function:
    """The weighted sum of the rows' Hessians, as a function of x and the weights."""
    import asdex

    def weighted(x: Any, weights: Any) -> Any:
        return jnp.sum(weights * rows(x))

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", asdex.DenseColoringWarning)
        colouring = asdex.hessian_coloring(weighted, x, weights)
    compress = asdex.compressed_hessian_from_coloring(weighted, colouring, chunk_size=BATCH)
    entries = compiled(lambda *at: asdex.decompress_data(compress(*at), colouring), x, weights)
    pattern = colouring.sparsity
    return _as_csr(entries, pattern.rows, pattern.cols, pattern.shape)


def _as_csr(entries: Function, rows: Indices, columns: Indices, shape: tuple[int, int]) -> Function:
    layout = sparse.csr_array((np.arange(len(rows)), (rows, columns)), shape=shape)

    def matrix(*at: Vector) -> Matrix:
        data = entries(*at)[layout.data]
        return sparse.csr_array((data, layout.indices, layout.indptr), shape=shape)

    return matrix
