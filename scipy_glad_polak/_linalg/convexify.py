"""Make a dense Hessian positive definite without changing Newton's step near a solution."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from .._arrays import EPS, Vector, largest
from .subspaces import eigen, split_space

FLATTEST = 1e-8  # the least curvature along the active rows, as a share of the gradient
FLATTEST_ACROSS = 1e-4  # and across them, where it does not change the step
MOST_COUPLING = 100.0


def is_convex(hessian: Vector, floor: float) -> bool:
    factor, not_definite = lapack.dpotrf(hessian.T, 1, 0)
    return not not_definite and (pivots := factor.diagonal()).item(pivots.argmin()) ** 2 > floor


def make_convex(hessian: Vector, active: Vector, floor: float) -> tuple[Vector, bool]:
    """Flip eigenvalues along the active rows, then in the Schur complement across them.

    Also says whether there was negative curvature along the active rows.
    """
    basis, free = split_space(active)
    turned = basis.T.dot(hessian).dot(basis)
    size = max(largest(turned.ravel()), FLATTEST_ACROSS)
    explained: Vector | float = 0.0
    is_indefinite = False
    if free:
        values, vectors = eigen(turned[:free, :free])
        is_indefinite = values.item(0) < 0
        values = np.maximum(abs(values), max(floor, 10 * len(basis) * EPS * size))
        turned[:free, :free] = (vectors * values).dot(vectors.T)
    if 0 < free < len(basis):
        # Coupling to a flat direction is cut, as it would take a huge curvature to offset it.
        coupling = turned[free:, :free].dot(vectors)
        strength = np.add.reduce(coupling * coupling) / (MOST_COUPLING * size * values)
        coupling /= np.sqrt(np.maximum(strength, 1.0))
        turned[free:, :free] = coupling.dot(vectors.T)
        turned[:free, free:] = turned[free:, :free].T
        explained = (coupling / values).dot(coupling.T)
    if free < len(basis):
        values, vectors = eigen(turned[free:, free:] - explained)
        values = np.maximum(abs(values), max(FLATTEST_ACROSS, 1e-8 * size))
        turned[free:, free:] = (vectors * values).dot(vectors.T) + explained
    return basis.dot(turned).dot(basis.T), is_indefinite
