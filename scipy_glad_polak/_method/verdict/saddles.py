"""The rays along the least curvature, which lead down from a saddle or a maximum."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from ..._arrays import Mask, Vector, dense, irregular, largest, peak, row_peaks
from ..._derivatives.sizes import FIRST_STEP
from ..._linalg.lanczos import Curvatures, lanczos
from ..._linalg.subspaces import INDEPENDENT, eigen, null_space
from ..._scaling.point import Point
from ..measurement.curvature import differenced_product
from .bound import Bound
from .evidence import NEARBY, Evidence
from .rays import Ray, growing

MOST_FACES = 3  # of the cone of constraints that are active without a multiplier
MOST_PRODUCTS = 60
MOST_DIFFERENCED = 8  # products, each of which costs a gradient
UNSEEN = 0.05  # the part of the first direction that may lie along a saddle unseen, in its entries
MOST_ENTRIES = 100_000  # of the matrix that shows which directions the last steps have spanned
SPANNED = 1e-4  # the least part of a step that counts as a direction of its own
MOSTLY_ACROSS = 0.9  # the share of a step
NEARLY_CONVEX = 1e-8  # a negative curvature, as a share of the largest
DOUBTFUL = 1e-6  # a positive one
NEARLY_ACTIVE = 1e-3  # a slack
BLOCKING = 1e-6  # the least slope of a constraint along a ray that it blocks
FLAT_SHARE = 0.25  # of each flat direction in the ray
MARGIN = 4.0  # a ray begins this many times farther out than a material gain needs
NEAREST_START = 1e-3
LEAST_STEP = 1e-5  # for a curvature from values
VALUE_ERRORS = 4.0  # in such steps: how far off that curvature may be
TINY = 1e-300


def off_saddles(bound: Bound, ridges: Vector | None) -> Iterator[Ray]:
    """Both ways along the least curvature, unless it is positive.

    At a kink, the rays keep to the `ridges`, which are the differences between its slopes.
    """
    evidence, hessian, is_true = bound.evidence, bound.hessian, bound.is_hessian_true
    oracle, here = evidence.oracle, evidence.point
    active = evidence.held
    if is_true and oracle.algebra.proves_convex(hessian, here.jacobian, active, NEARLY_CONVEX):
        return
    is_weak = (here.overshoot > -NEARLY_ACTIVE) & ~active
    left_out = ridges
    # Descent ends at a saddle only if every step keeps off the way down, so the directions of the
    # last steps need no check. But steps that ended on a limit without a multiplier were stopped by
    # it, and explored nothing.
    if not (is_true or bound.is_modified or np.count_nonzero(is_weak)):
        left_out = _descents(evidence, active)
    for _ in range(MOST_FACES):
        ray = _least_curved(bound, active, left_out)
        if ray is None:
            return
        direction, first = ray
        push = here.rows.dot(direction) * here.sides() * (is_weak & ~active)
        if push.sum() > 0:
            direction, push = -direction, -push
        yield growing(evidence, direction, first)
        yield growing(evidence, -direction, first)
        # A constraint with no multiplier may have blocked the way, so look along it.
        if not np.count_nonzero(push > BLOCKING):
            return
        active = active | (push > BLOCKING)


def _descents(evidence: Evidence, active: Mask) -> Vector:
    """The last moves, but for those that mostly led onto the active rows. Those did not descend."""
    here = evidence.point
    moves = evidence.moves * (evidence.extents / here.frame.unit)
    (held,) = active[len(here.x) :].nonzero()
    if not (len(moves) and len(held)):
        return moves
    normals = here.jacobian[held]
    across = row_peaks((normals @ moves.T).T / (row_peaks(normals) + TINY))
    return moves[across < MOSTLY_ACROSS * row_peaks(moves)]


def _least_curved(
    bound: Bound, active: Mask, left_out: Vector | None
) -> tuple[Vector, float] | None:
    """The direction, and the distance at which it promises a gain; None if all curve upwards."""
    found, error = _curvatures(bound, active, left_out)
    if not len(found.values):
        return None
    is_doubtful = found.values < max(DOUBTFUL, error) * max(found.values.item(-1), 1.0)
    if not is_doubtful[0]:
        return None
    # Flat directions go along, since they may relieve constraints that have no multiplier.
    direction = found.basis[0] + FLAT_SHARE * is_doubtful.dot(found.basis)
    first = MARGIN * np.sqrt(
        bound.material / bound.evidence.point.frame.objective / abs(found.values[0])
    )
    return direction, max(NEAREST_START, first)


def _curvatures(bound: Bound, active: Mask, left_out: Vector | None) -> tuple[Curvatures, float]:
    """Along the active rows, in the cheapest way; and their error, beyond that of products."""
    evidence = bound.evidence
    oracle, here, n = evidence.oracle, evidence.point, len(evidence.point.x)
    if n * (n + np.count_nonzero(active[n:])) > MOST_ENTRIES:
        project = oracle.algebra.projector(here.jacobian, active)
    else:
        basis = _unexplored(here, active, left_out)
        if not len(basis):
            return Curvatures(basis, basis, np.zeros(0)), 0.0
        project = basis.T.dot(basis).dot
        found = None if bound.is_hessian_true else _from_values(evidence, basis)
        if found is not None:
            return found
    if bound.is_hessian_true:
        return lanczos(bound.hessian.dot, project, irregular(n), MOST_PRODUCTS), 0.0
    product = differenced_product(oracle, evidence.iterate, active)
    return lanczos(product, project, irregular(n), MOST_DIFFERENCED, UNSEEN / math.sqrt(n)), 0.0


def _unexplored(here: Point, active: Mask, left_out: Vector | None) -> Vector:
    """Orthonormal rows that span the directions along the active rows, but for those left out."""
    n = len(here.x)
    (free,) = (~active[:n]).nonzero()
    taken = dense(here.jacobian[active[n:].nonzero()[0]])
    if left_out is not None:
        # These are shrunk, so that it takes a larger part of one to count as a direction.
        shrunk = left_out / ((row_peaks(left_out) + TINY) * (SPANNED / INDEPENDENT))[:, None]
        taken = np.concatenate((taken, shrunk))
    own = null_space(taken.take(free, 1), INDEPENDENT)
    basis = np.zeros((len(own), n))
    basis[:, free] = own
    return basis


def _from_values(evidence: Evidence, basis: Vector) -> tuple[Curvatures, float] | None:
    """From one value for each pair of directions, if that takes fewer calls than products do."""
    oracle, here, y, count = (
        evidence.oracle,
        evidence.point,
        evidence.iterate.multipliers,
        len(basis),
    )
    calls_for_product = 2 if oracle.are_exact else oracle.gradient_cost
    if count * (count + 1) / 2 > min(count, MOST_DIFFERENCED) * calls_for_product:
        return None
    # The step at which the third-order term is about as large as the errors of values and slopes.
    frame = here.frame
    slope_error = peak(evidence.error * frame.unit) / frame.objective
    if not here.sample.is_accurate:
        slope_error += FIRST_STEP
    step = max(np.cbrt(evidence.noise_in_f / frame.objective), math.sqrt(slope_error), LEAST_STEP)
    room = -here.overshoot[: len(here.x)] - 2 * step * np.maximum.reduce(abs(basis))
    if step > NEARBY or len(oracle.problem.kept) or peak(-room) > 0:
        return None

    def curvature(direction: Vector) -> float:
        linear = step * direction.dot(here.residual(y))
        return 2 * (evidence.rise(step * direction) / frame.objective - linear) / step**2

    matrix = np.diag([curvature(direction) for direction in basis])
    for i, j in combinations(range(count), 2):
        matrix[i, j] = matrix[j, i] = (
            curvature(basis[i] + basis[j]) - matrix[i, i] - matrix[j, j]
        ) / 2
    if not math.isfinite(largest(matrix.ravel())):
        return None
    values, vectors = eigen(matrix)
    return Curvatures(vectors.T.dot(basis), basis[:0], values), VALUE_ERRORS * step
