"""Try to refute a success: follow rays on which a lower point could hide from first derivatives."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..._arrays import Mask, Matrix, Vector, dense, irregular, largest, peak, row_peaks
from ..._linalg.convexify import eigen
from ..._scaling.scaling import Point
from ..iterate import Iterate
from ..measurement.curvature import MOST_PRODUCTS, differenced_product, lanczos, strongly_active
from ..oracle import SLACK, Oracle
from ..subproblem import Step
from .evidence import LOOSE, NEARBY, NOISIEST, Evidence


class Ray(NamedTuple):
    direction: Vector  # in the method's units
    distances: Iterable[float]  # the multiples of it to try
    reach: float = 1.0  # in lengths; it goes farther only while f falls


GROWTH = 16.0  # of one distance over the last
MARGIN = 4.0  # a ray begins where it promises this many times a material gain
MOST_DISTANCES = 14
PROJECTIONS = 6
MOST_FACES = 3  # of the cone of constraints that are active without a multiplier
DEAR = 1e3  # the price of a violation that the projections leave
NEARLY_ACTIVE = 1e-3
MOST_IDLE = 6  # variables
MOST_DIFFERENCED = 8  # products, each of which costs a gradient
MOST_ENTRIES = 100_000  # of the matrix that shows which directions the last steps have spanned
SPANNED = 1e-4  # the least part of a step that counts as a direction of its own
FLAT = 1e-8  # a curvature, as a share of the largest
WAY_BACK = (0.5, 0.9, 0.999, 1.0)  # the shares of a variable's travel at which a plateau may end


def lowest_along(evidence: Evidence, ray: Ray, material: float) -> Iterate | None:
    """Go on until f rises. Gives the lowest iterate, if f fell by more than `material` there."""
    oracle = evidence.oracle
    iterate = evidence.iterate
    here = iterate.point

    def merit(point: Point) -> float:
        """To first order, f once the broken constraints are mended."""
        return point.f + float(iterate.multipliers.dot(oracle.rows.excess(point.rows)))

    direction, distances, reach = ray
    least = merit(here)
    lowest = None
    margin = material / here.scaling.objective
    last = here.x
    extent = _extent(evidence, direction)
    for distance in distances:
        if lowest is None and distance * extent > reach:
            break
        trial = _projected(oracle, iterate, here.x + distance * direction, least, margin)
        value = merit(trial)
        if not value <= least + margin or np.array_equal(trial.x, last):
            break
        last = trial.x
        unmet = max(trial.violation - here.violation - oracle.row_noise(here), 0.0)
        if value + DEAR * unmet < least - margin:
            least = value
            lowest = trial
        evidence.is_flat |= DEAR * unmet <= margin and _is_apart(
            evidence, trial.sample.x - here.sample.x
        )
    there = lowest and oracle.differentiate(lowest)
    return iterate.at(there.sample) if there else None


def _projected(oracle: Oracle, iterate: Iterate, x: Vector, least: float, margin: float) -> Point:
    """The point at x, moved back onto the constraints unless its Lagrangian is above `least`."""
    here = iterate.point
    y = iterate.multipliers
    distance = math.inf
    active = strongly_active(oracle, iterate)
    pull = here.transpose.dot(y * active)  # takes up the slack of the constraints that hold f
    for _ in range(PROJECTIONS):
        point = oracle.evaluate(here, x)
        before = distance
        distance = max(
            point.violation, peak((here.rows - point.rows) * active) * (point.f > least - margin)
        )
        lagrangian = point.f + y.dot(point.rows)
        if lagrangian == here.f or not (  # a constant f has nothing to gain
            lagrangian <= least + margin and here.violation + SLACK**2 < distance < before / 2
        ):
            break
        step = oracle.algebra.shortest_step(
            here.jacobian, point.rows / distance, pull * (MARGIN / (largest(pull) or 1.0))
        )
        if step is None:
            break
        x = point.x + distance * step
    return point


def _extent(evidence: Evidence, direction: Vector) -> float:
    return largest(direction * evidence.iterate.scaling.unit / evidence.extents)


def _is_apart(evidence: Evidence, move: Vector) -> bool:
    return largest(move / evidence.guessed) > NEARBY


def growing(evidence: Evidence, direction: Vector, first: float, reach: float = 1.0) -> Ray:
    """A ray that begins at the multiple `first`, but not far out."""
    first = min(first, NEARBY / 2 / (_extent(evidence, direction) or 1.0))
    return Ray(direction, first * GROWTH ** np.arange(MOST_DISTANCES), reach)


def downhill(evidence: Evidence, step: Step, material: float) -> Iterator[Ray]:
    """Along Newton's step and the steepest descent. They leave poles and false curvature."""
    active = strongly_active(evidence.oracle, evidence.iterate)
    project = evidence.oracle.algebra.projector(step.origin.jacobian, active)
    for direction in (step.direction, -project(step.residual)):
        slope = -step.residual.dot(direction) * step.origin.scaling.objective
        if slope > MARGIN * material * _extent(evidence, direction):
            yield growing(evidence, direction, MARGIN * material / slope)


