"""The smooth pieces of a Lagrangian with kinks: their tangent planes, and their curvature."""

from __future__ import annotations

import math

import numpy as np

from ..._arrays import EPS, Vector, entries, irregular, largest, peak
from ..._derivatives.interior import off_the_bounds
from ..._derivatives.jacobians import Jacobians
from ..._derivatives.line import changes_along
from ..._linalg.convexify import eigen
from ..._scaling.scaling import Point
from ..oracle import Oracle

ASIDE = 3e-2  # in units: where one piece's Hessian is found
OFF_THE_KINK = 1e-6, 1e-5  # in units, the range of the move after which differences cross none
STEP = EPS**0.5  # of those differences
ATTEMPTS = 3
MIXED = 0.03  # near the tip of a cone, differences on one piece are off by nearly this share


def with_slopes(oracle: Oracle, point: Point, step: float, seed: int) -> Point | None:
    """A point here or close by, relative to the step, with the derivatives of one piece."""
    if oracle.are_exact:
        return oracle.differentiate(point)
    size = min(max(0.03 * step, OFF_THE_KINK[0]), OFF_THE_KINK[1])
    for attempt in range(ATTEMPTS if math.isfinite(point.f) else 0):
        plane = off_the_kink(oracle, point, size, ATTEMPTS * seed + attempt)
        if plane is not None and _is_one_piece(oracle.jacobians, plane):
            return plane
    return None


def _is_one_piece(jacobians: Jacobians, plane: Point) -> bool:
    """Differences that cross a kink mix the slopes of two pieces, and could certify anything."""
    sample = plane.sample
    n = len(plane.x)
    (change,) = changes_along(jacobians, sample, STEP * plane.scaling.unit * irregular(n), [1.0])
    allowed = MIXED * abs(sample.jacobian).dot(abs(change[-n:])) + 10 * n * jacobians.noise(sample)
    return peak(abs(change - sample.jacobian.dot(change[-n:])) - allowed) <= 0


def off_the_kink(oracle: Oracle, point: Point, size: float, seed: int = 0) -> Point | None:
    """A point close by, with differences too short to cross a kink; if all is finite."""
    unit = point.scaling.unit
    move = off_the_bounds(oracle.problem, point.sample.x, size * unit * irregular(len(unit), seed))
    sample = oracle.problem.evaluate(point.sample.x + move)
    if not np.isfinite(sample.values).all():
        return None
    sample = oracle.jacobians.one_sided(sample, STEP * unit)
    return Point(sample, point.scaling) if np.isfinite(entries(sample.jacobian)).all() else None


def planes_at(
    here: Point, planes: list[Point], y: Vector, hessian: Vector, locality: float
) -> tuple[Vector, Vector]:
    """Each piece's slope here, and how far it lies from the Lagrangian here."""
    moves = here.x - np.array([p.x for p in planes])
    slopes = np.array([p.residual(y) for p in planes])
    falls = np.array([here.f - p.f + y.dot(here.rows - p.rows) for p in planes])
    bends = moves.dot(hessian)
    errors = abs(falls - np.add.reduce((slopes + bends / 2) * moves, 1))
    return slopes + bends, np.maximum(errors, locality * np.add.reduce(moves * moves, 1))


def bending(oracle: Oracle, aside: Point, y: Vector) -> tuple[Vector, float]:
    """The Hessian of the piece at `aside`, made convex; and its largest curvature in size."""
    hessian = oracle.hessians.exact(aside.sample, aside.scaling.weights(y))
    values, vectors = eigen(np.nan_to_num(aside.scaling.hessian(hessian), posinf=0.0, neginf=0.0))
    return (vectors * np.maximum(values, 0.0)).dot(vectors.T), largest(values)
