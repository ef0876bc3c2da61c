"""Corrections of low rank to a Hessian, in whichever storage it has."""

from __future__ import annotations

import numpy as np

from .._arrays import Matrix, Vector


def plus_symmetric(hessian: Matrix, left: Vector, right: Vector) -> Matrix:
    """hessian + left' right + right' left."""
    if isinstance(hessian, np.ndarray):
        half = left.T.dot(right)
        return hessian + half + half.T
    return hessian + (lambda v: left.dot(v).dot(right) + right.dot(v).dot(left))
