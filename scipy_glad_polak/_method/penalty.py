"""The paper's multipliers, its augmented Lagrangian F, and its test t.

Each row stands for the paper's h, or for its g at the nearer limit. At a lower limit the signs of
g and of its multiplier are both reversed, which leaves F as it is.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._arrays import Vector
from .._derivatives.hessians import Hessians
from .._derivatives.vicinity import Vicinity
from .._linalg.algebra import Operator
from .._scaling.point import Point

# (v, w) -> hess L v + (sum_j w_j hess row_j) grad L: all the second derivatives that grad F needs.
SecondOrder = Callable[[Vector, Vector], Vector]


class Value(NamedTuple):
    """F for one c."""

    c: float
    r: Vector
    squared: float  # |r|^2
    value: float


def value_with(point: Point, multipliers: Vector, c: float) -> Value:
    """F with given multipliers. With others than those of (7), it needs no derivatives."""
    # r = (h, a), with a = max(g, -lambda / c) of (20).
    r = -np.minimum(np.maximum(multipliers / c, point.below), point.above)
    squared = float(r.dot(r))
    # (14), written so that it cancels less.
    return Value(c, r, squared, point.f + float(multipliers.dot(r)) + c / 2 * squared)


class Penalty:
    """F at one point, for any c.

    `solve` solves with N + rho I, where N = B B' + diag(slacks^2) is the matrix of (12) and (13),
    and `pull` is rho u. The paper has rho = 0; a small rho draws the multipliers towards u where
    N is singular, so F stays defined where Assumption 2 fails.
    """

    def __init__(self, point: Point, slacks: Vector, solve: Operator, pull: Vector) -> None:
        self.point = point
        self._slacks = slacks
        self.solve = solve
        self.multipliers = solve(pull - point.rows.dot(point.gradient))  # (7)
        self._last = Value(math.nan, pull, math.nan, math.nan)

    def pulled(self, pull: Vector) -> Penalty:
        return Penalty(self.point, self._slacks, self.solve, pull)

    def at(self, c: float) -> Value:
        """The last one is kept, as the step from a point begins with the c that accepted it."""
        if c != self._last.c:
            self._last = value_with(self.point, self.multipliers, c)
        return self._last

    def gradient(self, c: float, second_order: SecondOrder) -> Vector:
        """(21), with the multipliers' Jacobian applied to r through one more solve with N."""
        point, y, r = self.point, self.multipliers, self.at(c).r
        w = self.solve(r)
        weights = y + c * r
        weights -= self._slacks * point.sides() * y * (w + w)
        return point.residual(weights) - second_order(point.transpose.dot(w), w)


def exact_second_order(hessians: Hessians, point: Point, y: Vector, method: str) -> SecondOrder:
    """The second derivatives in (21): the user's where given, and numdifftools' elsewhere."""
    frame = point.frame
    near = Vicinity(hessians.jacobians, point.sample, frame.sizes)

    def product(multipliers: Vector, of_objective: float, v: Vector) -> Vector:
        weights = frame.weights(point.sample, multipliers, of_objective)
        image = hessians.product(near, weights, v * frame.unit, method)
        return image * frame.unit / frame.objective

    def second_order(v: Vector, w: Vector) -> Vector:
        return product(y, 1.0, v) + product(w, 0.0, point.residual(y))

    return second_order


def penalty_test(gradient: Vector, squared_residual: float, c: float) -> float:
    """t of (45). The paper's (18) has c in place of 1 / c, a misprint."""
    return squared_residual / c - float(gradient.dot(gradient))
