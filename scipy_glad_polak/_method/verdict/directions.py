"""The rays on which a lower point could hide from the first derivatives."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..._arrays import Vector, dense, irregular, largest
from ..._linalg.subspaces import INDEPENDENT, null_space
from ..oracle import INACTIVE_SLACK
from ..subproblem import Step
from .evidence import Evidence
from .rays import Ray, extent_of, growing

MARGIN = 4.0  # a ray begins where it promises this many times a material gain
OFF_A_CORNER = (1e-3, 1e-8)  # the first distance; the shorter if another limit is in the way
FIRST_POLL = 1e-4  # a distance
PULL = 10.0  # of f on a move off one row, in such moves
MOST_IDLE = 6  # variables
IDLE = 1e-6  # the share of the variation that such a variable's forces make over its length
IDLE_ERRORS = 100.0  # or its forces are within so many of its slope's errors
DEAD = 1e-20  # a share that is far below what rounding leaves of a slope at a minimum
PATHS = tuple(4.0**k for k in range(10))  # the multiples of a path by which it is continued
WAY_BACK = (0.5, 0.9, 0.999, 1.0)  # the shares of a variable's travel at which a plateau may end


def to_the_best(evidence: Evidence, material: float) -> Iterator[Ray]:
    """Steps that passed a lower point have followed biased slopes, or noise."""
    here = evidence.point
    best = evidence.history.best_below(here.sample.values.item(0) - MARGIN * material)
    if best is not None:
        yield Ray(best.sample.x / here.frame.unit - here.x, [1.0], math.inf)


def downhill(evidence: Evidence, step: Step, material: float) -> Iterator[Ray]:
    """Along Newton's step and the steepest descent. They leave poles and false curvature.

    Which descent is steepest depends on the lengths, and noise can make measured ones too short.
    """
    oracle = evidence.oracle
    here, active = step.origin, evidence.held
    directions = [step.direction, -oracle.algebra.projector(here.jacobian, active)(step.residual)]
    if evidence.near.sizes.is_noisy:
        stretch = evidence.extents / here.frame.unit
        project = oracle.projector(here, active, stretch)
        directions.append(-stretch * project(stretch * step.residual))
    for direction in directions:
        slope = -step.residual.dot(direction) * step.origin.frame.objective
        if slope > MARGIN * material * extent_of(evidence, direction):
            yield growing(evidence, direction, MARGIN * material / slope)


def onwards(evidence: Evidence) -> Iterator[Ray]:
    """On along the path of the last 1, 2, 4, ... steps: Hooke and Jeeves's pattern move.

    Two points on the floor of a narrow valley show its direction better than noisy curvature does.
    """
    here, recent = evidence.point, evidence.history.recent
    for power in range(len(recent).bit_length() + 1 if recent else 0):
        earlier = recent[-min(2**power, len(recent))]
        path = (here.sample.x - earlier.x) / here.frame.unit
        yield Ray(path, PATHS, math.inf)


def off_plateaus(evidence: Evidence) -> Iterator[Ray]:
    """Back towards the start, as for a rate whose exponential has died."""
    effects = evidence.terms * evidence.extents
    is_dead = evidence.unbalanced() | ((effects > 0) & (effects < DEAD * evidence.variation))
    if not np.count_nonzero(is_dead):
        return
    way_back = (evidence.start.x - evidence.sample.x) * is_dead
    moves, (dead,) = [way_back], is_dead.nonzero()
    if 1 < len(dead) <= MOST_IDLE:  # some of them may be at their true minimum
        moves += [way_back * np.eye(1, len(way_back), j)[0] for j in dead]
    for move in filter(evidence.is_apart, moves):
        yield Ray(move / evidence.point.frame.unit, WAY_BACK)


def off_corners(evidence: Evidence) -> Iterator[Ray]:
    """Off several limits at once. A product is flat along every edge from the origin."""
    oracle, here = evidence.oracle, evidence.point
    is_on = oracle.limits.is_inequality & (here.overshoot > -INACTIVE_SLACK)
    if np.count_nonzero(is_on) < 2:
        return
    is_weak = is_on & ~evidence.held
    uneven = here.sides() * abs(irregular(len(is_on)))  # so that equal variables part
    # The differences of a root even point uphill along each edge.
    for is_left in [is_weak] if oracle.are_exact else [is_weak, is_on]:
        for distance in OFF_A_CORNER if np.count_nonzero(is_left) else ():
            direction = _off_limits(evidence, uneven * is_left, distance)
            if direction is not None:
                yield growing(evidence, direction, distance)
                break


def in_all_directions(evidence: Evidence) -> Iterator[Ray]:
    """Both ways along the active rows, and off each inequality. Together they span every move."""
    oracle, here = evidence.oracle, evidence.point
    active, n = evidence.held, len(here.x)
    normals = np.vstack((np.eye(n), dense(here.jacobian)))[active]
    for direction in null_space(normals, INDEPENDENT):
        yield growing(evidence, direction, FIRST_POLL)
        yield growing(evidence, -direction, FIRST_POLL)
    pull = -PULL * here.gradient / (largest(here.gradient) or 1.0)  # keeps to the other rows
    for row in (active & oracle.limits.is_inequality).nonzero()[0].tolist():
        sides = here.sides() * np.eye(1, len(active), row)[0]
        direction = _off_limits(evidence, sides, FIRST_POLL, pull)
        if direction is not None:
            yield growing(evidence, direction, FIRST_POLL)


def _off_limits(
    evidence: Evidence, sides: Vector, distance: float, pull: Vector | float = 0.0
) -> Vector | None:
    """A direction of which that multiple leaves these rows' limits by as much, and breaks none."""
    here = evidence.point
    below = here.below / distance - np.minimum(sides, 0.0)
    above = here.above / distance - np.maximum(sides, 0.0)
    return evidence.oracle.algebra.shortest_step(here.jacobian, below, above, pull)


def along_idle_variables(evidence: Evidence, material: float) -> Iterator[Ray]:
    """Along variables that f hardly feels. Their lengths may be too short for a gain to show."""
    least = IDLE * evidence.variation / evidence.extents + IDLE_ERRORS * evidence.error
    is_idle = evidence.forces < least
    if not np.count_nonzero(is_idle):
        return
    hidden = np.where(is_idle, (evidence.error + IDLE * evidence.residual) * evidence.extents, 0.0)
    reach = math.inf if evidence.near.sizes.is_noisy else 1.0  # noise can hide a slope altogether
    (doubted,) = (hidden > material).nonzero()
    felt = evidence.forces[doubted] / least[doubted]
    for j in doubted[felt.argsort()[:MOST_IDLE]]:
        axis = np.eye(1, len(hidden), j)[0]
        yield growing(evidence, axis, math.inf, reach)
        yield growing(evidence, -axis, math.inf, reach)
