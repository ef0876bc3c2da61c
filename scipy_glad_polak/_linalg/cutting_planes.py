"""The QP of a function that is the greatest of several cuts, plus a quadratic."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arrays import Mask, Matrix, Vector, dense
from .algebra import Layout
from .dense import DenseAlgebra

LEVEL_CURVATURE = 1e-3  # daqp needs some along the cuts' level; it only rescales the solution
NO_LIMIT = 1e30


class _WithCuts(NamedTuple):
    n: int
    lower: Vector
    upper: Vector


def solve_with_cuts(
    layout: Layout,
    hessian: Vector,
    slopes: Vector,
    errors: Vector,
    is_of_objective: Mask,
    jacobian: Matrix,
    below: Vector,
    above: Vector,
) -> tuple[Vector, Vector, Vector] | None:
    """min  max(slopes d - errors) + d'Hd / 2  over the linearised rows and a unit box.

    The cuts that are not of the objective are further constraints, slopes d <= errors. Gives the
    step, the rows' multipliers, and the cuts' weights, of which the objective's add up to 1.
    """
    n, count = layout.n, len(errors)

    def extended(of_rows: Vector, of_level: float, of_cuts: Vector | float) -> Vector:
        """The level is one more variable, and each cut one more constraint."""
        return np.concatenate((of_rows[:n], [of_level], of_rows[n:], np.zeros(count) + of_cuts))

    lower, upper = extended(layout.lower, -np.inf, -np.inf), extended(layout.upper, np.inf, 0.0)
    # The level has a unit that keeps it inside the box.
    unit = max(1.0, abs(slopes[is_of_objective]).sum(axis=1).max())
    normals = np.zeros((len(lower) - n - 1, n + 1))
    normals[:-count, :n] = dense(jacobian)
    normals[-count:, :n] = slopes
    normals[-count:, n] = -unit * is_of_objective
    matrix = np.zeros((n + 1, n + 1))
    matrix[:n, :n] = hessian
    matrix[n, n] = LEVEL_CURVATURE * unit
    algebra = DenseAlgebra(_WithCuts(n + 1, lower, upper))
    solution = algebra.quadratic(matrix, normals, np.zeros(len(lower))).solve(
        unit * np.eye(1, n + 1, n)[0],
        extended(below, -NO_LIMIT, -NO_LIMIT),
        extended(above, NO_LIMIT, errors),
        1.0,
    )
    if solution is None:
        return None
    step, multipliers = solution
    total = multipliers[-count:].dot(is_of_objective)
    if not total > 0:
        return None
    return step[:n], np.delete(multipliers[:-count], n) / total, multipliers[-count:] / total
