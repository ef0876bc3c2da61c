"""What the user's functions gave at one point."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._arrays import Matrix, Vector


class Outer(NamedTuple):
    """An objective outer(r(x)) at one r: its value, and its first two derivatives in each r[i].

    `weights` are the curvatures of a convex model, which are never negative.
    """

    value: float
    slopes: Vector
    curvatures: Vector
    weights: Vector


class Sample(NamedTuple):
    """The free variables, the values and, once differentiated, their Jacobian; never scaled.

    The values are f, the constraints in the user's order, and a fit's residuals.
    """

    x: Vector
    values: Vector
    outer: Outer | None = None  # of a fit
    jacobian: Matrix = None
    # The user's own derivatives by function, with the fixed variables' columns.
    given: Any = None
    # The differenced ones, by group of functions.
    slopes: tuple[Any, ...] = ()
    # Whether every derivative is given, or differenced here to second order.
    is_accurate: bool = True

    def weights(self, of_constraints: Vector, of_objective: float = 1.0) -> Vector:
        """The weight of each value in a Lagrangian. A fit's f acts through its residuals."""
        if self.outer is None:
            weights = np.empty(len(self.values))
            weights[0], weights[1:] = of_objective, of_constraints
            return weights
        return np.concatenate(((0.0,), of_constraints, of_objective * self.outer.slopes))
