"""Leave a Kuhn-Tucker point that is not a minimum."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .._arrays import Mask, Vector, irregular, largest, peak
from .._linalg.convexify import eigen
from .._problem.hessians import GradientNear
from .keep_feasible import evaluate_inside
from .penalty import with_multipliers
from .run import Run
from .search import Found, noise_in_f
from .step import Step

Operator = Callable[[Vector], Vector]
EXACT_PRODUCTS = 40
DIFFERENCED_PRODUCTS = 8  # each costs a gradient


def leave_saddle(run: Run, step: Step) -> Found | None:
    """F at a lower point along a direction of negative curvature, if there is one."""
    point, rows, y = run.point, run.rows, run.multipliers
    strong = y > rows.least_multiplier + 1e-6 * largest(point.gradient)
    is_exact = run.model.learned is None
    if is_exact and not step.quadratic.is_modified and not np.count_nonzero(y * ~strong):
        return None
    weak = (point.rows > -1e-6) & ~strong
    product = step.hessian.dot if is_exact else _differenced_product(run)
    is_in_doubt = is_exact or step.quadratic.is_modified or np.count_nonzero(weak)
    for _ in range(5):
        if is_in_doubt or len(run.visited) < 2:
            project = run.algebra.projector(point.jacobian, strong)
        elif (rest := _unexplored(run, strong)).size:
            project = rest.dot(rest.T).dot
        else:
            return None
        most = EXACT_PRODUCTS if is_exact else DIFFERENCED_PRODUCTS
        found = _lowest_curvature(product, project, rows.n, most)
        if found is None:
            return None
        direction, curvature = found
        # A row that is active at no cost still blocks one of the two senses.
        push = point.jacobian.dot(direction) * weak
        if np.maximum(push, 0).sum() > np.maximum(-push, 0).sum():
            direction, push = -direction, -push
        blocking: Mask = push > 1e-6
        if not blocking.any():
            return _descend(run, direction, curvature)
        strong, weak = strong | blocking, weak & ~blocking
    return None


def _differenced_product(run: Run) -> Operator:
    scaling = run.scaling
    near: GradientNear | None = None  # usually no product is asked for

    def product(v: Vector) -> Vector:
        nonlocal near
        near = near or GradientNear(run.problem, run.sample, run.weights())
        return near.product(v * scaling.unit) * scaling.unit / scaling.objective

    return product


def _unexplored(run: Run, active: Mask) -> Vector:
    """A basis of the directions along the active rows that the steps have not spanned.

    Descent ends at a saddle only when a symmetry keeps every step off the way down. So the
    directions that it did take need no check, and usually none is left.
    """
    moves = (np.array(run.visited) - run.sample.x) / run.scaling.unit
    taken = np.concatenate((moves, 100 * run.point.jacobian[active]))
    values, vectors = eigen(taken.T.dot(taken))
    return vectors[:, : values.searchsorted(1e-8)]


def _lowest_curvature(
    product: Operator, project: Operator, n: int, most: int
) -> tuple[Vector, float] | None:
    """Lanczos's method, until it finds clearly negative curvature."""
    basis, images = np.zeros((0, n)), np.zeros((0, n))
    vector = irregular(n)
    for _ in range(most):
        scale = largest(vector)
        for _ in range(2):
            vector = project(vector - basis.dot(vector).dot(basis))
        if not largest(vector) > 1e-5 * scale:
            break
        vector = vector / math.sqrt(vector.dot(vector))
        image = product(vector)
        if not math.isfinite(largest(image)):
            break
        basis, images = np.vstack((basis, vector)), np.vstack((images, image))
        values, vectors = eigen(basis.dot(images.T))
        if values[0] < -1e-6 * max(values[-1], 1e-2):
            direction = vectors[:, 0].dot(basis)
            size = largest(direction)
            return direction / size, float(values[0]) / size**2
        vector = image
    return None


def _descend(run: Run, direction: Vector, curvature: float) -> Found | None:
    """Along such a direction F bends as the Lagrangian does, so F can accept the step."""
    here, c, y = run.point, run.c, run.multipliers
    value, noise = run.penalty().value(c), noise_in_f(run, y)
    # Go no further than the first inactive row.
    push = here.jacobian.dot(direction)
    alpha = 1 / max(1.0, peak(push / -np.minimum(here.rows, -1e-6) * (push > 1e-6)))
    while (wanted := -0.05 * alpha**2 * curvature) > 10 * noise and alpha > 1e-5:
        trial = evaluate_inside(run, here.x + alpha * direction)
        hopeful = with_multipliers(trial, y, c, run.rows.equalities) < value - wanted
        if hopeful and math.isfinite(trial.f) and run.scaling.differentiate(trial):
            there = run.penalty_at(trial)
            if there.value(c) < value - wanted:
                run.recent = []
                return Found(there, True)
        alpha /= 3
    return None
