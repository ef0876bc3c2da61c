"""Secant models of the part of the cost's Hessian that Gauss-Newton leaves out."""

from __future__ import annotations

import numpy as np

from .._arrays import Vector, is_finite
from .._derivatives.linearisation import Linearisation
from .._linalg.columns import normal_matrix
from .._linalg.composite import Composite

LEAST_COSINE = 0.01  # a rank-one model whose denominator has a smaller one would be wild


def updated(
    remainder: Vector | None, old: Linearisation, new: Linearisation, change: Vector, metric: Vector
) -> Vector | None:
    """The nearest symmetric matrix that fits the step, by the rule of DFP.

    `change` is that in the gradient, and `metric` the diagonal to go by if that is not convex.
    """
    s = new.sample.x - old.sample.x
    wanted = new.outer.slopes @ (new.jacobian - old.jacobian)
    if remainder is None:
        remainder = np.zeros((len(s), len(s)))
    modelled, seen = abs(s.dot(remainder.dot(s))), abs(s.dot(wanted))
    if modelled > seen:  # it shrinks with the residuals
        remainder = remainder * (seen / modelled)
    direction = change if change.dot(s) > 0 else metric * s
    error, direction = wanted - remainder.dot(s), direction / direction.dot(s)
    term = (error - error.dot(s) / 2 * direction)[:, None] * direction
    remainder = remainder + term + term.T
    return remainder if is_finite(remainder.ravel()) else None


def by_residuals(old: Linearisation, new: Linearisation, metric: Vector) -> Composite:
    """A remainder as sparse as J'J: each residual's rank-one model, from the last step alone."""
    s, change = new.sample.x - old.sample.x, new.jacobian - old.jacobian
    along, squares = change.dot(s), change * change
    length = (squares.astype(bool).dot(metric * s * s) * squares.dot(1 / metric)) ** 0.5
    is_safe = (abs(along) > LEAST_COSINE * length) & ~new.long_rows()
    matrix = normal_matrix(change, np.where(is_safe, new.outer.slopes / along, 0.0))
    return Composite.sum_of([matrix.tocsr()], len(s))
