"""The tangent planes of the pieces, as cuts at the present point.

An inequality whose slope differs between the pieces has cuts of its own, so that a step keeps to
all its sides. The other rows go with f, in one Lagrangian.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._arrays import Indices, Mask, Vector, dense
from ..._scaling.point import Point
from ..iterate import Iterate

SAME_SLOPE = 1e-5  # in the method's units; differences on one piece agree so well


class Planes(NamedTuple):
    slopes: Vector  # a row's point out of its nearer limit
    errors: Vector  # by how much each misses its function here
    rows: Indices  # -1 for the objective's
    pieces: Indices

    def ridges(self, here: Point, is_used: Mask, is_active: Mask) -> Vector:
        """The differences between the slopes that meet here, among the cuts of each function."""
        ridges, n = [], len(here.x)
        for row in np.unique(self.rows[is_used]):
            meeting = self.slopes[is_used & (self.rows == row)]
            first = meeting[0]
            if row >= 0 and is_active[row]:
                first = dense(here.jacobian[[row - n]])[0] * here.sides()[row]
            ridges.append(meeting - first)
        stacked = np.concatenate(ridges)
        return stacked[stacked.any(axis=1)]


def planes_at(iterate: Iterate, pieces: list[Point], hessian: Vector, locality: float) -> Planes:
    """The error of a cut is at least `locality` times its squared distance."""
    here, n = iterate.point, len(iterate.point.x)
    moves = here.x - np.array([piece.x for piece in pieces])
    least = locality * np.vecdot(moves, moves)
    rises = here.levels() - np.array([piece.levels() for piece in pieces])
    normals = np.array([dense(piece.jacobian) for piece in pieces])
    differs = abs(normals - dense(here.jacobian)).max(axis=2) > SAME_SLOPE
    is_broken = np.array([piece.overshoot > 0 for piece in pieces]).any(axis=0)
    may_bind = here.frame.limits.is_inequality & (is_broken | (iterate.multipliers != 0))
    piece, constraint = (differs & may_bind[n:]).nonzero()
    row, normals = n + constraint, normals[piece, constraint]
    row_errors = abs(rises[piece, row] - np.vecdot(normals, moves[piece]))
    row_errors = np.maximum(row_errors, least[piece] / np.maximum(abs(iterate.multipliers[row]), 1))

    y = iterate.multipliers.copy()
    # The Hessian carries the Lagrangian's slopes here, unless it includes rows that are left out.
    bends = 0 * moves if np.count_nonzero(y[row]) else moves.dot(hessian)
    y[row] = 0.0
    slopes = np.array([own.residual(y) for own in pieces])
    falls = here.f - np.array([own.f for own in pieces]) + rises.dot(y)
    errors = abs(falls - np.vecdot(slopes + bends / 2, moves))
    slopes += bends - here.transpose.dot(y)
    return Planes(
        np.concatenate((slopes, normals * here.sides()[row, None])),
        np.concatenate((np.maximum(errors, least), row_errors)),
        np.concatenate((np.full(len(pieces), -1), row)),
        np.concatenate((np.arange(len(pieces)), piece)),
    )
