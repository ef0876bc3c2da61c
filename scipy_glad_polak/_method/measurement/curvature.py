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
from ..subproblem import qp_step

MOST_PRODUCTS = 60
MOST_FACES = 3  # sets of rows along which the curvature is measured in turn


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

    They stop once Newton's equations are solved to a residual of `enough`, if that is given. Where
    the corrected step leaves a row that the model's step held, the way off it is measured too.
    """
    held = oracle.strongly_active(iterate)
    correction = _along(oracle, iterate, held, hessian, enough)
    for _ in range(MOST_FACES - 1):
        if not (iterate.frame.sizes.are_measured and (held & oracle.limits.is_inequality).any()):
            break
        step = qp_step(oracle, iterate, correction.applied_to(hessian))
        if step is None:
            break
        iterate = iterate.with_multipliers(step.estimate())
        is_left = held & ~oracle.strongly_active(iterate)
        if not is_left.any():
            break
        held = held & ~is_left
        correction = _along(oracle, iterate, held, hessian, enough)
    return correction


def _along(
    oracle: Oracle, iterate: Iterate, active: Mask, hessian: Matrix, enough: Vector | None
) -> Correction:
    point = iterate.point
    product = differenced_product(oracle, iterate, active)
    stretch: Vector | float = 1.0
    if point.frame.sizes.is_noisy:  # in units of the difference steps, all entries err alike
        stretch = oracle.near(point).steps() / point.frame.unit
        project = oracle.projector(point, active, stretch)
    else:
        project = oracle.algebra.projector(point.jacobian, active)
    start = stretch * point.residual(iterate.multipliers)
    found = lanczos(lambda v: stretch * product(stretch * v), project, start, MOST_PRODUCTS, enough)
    basis, images = found.basis, found.images
    if not len(basis):
        return Correction(basis, images, point, True)
    errors = images - np.array([stretch * hessian.dot(stretch * v) for v in basis])
    errors *= images.any(axis=0) | basis.any(axis=0)  # variables on their bounds were not measured
    # Each pair of directions was measured twice. The flatter one's product has the less error.
    inner = errors.dot(basis.T)
    right = errors - inner.dot(basis) + (np.triu(inner) + np.triu(inner, 1).T).dot(basis) / 2
    return Correction(basis / stretch, right / stretch, point, not found.stopped_early)
