"""Follow a ray from the candidate, along the constraints, in search of a lower point."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..._arrays import Vector, largest, peak
from ..._scaling.point import Point
from .evidence import Evidence

GROWTH = 16.0  # of one distance over the last
MOST_DISTANCES = 14
FARTHEST_START = 0.05  # in lengths
RISE_IF_NOISY = 4.0  # in material changes
MOST_PROJECTIONS = 6
PROJECTED = 1e-12  # a smaller distance from the constraints is rounding
PULL = 4.0  # of f on a projection, in distances from the constraints
VIOLATION_PRICE = 1e3  # of one that the projections leave


class Ray(NamedTuple):
    direction: Vector  # in the method's units
    distances: Iterable[float]  # the multiples of it to try
    reach: float = 1.0  # in lengths; it goes farther only while f falls


class Seen(NamedTuple):
    lowest: Point | None  # if f fell materially
    is_level: bool  # whether f is as low some way off


def extent_of(evidence: Evidence, direction: Vector) -> float:
    """In lengths."""
    return largest(direction * evidence.point.frame.unit / evidence.extents)


def growing(evidence: Evidence, direction: Vector, first: float, reach: float = 1.0) -> Ray:
    """A ray that begins at the multiple `first`, but not far out."""
    first = min(first, FARTHEST_START / (extent_of(evidence, direction) or 1.0))
    return Ray(direction, first * GROWTH ** np.arange(MOST_DISTANCES), reach)


def follow(evidence: Evidence, ray: Ray, material: float) -> Seen:
    """Go on until f rises by more than `material`, or by several times that under noise."""
    oracle, here, y = evidence.oracle, evidence.point, evidence.iterate.multipliers

    def mended(point: Point) -> float:
        """To first order, f once the broken constraints hold again."""
        return point.f + float(y.dot(point.excess()))

    least, lowest, is_level = mended(here), None, False
    margin = material / here.frame.objective
    # The steps chose the candidate for its low value, so its neighbours' noise looks like a rise.
    rise = margin * (RISE_IF_NOISY if evidence.near.sizes.is_noisy else 1.0)
    last, extent = here.x, extent_of(evidence, ray.direction)
    for distance in ray.distances:
        if lowest is None and distance * extent > ray.reach:
            break
        trial = _projected(evidence, here.x + distance * ray.direction, least, rise)
        value = mended(trial)
        if not value <= least + rise or np.array_equal(trial.x, last):
            break
        last = trial.x
        price = VIOLATION_PRICE * max(
            trial.violation - here.violation - oracle.row_noise(here), 0.0
        )
        if value + price < least - margin:
            least, lowest = value, trial
        if max(price, value - least) <= margin and evidence.is_apart(
            trial.sample.x - here.sample.x
        ):
            is_level = True
    return Seen(lowest, is_level)


def _projected(evidence: Evidence, x: Vector, least: float, margin: float) -> Point:
    """The point at x, moved back onto the constraints unless its Lagrangian is above `least`."""
    oracle, here, y = evidence.oracle, evidence.point, evidence.iterate.multipliers
    before = math.inf
    for _ in range(MOST_PROJECTIONS):
        point = oracle.evaluate(here, x)
        slacks = point.slacks_of(y)
        lagrangian = point.f - abs(y).dot(slacks)
        if lagrangian == here.f or not lagrangian <= least + margin:  # a constant f cannot gain
            break
        active, distance = evidence.held, point.violation
        if point.f > least - margin:  # the gain may lie in the slack that the ray has opened
            distance = max(distance, peak((slacks - here.slacks_of(y)) * (active & (y != 0))))
        if not here.violation + PROJECTED < distance < before / 2:
            break
        pull = here.transpose.dot(y * active)  # takes up that slack
        pull *= PULL / (largest(pull) or 1.0)
        below, above = point.below / distance, point.above / distance
        step = oracle.algebra.shortest_step(here.jacobian, below, above, pull)
        if step is None:
            break
        x, before = point.x + distance * step, distance
    return point
