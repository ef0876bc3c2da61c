"""What the minimum shows of each quantity before any search: its value, error and likely ends."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._arguments.quantities import Quantity
from .._arrays import EPS, Vector

USUAL_LEVEL = 0.95  # it sizes the differences of derived quantities if no intervals are wanted
TOWARDS_A_BOUND = 0.9  # the share of the way at which a search may begin


class Estimate(NamedTuple):
    """The minimum, over all the variables and in the user's units."""

    x: Vector
    cost: float
    allowance: float
    lower: Vector
    upper: Vector
    # Of the cost, along the equalities; not finite for a variable of which that is unknown.
    inverse_hessian: Vector | None
    is_exact: bool = False  # whether the allowance is as small as the cost's rounding errors

    def ellipse(self) -> Vector:
        """E, such that a quadratic cost stays within the allowance where d' E^-1 d <= 1."""
        if self.inverse_hessian is None:
            return np.zeros((0, 0))
        with np.errstate(all="ignore"):
            ellipse = 2 * self.allowance * self.inverse_hessian
        return np.where(np.isfinite(ellipse), ellipse, 0.0)

    def widths(self) -> Vector:
        """How far each variable is likely to move: by the ellipse, and else by its own size."""
        sizes, ellipse = np.where(abs(self.x) > EPS, abs(self.x), 1.0), self.ellipse()
        if ellipse.size:
            sizes = np.where(ellipse.diagonal() > 0, np.sqrt(abs(ellipse.diagonal())), sizes)
        return np.minimum(sizes, self.upper - self.lower)

    def gradient(self, quantity: Quantity, x: Vector) -> Vector:
        return quantity.gradient(x, self.widths(), self.lower, self.upper)

    def move_to_end(self, quantity: Quantity) -> Vector:
        """To the ellipse's point at which the quantity is greatest; zero if there is none."""
        ellipse = self.ellipse()
        if not ellipse.size:
            return np.zeros(len(self.x))
        gradient = self.gradient(quantity, self.x)
        move = ellipse.dot(gradient)
        squared = float(move.dot(gradient))
        return move / math.sqrt(squared) if 0 < squared < math.inf else np.zeros(len(move))

    def moved(self, move: Vector, quantity: Quantity) -> Vector:
        """Within the bounds. A derived quantity such as 1 / rate may have a pole on one."""
        share = 1.0 if quantity.function is None else TOWARDS_A_BOUND
        move = move.clip(share * (self.lower - self.x), share * (self.upper - self.x))
        return (self.x + move).clip(self.lower, self.upper)


def standard_error(gradient: Vector, covariance: Vector | None) -> float:
    """To first order. It is infinite if the quantity feels a variable whose own error is."""
    if covariance is None:
        return math.nan
    (felt,) = gradient.nonzero()
    own = covariance[np.ix_(felt, felt)]
    if np.isinf(own).any():
        return math.inf
    return float(np.sqrt(np.maximum(gradient[felt] @ own @ gradient[felt], 0.0)))
