"""The moves that keep the active constraints, on which a minimum's curvature is measured."""

from __future__ import annotations

import numpy as np
from scipy.linalg import svd

from .._arrays import Vector

DEPENDENT = 1e-7  # the singular value of unit normals below which they repeat each other


def null_space(normals: Vector) -> Vector:
    """Orthonormal columns that span the moves at right angles to every row of `normals`.

    A variable that the rows hold by themselves, as a bound does, has a row of exact zeros.
    """
    is_single = np.count_nonzero(normals, axis=1) == 1
    is_free = ~normals[is_single].any(axis=0)
    rest = normals[~is_single][:, is_free]
    rest = rest[rest.any(axis=1)]
    within = np.eye(rest.shape[1])
    if len(rest):
        rest = rest / abs(rest).max(axis=1, keepdims=True)
        _, values, vectors = svd(rest, len(rest) < rest.shape[1], lapack_driver="gesvd")
        within = vectors[np.count_nonzero(values > DEPENDENT * values[0]) :].T
    basis = np.zeros((normals.shape[1], within.shape[1]))
    basis[is_free] = within
    return basis
