"""The smooth pieces of a Lagrangian with kinks: their tangent planes, and their curvature."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._arrays import EPS, Vector, entries, irregular, largest, peak
from ..._derivatives.interior import off_the_bounds
from ..._linalg.subspaces import eigen
from ..._scaling.point import Point, point_at
from ..oracle import Oracle

OFF_THE_KINK = 0.03  # as a share of the step: the move after which differences cross no kink
LEAST_OFF_THE_KINK, MOST_OFF_THE_KINK = 1e-6, 1e-5  # in units
DIFFERENCE_STEP = EPS**0.5  # in units
ATTEMPTS = 3
MIXED = 0.03  # near the tip of a cone, differences on one piece are off by nearly this share
NOISE_MARGIN = 10.0  # in standard deviations, for each variable


class Curvature(NamedTuple):
    hessian: Vector
    convex_part: Vector
    largest: float  # in size


def with_slopes(oracle: Oracle, point: Point, near: Point, step: float, seed: int) -> Point | None:
    """A point here or close by, relative to the step, with the derivatives of one piece."""
    if oracle.are_exact:
        return oracle.differentiate(point, near)
    if not math.isfinite(point.f):
        return None
    distance = min(max(OFF_THE_KINK * step, LEAST_OFF_THE_KINK), MOST_OFF_THE_KINK)
    for attempt in range(ATTEMPTS):
        piece = off_the_kink(oracle, point, near, distance, ATTEMPTS * seed + attempt)
        if piece is not None and _is_one_piece(oracle, piece):
            return piece
    return None


def _is_one_piece(oracle: Oracle, piece: Point) -> bool:
    """Differences that cross a kink mix the slopes of two pieces, and could certify anything."""
    near, jacobian, n = oracle.near(piece), piece.sample.jacobian, len(piece.x)
    target = near.x + DIFFERENCE_STEP * piece.frame.unit * irregular(n)
    move = target.clip(near.problem.lower, near.problem.upper) - near.x
    (change,) = near.changes_along(move, [1.0])
    allowed = MIXED * abs(jacobian).dot(abs(move)) + NOISE_MARGIN * n * near.noise()
    return peak(abs(change - jacobian.dot(move)) - allowed) <= 0


def off_the_kink(
    oracle: Oracle, point: Point, near: Point, distance: float, seed: int = 0
) -> Point | None:
    """A point close by, with differences too short to cross a kink; if all is finite."""
    frame, x = point.frame, point.sample.x
    move = off_the_bounds(oracle.problem, x, distance * frame.unit * irregular(len(x), seed))
    sample = oracle.problem.evaluate(x + move)
    if not np.isfinite(sample.values).all():
        return None
    sample = oracle.jacobians.one_sided(
        sample, DIFFERENCE_STEP * frame.unit, frame.sizes, near.sample
    )
    return point_at(sample, frame) if np.isfinite(entries(sample.jacobian)).all() else None


def curvature_of(oracle: Oracle, piece: Point, y: Vector) -> Curvature:
    hessian = oracle.hessians.exact(oracle.near(piece), piece.frame.weights(piece.sample, y))
    hessian = np.nan_to_num(piece.frame.hessian(hessian), posinf=0.0, neginf=0.0)
    values, vectors = eigen(hessian)
    return Curvature(hessian, (vectors * np.maximum(values, 0.0)).dot(vectors.T), largest(values))
