"""Give back the length that a shifted Hessian takes from a step.

One shift must outweigh the most negative curvature, so it holds back every direction that bends
less. A few solves with the same factors find the step that the absolute curvatures would give.
"""

from __future__ import annotations

import math

import numpy as np

from .._arrays import Vector, largest
from .saddle import Saddle
from .subspaces import eigen

MOST_SOLVES = 10
FLATTEST = 1e-3  # the least curvature that is believed, as a share of the shift
MOST_GROWTH, MOST_OF_RADIUS = 10.0, 0.5  # of the step; the model is poor where it is not convex
LEAST_GROWTH = 0.5  # a smaller share of the step would not repay another QP
EXHAUSTED = 1e-6  # what is left of a vector that holds no new direction


def proximal_centre(saddle: Saddle, shift: Vector, d: Vector, radius: float) -> Vector | None:
    """The point towards which the shift should pull, in place of 0, where it gave the step d.

    Lanczos's method runs on the shift times the inverse of the factorised matrix. A curvature h
    along the active rows shows there as the eigenvalue shift / (h + shift).
    """
    longest = min(MOST_GROWTH * largest(d), MOST_OF_RADIUS * radius)
    if longest < 2 * largest(d):
        return None
    n, root, right = saddle.n, np.sqrt(shift), np.zeros(saddle.size)
    basis, images = np.empty((2, MOST_SOLVES, n))
    vector, count = root * d, 0
    while count < MOST_SOLVES:
        before = vector.dot(vector)
        for _ in range(2):
            vector = vector - basis[:count].dot(vector).dot(basis[:count])
        if not (left := vector.dot(vector)) > EXHAUSTED**2 * before:
            break
        basis[count] = vector / math.sqrt(left)
        right[:n] = root * basis[count]
        vector = images[count] = root * saddle.solve(right)[:n]
        count += 1
    if not count:
        return None
    basis, images = basis[:count], images[:count]
    values, vectors = eigen(basis.dot(images.T))
    parts, damping = basis.dot(root * d).dot(vectors), FLATTEST
    while damping < 1:
        weights = vectors.dot(parts / (abs(1 - values) + damping * abs(values)))
        added = weights.dot(images) / root
        if added.dot(added) < LEAST_GROWTH**2 * d.dot(d):
            break
        if largest(d + added) <= longest:
            return weights.dot(basis) / root
        damping *= 2
    return None
