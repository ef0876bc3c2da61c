"""daqp on a convex QP, with rigid constraints or with soft ones."""

from __future__ import annotations

import math
from typing import Any

import daqp
import numpy as np
from scipy.optimize import brentq

from .._arrays import EPS, Vector, largest
from .algebra import Solution

EQUALITY = 5  # daqp's code
MOST_PIECES = 50
_OPTIMAL, _NEARLY_OPTIMAL = 1, 4  # its flag 2 is for soft rows, which are not used
# Infeasible, cycling, not convex, and dependent equalities: rounding can cause each. Its other
# flags, unbounded (-3) and the limits on iterations (-4) and time (-7), would only recur.
_DEPENDS_ON_TOLERANCES = (_OPTIMAL, -1, -2, -5, -6)
_NO_LIMIT = 1e30
# Strict first. Degenerate QPs need the looser ones; the last adds daqp's own regularisation.
_SETTINGS = (
    {"primal_tol": 1e-12, "eps_prox": 0, "zero_tol": 1e-18},
    {"primal_tol": 1e-9, "eps_prox": 0, "zero_tol": 1e-18},
    {"primal_tol": 1e-9, "sing_tol": 1e-15},
)


def solve_rigid(matrix: Vector, gradient: Vector, *limits: Any) -> Solution | None:
    """`limits` are the constraints' Jacobian, the rows' upper and lower limits, and their kinds."""
    inexact = None
    for settings in _SETTINGS:
        step, value, flag, info = daqp.solve(matrix, gradient, *limits, **settings)
        if flag == _OPTIMAL and math.isfinite(value):
            return step, info["lam"]
        if flag == _NEARLY_OPTIMAL and math.isfinite(value):  # F judges the step in any case
            inexact = inexact or (step, info["lam"])
        elif flag not in _DEPENDS_ON_TOLERANCES:
            break
    return inexact


def solve_with_slacks(regularisation: float, *arguments: Any) -> Solution | None:
    """Give each constraint a variable that takes up its violation."""
    hessian, gradient, general, upper, lower, sense = arguments
    m, n = general.shape
    matrix = np.eye(n + m)
    matrix[:n, :n] = hessian
    free = np.full(m, _NO_LIMIT)
    solution = solve_rigid(
        matrix,
        np.concatenate((gradient, np.zeros(m))),
        np.hstack((general, -math.sqrt(regularisation) * np.eye(m))),
        np.concatenate((upper[:n], free, upper[n:])),
        np.concatenate((lower[:n], -free, lower[n:])),
        np.concatenate((np.zeros(m, np.intc), sense)),
    )
    return solution and (solution[0][:n], np.delete(solution[1], slice(n, n + m)))


def solve_piecewise(regularisation: float, *arguments: Any) -> Solution | None:
    """The same for many rows on few variables: Newton's method on the piecewise quadratic."""
    hessian, gradient, general, upper, lower, sense = arguments
    n = len(gradient)
    box = general[:0], upper[:n].copy(), lower[:n].copy(), sense[:n]

    def excess(step: Vector) -> Vector:
        reached = general.dot(step)
        return reached - reached.clip(lower[n:], upper[n:])

    def slope(t: float) -> float:
        there = step + t * move
        return move.dot(gradient + hessian.dot(there) + excess(there).dot(general) / regularisation)

    step, dual = np.zeros(n).clip(lower[:n], upper[:n]), np.zeros(n)
    for _ in range(MOST_PIECES):
        broken = excess(step)
        normals = general[broken != 0]
        matrix = normals.T.dot(normals) / regularisation
        matrix.ravel()[:: n + 1] *= 1 + 10 * n * EPS
        linear = gradient + broken.dot(general) / regularisation - matrix.dot(step)
        scale = largest(matrix.ravel()) + largest(hessian.ravel())
        if not math.isfinite(scale + largest(linear)):
            return None
        solution = solve_rigid((matrix + hessian) / scale, linear / scale, *box)
        if solution is None:
            return None
        move, dual = solution[0] - step, solution[1] * scale
        if np.array_equal(excess(solution[0]) != 0, broken != 0) or not slope(0.0) < 0:
            step = solution[0]
            break
        step = step + move * (1.0 if slope(1.0) <= 0 else brentq(slope, 0.0, 1.0, disp=False))
        dual = np.zeros(n)
    return step, np.concatenate((dual, excess(step) / regularisation))
