"""The Lagrangian's true curvature along the active rows, and the way off a saddle."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._arrays import Mask, Vector, dense, irregular, largest, peak
from .._derivatives.hessians import GradientNear
from .._linalg.convexify import eigen
from .iterate import Iterate
from .oracle import SLACK, Oracle
from .penalty import with_multipliers
from .step import Step

Operator = Callable[[Vector], Vector]
GIVEN_PRODUCTS = 40
DIFFERENCED_PRODUCTS = 8  # each costs a gradient
MEASURED_PRODUCTS = 60  # when the verdict or the next step depends on them
NEGLIGIBLE = 1e-6  # a multiplier or a curvature, as a share of the largest
STRETCHES = (1.0, 30.0, 1000.0)  # of the probes; flat directions are measured again with longer
RESOLVED = 1e-13  # a smaller share of the largest curvature is rounding
ROOM = 0.1  # the share of its distance from a bound that a probe may move a variable
MOST_ENTRIES = 100_000  # of the matrices that show which directions the steps have spanned
FLAT = 1e-4  # a curvature below this share of the largest is drowned by that one's error


class Curvature(NamedTuple):
    """Orthonormal directions, as rows, and the Hessian's product with each."""

    basis: Vector
    images: Vector

    def diagonalised(self) -> tuple[Vector, Curvature]:
        values, vectors = eigen(self.basis.dot(self.images.T))
        return values, Curvature(vectors.T.dot(self.basis), vectors.T.dot(self.images))

    def unresolved_gain(self, residual: Vector) -> float:
        """The gain over one unit along the directions whose curvature rounding hides."""
        values = abs(np.add.reduce(self.basis * self.images, 1))
        slopes = abs(self.basis.dot(residual))
        return float(slopes.dot(values < RESOLVED * largest(values)))


def lanczos(
    product: Operator, project: Operator, start: Vector, most: int, stops_if_negative: bool
) -> Curvature:
    """Explore the range of `project` from `start`, until it or the products run out."""
    n = len(start)
    found, vector = Curvature(np.zeros((0, n)), np.zeros((0, n))), start
    for k in range(most):
        fresh = _orthogonalised(vector, found.basis, project)
        if fresh is None and not stops_if_negative:
            fresh = _orthogonalised(irregular(n, k + 1), found.basis, project)
        if fresh is None or not math.isfinite(largest(vector := product(fresh))):
            break
        found = Curvature(np.vstack((found.basis, fresh)), np.vstack((found.images, vector)))
        if stops_if_negative and _is_negative(found.diagonalised()[0]):
            break
    return found


def _orthogonalised(vector: Vector, basis: Vector, project: Operator) -> Vector | None:
    scale = largest(vector)
    for _ in range(2):
        vector = project(vector - basis.dot(vector).dot(basis))
    return vector / math.sqrt(vector.dot(vector)) if largest(vector) > 1e-5 * scale else None


def _is_negative(values: Vector) -> bool:
    return len(values) > 0 and values[0] < -NEGLIGIBLE * max(values[-1], 1e-2)


def _differenced_product(oracle: Oracle, iterate: Iterate, stretch: float = 1.0) -> Operator:
    scaling = iterate.point.scaling
    held = held_variables(oracle, iterate)
    near = GradientNear(oracle.jacobians, iterate.sample, iterate.weights(), stretch, held)
    unit = scaling.unit * ~held
    return lambda v: near.product(v * unit) * unit / scaling.objective


def held_variables(oracle: Oracle, iterate: Iterate) -> Mask:
    rows, held = oracle.rows, np.zeros(oracle.rows.n, bool)
    held[rows.bounded_variable[_firm_rows(oracle, iterate)[rows.general :]]] = True
    return held


def _firm_rows(oracle: Oracle, iterate: Iterate) -> Mask:
    least = oracle.rows.least_multiplier + NEGLIGIBLE * largest(iterate.point.gradient)
    return iterate.multipliers > least


def measure(oracle: Oracle, iterate: Iterate) -> Curvature:
    """The Hessian along the rows that hold firmly, from differences of the gradient."""
    point = iterate.point
    if (by_variables := _measure_beside_bounds(oracle, iterate)) is not None:
        return by_variables
    project = oracle.algebra.projector(point.jacobian, _firm_rows(oracle, iterate))
    residual = point.gradient + point.transpose.dot(iterate.multipliers)
    product = _differenced_product(oracle, iterate)
    found = lanczos(product, project, residual, MEASURED_PRODUCTS, False)
    count = len(found.basis)
    for stretch in STRETCHES[1:]:
        if not count:
            break
        values, part = Curvature(found.basis[:count], found.images[:count]).diagonalised()
        order = abs(values).argsort()
        found.basis[:count], found.images[:count] = part.basis[order], part.images[order]
        count = int(np.count_nonzero(abs(values) < FLAT * largest(values)))
        product = _differenced_product(oracle, iterate, stretch)
        for k in range(count):
            if math.isfinite(largest(image := product(found.basis[k]))):
                found.images[k] = image
    return found


