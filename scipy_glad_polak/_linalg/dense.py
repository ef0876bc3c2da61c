"""Dense linear algebra: LAPACK, and daqp for the QP."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import daqp
import numpy as np
from scipy.linalg import lapack

from .._arrays import EPS, Mask, Vector, largest
from . import Algebra, Solution
from .convexify import is_convex, make_convex, split_space

if TYPE_CHECKING:
    from .._problem.rows import Rows

STIFF = 100.0  # a variable of more curvature is stretched, so that it does not swamp the others
_EQUALITY = 5  # daqp's code
_NO_LIMIT = 1e30
# Strict first. Degenerate QPs need the looser ones; the last adds daqp's own regularisation.
_SETTINGS = (
    {"primal_tol": 1e-12, "eps_prox": 0, "zero_tol": 1e-18},
    {"primal_tol": 1e-9, "eps_prox": 0, "zero_tol": 1e-18},
    {"primal_tol": 1e-9, "sing_tol": 1e-15},
)


class DenseAlgebra(Algebra):
    def __init__(self, rows: Rows) -> None:
        super().__init__(rows)
        n, m = rows.n, rows.general
        # daqp wants an upper and a lower limit for each variable, then for each general row.
        self.position = np.concatenate((np.arange(n, n + m), rows.bounded_variable))
        self.side = rows.sign.copy()
        self.side[:m] = 1.0
        self.slot = self.position + (n + m) * (self.side < 0)
        self.sense = np.zeros(n + m, np.intc)
        self.sense[n : n + rows.equalities] = _EQUALITY

    def identity(self, size: float = 1.0) -> Vector:
        return size * np.eye(self.rows.n)

    def normal(self, jacobian: Vector, diagonal: Vector) -> Callable[[Vector], Vector]:
        size = len(diagonal)
        if not size:
            return lambda right: right
        matrix = jacobian.dot(jacobian.T)
        matrix.ravel()[:: size + 1] += diagonal
        factor, failed = lapack.dpotrf(matrix.T)
        if failed:  # rounding has swamped rho
            matrix.ravel()[:: size + 1] *= 1 + 100 * size * EPS
            factor, _ = lapack.dpotrf(matrix.T)
        return lambda right: lapack.dpotrs(factor, right)[0]

    def quadratic(self, hessian: Vector, jacobian: Vector, guess: Vector) -> DenseQuadratic:
        return DenseQuadratic(self, hessian, jacobian, guess)

    def projector(self, jacobian: Vector, active: Mask) -> Callable[[Vector], Vector]:
        basis, free = split_space(jacobian[active])
        return basis[:, :free].dot(basis[:, :free].T).dot

    def dependence_filter(self, jacobian: Vector, active: Mask) -> Callable[[Vector], Vector]:
        solve = self.normal(jacobian * active[:, None], np.where(active, 1e-12, 1.0))
        return lambda y: solve(1e-12 * y)


class DenseQuadratic:
    def __init__(
        self, algebra: DenseAlgebra, hessian: Vector, jacobian: Vector, guess: Vector
    ) -> None:
        self.algebra, self.stretch, self.is_modified = algebra, None, False
        if largest(hessian.diagonal()) > 10 * STIFF:
            self.stretch = np.exp2(np.log2(np.maximum(abs(hessian.diagonal()) / STIFF, 1)) // 2)
            hessian = hessian / self.stretch / self.stretch[:, None]
            jacobian = jacobian / self.stretch
        if not is_convex(hessian):
            active = jacobian[guess > algebra.rows.least_multiplier]
            hessian, self.is_modified = make_convex(hessian, active)
        self.matrix, self.general = hessian, jacobian[: algebra.rows.general]

    def solve(
        self, gradient: Vector, rows: Vector, radius: float, softness: float = 0.0
    ) -> Solution | None:
        algebra, layout, stretch = self.algebra, self.algebra.rows, self.stretch
        n, m = layout.n, layout.general
        limits = np.empty((2, n + m))
        limits[:, :n], limits[:, n:] = -min(radius, _NO_LIMIT), -_NO_LIMIT
        held_by_box = rows[m:] < -radius
        limits.put(algebra.slot, rows)
        np.maximum(limits[:, :n], -radius, out=limits[:, :n])
        upper, lower = -limits[0], limits[1]
        lower[n : n + layout.equalities] = upper[n : n + layout.equalities]
        if stretch is not None:
            gradient = gradient / stretch
            upper[:n] *= stretch
            lower[:n] *= stretch

        arguments = self.matrix, gradient, self.general, upper, lower, algebra.sense
        solution = _with_slacks(softness, *arguments) if softness else _daqp(*arguments)
        if solution is None:
            return None
        step, dual = solution
        if m < layout.count:  # daqp lands on a bound only up to rounding
            np.copyto(step, upper[:n], where=dual[:n] > 0)
            np.copyto(step, lower[:n], where=dual[:n] < 0)
        if stretch is not None:
            step /= stretch
            dual[:n] *= stretch
        multipliers = np.maximum(dual[algebra.position] * algebra.side, layout.least_multiplier)
        multipliers[m:][held_by_box] = 0.0
        return step, multipliers


def _daqp(*arguments: Any) -> Solution | None:
    for settings in _SETTINGS:
        step, value, flag, info = daqp.solve(*arguments, **settings)
        if flag > 0 and math.isfinite(value):
            return step, info["lam"]
    return None


def _with_slacks(softness: float, *arguments: Any) -> Solution | None:
    """Give each general row a variable that takes up its violation."""
    hessian, gradient, general, upper, lower, sense = arguments
    m, n = general.shape
    matrix = np.eye(n + m)
    matrix[:n, :n] = hessian
    free = np.full(m, _NO_LIMIT)
    solution = _daqp(
        matrix,
        np.concatenate((gradient, np.zeros(m))),
        np.hstack((general, -math.sqrt(softness) * np.eye(m))),
        np.concatenate((upper[:n], free, upper[n:])),
        np.concatenate((lower[:n], -free, lower[n:])),
        np.concatenate((np.zeros(m, np.intc), sense)),
    )
    return solution and (solution[0][:n], np.delete(solution[1], slice(n, n + m)))