def off_corners(evidence: Evidence) -> Iterator[Ray]:
    """Off several limits at once. A product is flat along every edge from the origin."""
    oracle = evidence.oracle
    here = evidence.iterate.point
    is_on = oracle.rows.is_inequality & (here.rows > -SLACK)
    if np.count_nonzero(is_on) < 2:
        return
    is_weak = is_on & ~strongly_active(oracle, evidence.iterate)
    # The differences of a root even point uphill along each edge.
    for is_left in [is_weak] if oracle.are_exact else [is_weak, is_on]:
        for distance in (NEARLY_ACTIVE, FLAT) if np.count_nonzero(is_left) else ():
            direction = oracle.algebra.shortest_step(here.jacobian, here.rows / distance + is_left)
            if direction is not None:
                yield growing(evidence, direction, distance)
                break


def along_idle_variables(evidence: Evidence, material: float) -> Iterator[Ray]:
    """Along variables that f hardly feels. Their lengths may be too short for a gain to show."""
    is_idle = (
        evidence.forces < LOOSE * evidence.variation / evidence.extents + evidence.error / NOISIEST
    )
    hidden = (evidence.error + LOOSE * evidence.residual) * evidence.extents * is_idle
    for j in hidden.argsort()[-MOST_IDLE:]:
        for sense in (1, -1) if hidden[j] > material else ():
            yield growing(evidence, sense * np.eye(1, len(hidden), j)[0], math.inf)


def off_plateaus(evidence: Evidence) -> Iterator[Ray]:
    """Back towards the start, as for a rate whose exponential has died."""
    move = (evidence.start.x - evidence.sample.x) * evidence.unbalanced()
    if _is_apart(evidence, move):
        yield Ray(move / evidence.iterate.scaling.unit, WAY_BACK)


def to_the_best(evidence: Evidence, material: float) -> Iterator[Ray]:
    """Steps that passed a lower point have followed biased slopes, or noise."""
    here = evidence.iterate.point
    if (
        evidence.history.rank(best := evidence.history.best())[1]
        < here.sample.values.item(0) - MARGIN * material
    ):
        yield Ray(best.sample.x / here.scaling.unit - here.x, [1.0], math.inf)


def off_saddles(
    evidence: Evidence, hessian: Matrix, is_true: bool, material: float
) -> Iterator[Ray]:
    """Both ways along the least curvature, unless it is positive. `hessian` may be a model."""
    oracle = evidence.oracle
    here = evidence.iterate.point
    active = strongly_active(oracle, evidence.iterate)
    is_convex = oracle.algebra.proves_convex(hessian, here.jacobian, active, FLAT)
    if is_convex and is_true:
        return
    # Steps that ended on a limit without a multiplier were stopped by it, and explored nothing.
    is_free = not np.count_nonzero((here.rows > -NEARLY_ACTIVE) & ~active)
    project = _unexplored(evidence, active) if is_convex and is_free else None
    if project is not None and not project.any():
        return
    for _ in range(MOST_FACES):
        found = lanczos(
            hessian.dot if is_true else differenced_product(oracle, evidence.iterate, active),
            oracle.algebra.projector(here.jacobian, active) if project is None else project.dot,
            irregular(len(here.x)),
            MOST_PRODUCTS if is_true else MOST_DIFFERENCED,
        )
        is_doubtful = found.values < SLACK * found.values.max(initial=1.0)
        if not is_doubtful.any():
            return
        # Flat directions go along, since they may relieve constraints that have no multiplier.
        direction = found.basis[0] + is_doubtful.dot(found.basis) / MARGIN
        first = MARGIN * math.sqrt(material / here.scaling.objective / abs(found.values[0]))
        push = here.jacobian.dot(direction) * ((here.rows > -NEARLY_ACTIVE) & ~active)
        if push.sum() > 0:
            direction = -direction
            push = -push
        for way in direction, -direction:
            yield growing(evidence, way, max(first, NEARLY_ACTIVE))
        # A constraint with no multiplier has blocked the way, so look along it.
        if not np.count_nonzero(push > SLACK):
            return
        active = active | (push > SLACK)


def _unexplored(evidence: Evidence, active: Mask) -> Vector | None:
    """The projector on the directions along the active constraints that no step has just taken.

    Descent ends at a saddle only if every step keeps off the way down. So the directions of the
    last steps need no check. None stands for all directions.
    """
    here = evidence.iterate.point
    if len(here.x) * (len(here.x) + np.count_nonzero(active)) > MOST_ENTRIES:
        return None
    moves = evidence.nearby[0]
    moves = moves / (row_peaks(moves)[:, None] + SLACK**2) * (evidence.extents / here.scaling.unit)
    taken = np.vstack((moves, dense(here.jacobian[active])))
    values, vectors = eigen(taken.T.dot(taken))
    rest = vectors[:, : values.searchsorted(SPANNED**2)]
    return rest.dot(rest.T)