def _measure_beside_bounds(oracle: Oracle, iterate: Iterate) -> Curvature | None:
    """One variable at a time, if some are too close to a bound for the usual probes.

    A logarithm bends over its distance from the bound, however short that is.
    """
    if oracle.jacobians.is_noisy:  # so short a probe would measure nothing else
        return None
    problem, scaling, x = oracle.problem, iterate.point.scaling, iterate.sample.x
    held, room = held_variables(oracle, iterate), np.minimum(x - problem.lower, problem.upper - x)
    near = GradientNear(oracle.jacobians, iterate.sample, iterate.weights(), held=held)
    least = RESOLVED * abs(x) + oracle.jacobians.resolution() * near.steps
    is_close = (ROOM * room < near.steps) & (ROOM * room > least) & ~held
    if not np.count_nonzero(is_close) or np.count_nonzero(~held) > MEASURED_PRODUCTS:
        return None
    near.steps = np.where(is_close, ROOM * room, near.steps)
    basis = np.eye(len(x))[~held][near.steps[~held].argsort()[::-1]]
    images = (
        np.array([near.product(v * scaling.unit) for v in basis]) * scaling.unit / scaling.objective
    )
    return Curvature(basis, images) if np.isfinite(images).all() else None


def leave_saddle(
    oracle: Oracle, iterate: Iterate, step: Step, is_true: bool, path: list[Vector]
) -> Iterate | None:
    """A lower iterate along a direction of negative curvature, if there is one.

    `is_true` says whether the step's Hessian is true here, rather than modelled.
    """
    point, y = iterate.point, iterate.multipliers
    firm = _firm_rows(oracle, iterate)
    if is_true and not step.is_modified and not np.count_nonzero(y * ~firm):
        return None
    if is_true and oracle.algebra.proves_convex(
        step.hessian, point.jacobian, firm, NEGLIGIBLE / 100
    ):
        return None
    weak = (point.rows > -SLACK) & ~firm
    is_in_doubt = is_true or step.is_modified or np.count_nonzero(weak) or len(path) < 2
    for _ in range(5):
        if (
            is_in_doubt
            or len(point.x) * (len(path) + np.count_nonzero(firm) + len(point.x)) > MOST_ENTRIES
        ):
            project = oracle.algebra.projector(point.jacobian, firm)
        elif (rest := _unexplored(iterate, firm, path)).size:
            project = rest.dot(rest.T).dot
        else:
            return None
        product = step.hessian.dot if is_true else _differenced_product(oracle, iterate)
        most = GIVEN_PRODUCTS if is_true else DIFFERENCED_PRODUCTS
        found = lanczos(product, project, irregular(len(point.x)), most, True)
        if not len(found.basis):
            return None
        values, found = found.diagonalised()
        if not _is_negative(values):
            return None
        size = largest(found.basis[0])
        direction = found.basis[0] / size
        # A row that is active at no cost still blocks one of the two senses.
        push = point.jacobian.dot(direction) * weak
        if np.maximum(push, 0).sum() > np.maximum(-push, 0).sum():
            direction, push = -direction, -push
        blocking: Mask = push > SLACK
        if not blocking.any():
            return _descend(oracle, iterate, direction, values.item(0) / size**2)
        firm, weak = firm | blocking, weak & ~blocking
    return None


def _unexplored(iterate: Iterate, active: Mask, path: list[Vector]) -> Vector:
    """A basis of the directions along the active rows that the steps have not spanned.

    Descent ends at a saddle only when a symmetry keeps every step off the way down. So the
    directions that it did take need no check, and usually none is left.
    """
    point = iterate.point
    moves = (np.array(path) - point.sample.x) / point.scaling.unit
    taken = np.concatenate((moves, 100 * dense(point.jacobian[active])))
    values, vectors = eigen(taken.T.dot(taken))
    return vectors[:, : values.searchsorted(1e-8)]


def _descend(
    oracle: Oracle, iterate: Iterate, direction: Vector, curvature: float
) -> Iterate | None:
    """Along such a direction F bends as the Lagrangian does, so F can accept the step."""
    here, c, y = iterate.point, iterate.c, iterate.multipliers
    value, noise = oracle.penalty(iterate).value(c), oracle.noise_in_f(here, y)
    # Go no further than the first inactive row.
    push = here.jacobian.dot(direction)
    alpha = 1 / max(1.0, peak(push / -np.minimum(here.rows, -SLACK) * (push > SLACK)))
    while (wanted := -0.05 * alpha**2 * curvature) > 10 * noise and alpha > 10 * SLACK:
        trial = oracle.evaluate(here, here.x + alpha * direction)
        if with_multipliers(trial, y, c) < value - wanted:
            there = oracle.differentiate(trial)
            if there is not None and oracle.penalty(iterate, there).value(c) < value - wanted:
                return iterate.at(there.sample)
        alpha /= 3
    return None
