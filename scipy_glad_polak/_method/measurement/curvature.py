"""The Lagrangian's true curvature along the strongly active constraints, by Lanczos's method."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._arrays import Mask, Matrix, Vector, irregular, largest
from ..._derivatives.hessian_model import HessianModel
from ..._derivatives.hessians import GradientNear
from ..._linalg.convexify import eigen
from ..._linalg.low_rank import plus_symmetric
from ..iterate import Iterate
from ..oracle import SLACK, Oracle

Operator = Callable[[Vector], Vector]
MOST_PRODUCTS = 60
EXHAUSTED = 1e-5  # what is left of a vector that holds no new direction


class Curvature(NamedTuple):
    """Orthonormal directions as rows, the Hessian's product with each, and its rising values."""

    basis: Vector
    images: Vector
    values: Vector


def strongly_active(oracle: Oracle, iterate: Iterate) -> Mask:
    least = oracle.rows.least_multiplier + SLACK * max(largest(iterate.point.gradient), SLACK)
    return (iterate.multipliers > least) & (iterate.multipliers > -iterate.point.slacks + least)


def lanczos(product: Operator, project: Operator, start: Vector, most: int) -> Curvature:
    """Explore the range of `project` from `start`, until it or the products run out."""
    n = len(start)
    basis = np.zeros((0, n))
    images = np.zeros((0, n))
    vector = start
    for k in range(most):
        for candidate in (vector, irregular(n, k + 1)):
            fresh = candidate
            for _ in range(2):
                fresh = project(fresh - basis.dot(fresh).dot(basis))
            if is_new := largest(fresh) > EXHAUSTED * largest(candidate):
                break
        if not (
            is_new
            and math.isfinite(largest(vector := product(fresh := fresh / np.linalg.norm(fresh))))
        ):
            break
        basis = np.vstack((basis, fresh))
        images = np.vstack((images, vector))
    if not len(basis):
        return Curvature(basis, images, np.zeros(0))
    inner = basis.dot(images.T)
    values, vectors = eigen((inner + inner.T) / 2)
    return Curvature(vectors.T.dot(basis), vectors.T.dot(images), values)


def differenced_product(oracle: Oracle, iterate: Iterate, active: Mask) -> Operator:
    """The scaled Hessian of the Lagrangian, at the cost of one gradient for each product."""
    held = np.zeros(oracle.rows.n, bool)
    held[oracle.rows.bounded_variable[active[oracle.rows.general :]]] = True
    near = GradientNear(oracle.jacobians, iterate.sample, iterate.weights(), held)
    unit = iterate.scaling.unit * ~held
    return lambda v: near.product(v * unit) * unit / iterate.scaling.objective


def true_hessian(
    oracle: Oracle, model: HessianModel, iterate: Iterate, nearby: float = 0.0
) -> Matrix:
    """The model's Hessian, after the least change that makes it agree with measured products.

    A model that was last measured within `nearby` lengths is taken as it is.
    """
    point = iterate.point
    scaling = iterate.scaling
    hessian = scaling.hessian(model.at(point.sample, iterate.weights()))
    if not model.is_learned or largest(point.x - model.measured_at / scaling.unit) < nearby:
        return hessian
    active = strongly_active(oracle, iterate)
    project = oracle.algebra.projector(point.jacobian, active)
    residual = point.residual(iterate.multipliers)
    basis, images, _ = lanczos(
        differenced_product(oracle, iterate, active), project, residual, MOST_PRODUCTS
    )
    if not len(basis):
        return hessian
    errors = images - np.array([hessian.dot(v) for v in basis])
    errors *= images.any(axis=0) | basis.any(axis=0)  # variables on their bounds were not measured
    # Each pair of directions was measured twice. The flatter one's product has the less error.
    inner = errors.dot(basis.T)
    right = errors - inner.dot(basis) + (np.triu(inner) + np.triu(inner, 1).T).dot(basis) / 2
    model.correct(point.sample.x, basis / scaling.unit, right * scaling.objective / scaling.unit)
    return plus_symmetric(hessian, basis, right)
