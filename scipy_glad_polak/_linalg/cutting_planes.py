"""The QP of a function that is the greatest of several planes, plus a quadratic."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arrays import Indices, Matrix, Vector, dense
from .algebra import Layout
from .dense import DenseAlgebra

LEVEL_CURVATURE = 1e-3  # daqp needs some along the planes' level; it only rescales the solution


class _WithPlanes(NamedTuple):
    n: int
    count: int  # type: ignore[assignment]
    equalities: int
    general: int
    bounded_variable: Indices
    sign: Vector
    least_multiplier: Vector


def solve_with_planes(
    layout: Layout, hessian: Vector, slopes: Vector, errors: Vector, jacobian: Matrix, rows: Vector
) -> tuple[Vector, Vector, Vector] | None:
    """min  max(slopes d - errors) + d'Hd / 2  over the linearised rows and a unit box.

    Gives the step, the rows' multipliers, and the planes' weights, which add up to 1.
    """
    n, at, count = layout.n, layout.general, len(errors)

    def with_planes(of_rows: Vector, of_planes: Vector) -> Vector:
        return np.concatenate((of_rows[:at], of_planes, of_rows[at:]))

    extended = _WithPlanes(
        n + 1,
        layout.count + count,
        layout.equalities,
        at + count,
        layout.bounded_variable,
        with_planes(layout.sign, np.ones(count)),
        with_planes(layout.least_multiplier, np.zeros(count)),
    )
    # The last variable is the level, in units that keep it inside the box.
    unit = max(1.0, abs(slopes).sum(axis=1).max())
    normals = with_planes(
        np.c_[dense(jacobian), np.zeros(layout.count)], np.c_[slopes, np.full(count, -unit)]
    )
    matrix = np.zeros((n + 1, n + 1))
    matrix[:n, :n], matrix[n, n] = hessian, LEVEL_CURVATURE * unit
    quadratic = DenseAlgebra(extended).quadratic(matrix, normals, np.zeros(extended.count))
    solution = quadratic.solve(unit * np.eye(1, n + 1, n)[0], with_planes(rows, -errors), 1.0)
    if solution is None or not (total := solution[1][at : at + count].sum()) > 0:
        return None
    multipliers = solution[1] / total
    return (
        solution[0][:n],
        np.delete(multipliers, slice(at, at + count)),
        multipliers[at : at + count],
    )
