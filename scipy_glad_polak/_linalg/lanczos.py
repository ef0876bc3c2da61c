"""Lanczos's method: the curvatures of a symmetric operator along a subspace, from few products."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._arrays import Vector, irregular, peak
from .algebra import Operator
from .subspaces import eigen

EXHAUSTED = 1e-5  # what is left of a vector that holds no new direction
CLEAN = 0.1  # if more is left of a vector, one projection has removed the rest to rounding


class Curvatures(NamedTuple):
    """Orthonormal directions as rows, the operator's product with each, and its rising values."""

    basis: Vector
    images: Vector
    values: Vector
    stopped_early: bool = False


def lanczos(
    product: Operator,
    project: Operator,
    start: Vector,
    most: int,
    enough: Vector | float | None = None,
) -> Curvatures:
    """Explore the range of `project` from `start`, until it or the products run out.

    These are also the steps of conjugate gradients for the right-hand side `start`. It stops early
    if every curvature is positive and no entry of their residual is above `enough`. That residual
    keeps all of the start's part along any curvature that is not positive.
    """
    n = len(start)
    basis, images = np.empty((2, min(most, n), n))
    count, stopped_early = 0, False
    vector, pivot, residual = start, math.inf, 1.0
    while count < len(basis):
        fresh, length = _new_part(vector, basis[:count], project)
        residual *= length / pivot if count else length
        if not length:  # the products have spanned an invariant subspace, so begin another
            fresh, other_length = _new_part(irregular(n, count + 1), basis[:count], project)
            if not other_length:
                break
        if count and enough is not None and pivot > 0 and peak(residual * abs(fresh) - enough) <= 0:
            stopped_early = True
            break
        vector = product(fresh)
        curvature = float(vector.dot(fresh))
        if not math.isfinite(curvature):
            break
        basis[count], images[count] = fresh, vector
        count += 1
        if pivot > 0:  # of the tridiagonal matrix's factors; once negative, it stays so
            pivot = (curvature - length * length / pivot) or -1.0
    basis, images = basis[:count], images[:count]
    if not count:
        return Curvatures(basis, images, np.zeros(0))
    inner = basis.dot(images.T)
    values, vectors = eigen((inner + inner.T) / 2)
    return Curvatures(vectors.T.dot(basis), vectors.T.dot(images), values, stopped_early)


def _new_part(vector: Vector, basis: Vector, project: Operator) -> tuple[Vector, float]:
    """The direction and length of what the basis does not span; 0 if that is nothing."""
    whole = length = math.sqrt(vector.dot(vector))
    for _ in range(2):
        vector = project(vector - basis.dot(vector).dot(basis))
        length = math.sqrt(vector.dot(vector))
        if length > CLEAN * whole:
            break
    return (vector / length, length) if length > EXHAUSTED * whole else (vector, 0.0)
