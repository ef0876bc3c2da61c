"""The Lagrangian's true curvature along the strongly active constraints, from its products."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._arrays import Mask, Matrix, Vector
from ..._derivatives.hessian_model import HessianModel
from ..._derivatives.hessians import GradientNear
from ..._linalg.algebra import Operator
from ..._linalg.lanczos import lanczos
from ..._linalg.low_rank import plus_symmetric
from ..._scaling.point import Point
from ..iterate import Iterate
from ..oracle import Oracle

MOST_PRODUCTS = 60


class Correction(NamedTuple):
    """left' right + right' left, in the units of the point where it was measured."""

    left: Vector
    right: Vector
    point: Point
    is_complete: bool  # whether the products ran until no direction or none of them was left

    def applied_to(self, hessian: Matrix) -> Matrix:
        return plus_symmetric(hessian, self.left, self.right) if len(self.left) else hessian

    def teach(self, model: HessianModel) -> None:
        frame = self.point.frame
        whole_at = self.point.sample.x if self.is_complete else None
        model.correct(self.left / frame.unit, self.right * frame.objective / frame.unit, whole_at)


def differenced_product(oracle: Oracle, iterate: Iterate, active: Mask) -> Operator:
    """The scaled Hessian of the Lagrangian, at the cost of one gradient for each product."""
    frame = iterate.frame
    held = active[: oracle.limits.n]
    near = GradientNear(oracle.near(iterate.point), iterate.weights(), held)
    unit = frame.unit * ~held
    factor = unit / frame.objective
    return lambda v: near.product(v * unit) * factor


def measure_curvature(
    oracle: Oracle, iterate: Iterate, hessian: Matrix, enough: Vector | None = None
) -> Correction:
    """The least change that makes a model's Hessian agree with measured products.

    They stop once Newton's equations are solved to a residual of `enough`, if that is given.
    """
    point = iterate.point
    active = oracle.strongly_active(iterate)
    project = oracle.algebra.projector(point.jacobian, active)
    product = differenced_product(oracle, iterate, active)
    found = lanczos(product, project, point.residual(iterate.multipliers), MOST_PRODUCTS, enough)
    basis, images = found.basis, found.images
    if not len(basis):
        return Correction(basis, images, point, True)
    errors = images - np.array([hessian.dot(v) for v in basis])
    errors *= images.any(axis=0) | basis.any(axis=0)  # variables on their bounds were not measured
    # Each pair of directions was measured twice. The flatter one's product has the less error.
    inner = errors.dot(basis.T)
    right = errors - inner.dot(basis) + (np.triu(inner) + np.triu(inner, 1).T).dot(basis) / 2
    return Correction(basis, right, point, not found.stopped_early)
