"""Under noise: the way along a valley's floor, from values that lie far apart.

Differences cannot tell flat directions from one another, since their curvature is below the noise.
Moves along those directions alone can be made long enough to show it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from ..._arrays import Vector
from ..._linalg.subspaces import eigen
from .evidence import Evidence
from .rays import Ray

CLEAR = 1e3  # in budgets: the bend over a move that is long enough
STRETCH, MOST_STRETCHES = 8.0, 6
DISTANCES = tuple(4.0**k for k in range(-2, 8))  # in such moves


def along_the_floor(evidence: Evidence, flattest: Sequence[Vector], budget: float) -> Iterator[Ray]:
    """Along Newton's step and the least curvature of a quadratic through such values."""
    if not flattest:
        return
    found = [_long_move(evidence, direction, budget) for direction in flattest]
    moves, ahead, behind = (np.array(part) for part in zip(*found, strict=True))
    slopes, hessian = (ahead - behind) / 2, np.diag(ahead + behind)
    for i, j in combinations(range(len(moves)), 2):
        hessian[i, j] = hessian[j, i] = evidence.rise(moves[i] + moves[j]) - ahead[i] - ahead[j]
    if not np.isfinite(hessian).all():
        return
    curvatures, axes = eigen(hessian)
    newton = -axes.dot(slopes.dot(axes) / np.maximum(abs(curvatures), budget))
    for combination in (newton, axes[:, 0], -axes[:, 0]):
        yield Ray(combination.dot(moves), DISTANCES, np.inf)


def _long_move(evidence: Evidence, move: Vector, budget: float) -> tuple[Vector, float, float]:
    """The move, stretched until its bend is clear; and the rises along it and against it."""
    ahead, behind = evidence.rise(move), evidence.rise(-move)
    for _ in range(MOST_STRETCHES):
        if not abs(ahead + behind) < CLEAR * budget:
            break
        move = STRETCH * move
        ahead, behind = evidence.rise(move), evidence.rise(-move)
    return move, ahead, behind
