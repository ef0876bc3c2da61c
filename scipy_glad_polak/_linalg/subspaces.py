"""Orthonormal bases, by LAPACK."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from .._arrays import Vector

INDEPENDENT = 3e-7  # the least part of a row, as a share of the longest, that counts as its own


def row_space(rows: Vector) -> Vector:
    """Orthonormal rows that span the given ones."""
    if not len(rows):
        return rows
    factors, _, scalars, _, _ = lapack.dgeqp3(rows.T)
    pivots = abs(factors.diagonal())
    rank = np.count_nonzero(pivots > INDEPENDENT * pivots.item(0))
    if not rank:
        return rows[:0]
    return lapack.dorgqr(factors[:, :rank], scalars[:rank], overwrite_a=True)[0].T


def null_space(rows: Vector, least: float) -> Vector:
    """Orthonormal rows across the given ones, of which parts shorter than `least` do not count."""
    count, n = rows.shape
    if not (count and n):
        return np.eye(n)
    factors, _, scalars, _, _ = lapack.dgeqp3(rows.T)
    rank = np.count_nonzero(abs(factors.diagonal()) > least)
    if rank == n:
        return rows[:0]
    last_axes = np.eye(n, n - int(rank), -int(rank), order="F")
    return lapack.dormqr("L", "N", factors[:, : len(scalars)], scalars, last_axes, 64 * n)[0].T


def split_space(rows: Vector) -> tuple[Vector, int]:
    """An orthonormal basis whose first columns span the rows' null space, and their number."""
    n = rows.shape[1]
    if not len(rows):
        return np.eye(n), n
    # QR with pivoting takes a third of the time of an eigendecomposition.
    factors, _, scalars, _, _ = lapack.dgeqp3(rows.T)
    pivots, reflectors = abs(factors.diagonal()), np.zeros((n, n), order="F")
    reflectors[:, : len(scalars)] = factors[:, :n]
    basis = lapack.dorgqr(reflectors, scalars, overwrite_a=True)[0]
    return basis[:, ::-1].copy(), n - int(np.count_nonzero(pivots > INDEPENDENT * pivots.item(0)))


def eigen(matrix: Vector) -> tuple[Vector, Vector]:
    """Rising eigenvalues, and their vectors. All are NaN if LAPACK's iteration fails."""
    values, vectors, failed = (lapack.dsyev if len(matrix) < 30 else lapack.dsyevd)(matrix.T)
    return (values * np.nan, vectors * np.nan) if failed else (values, vectors)
