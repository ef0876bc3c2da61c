"""Dense linear algebra: LAPACK, and daqp for the QP."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import daqp
import numpy as np
from scipy.linalg import lapack

from .._arrays import EPS, Mask, Vector, largest
from .algebra import Algebra, Solution
from .convexify import FLATTEST, FLATTEST_ACROSS, is_convex, make_convex, split_space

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
        position = np.concatenate((np.arange(n, n + m), rows.bounded_variable))
        self.position, self.side = position, rows.sign.copy()
        self.side[:m] = 1.0
        # Both are picked from the rows, or from two more entries: the box, and no limit.
        self.row_of_limit = np.full((2, n + m), rows.count + 1)
        self.row_of_limit[:, :n] = rows.count
        self.row_of_limit[(self.side < 0).view(np.int8), position] = np.arange(rows.count)
        self.row_of_limit[1, n : n + rows.equalities] = np.arange(rows.equalities)
        self.sign_of_limit = np.ones((2, n + m))
        self.sign_of_limit[0] = self.sign_of_limit[1, n : n + rows.equalities] = -1.0
        self.sense = np.zeros(n + m, np.intc)
        self.sense[n : n + rows.equalities] = _EQUALITY
        self._padded = np.full(rows.count + 2, -_NO_LIMIT)

    def limits(self, rows: Vector, radius: float) -> Vector:
        """daqp's upper and lower limits. Bounds that lie outside the box give way to it."""
        padded, general = self._padded, self.rows.general
        padded[:-2], padded[-2] = rows, -radius
        if general < len(rows) and rows.item(rows.argmin()) < -radius:
            padded[general:-2] = np.maximum(rows[general:], -radius)
        return padded[self.row_of_limit] * self.sign_of_limit

    def identity(self, size: float = 1.0) -> Vector:
        return size * np.eye(self.rows.n)

    def normal(self, jacobian: Vector, diagonal: Vector) -> Callable[[Vector], Vector]:
        size = len(diagonal)
        if not size:
            return lambda right: right
        matrix = jacobian.dot(jacobian.T)
        matrix.ravel()[:: size + 1] += diagonal
        factor, failed = lapack.dpotrf(matrix.T, 1, 0)
        if failed:  # rounding has swamped rho
            matrix.ravel()[:: size + 1] *= 1 + 100 * size * EPS
            factor, _ = lapack.dpotrf(matrix.T, 1, 0)
        return lambda right: lapack.dpotrs(factor, right, 1)[0]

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
        self.pressure: Vector | None = None
        size = largest(hessian.ravel())
        if size > 10 * STIFF:
            self.stretch = np.exp2(np.log2(np.maximum(abs(hessian.diagonal()) / STIFF, 1)) // 2)
            hessian = hessian / self.stretch / self.stretch[:, None]
            jacobian, size = jacobian / self.stretch, largest(hessian.ravel())
        self.matrix, self.general = hessian, jacobian[: algebra.rows.general]
        if size > FLATTEST and is_convex(hessian):
            return
        # Add a multiple of |rows + A d|^2 over the active rows. While they stay active, that
        # changes neither the step nor the multipliers.
        self.hessian, self.active = hessian, guess > algebra.rows.least_multiplier
        self.jacobian = jacobian
        self.pressure = jacobian.T * (self.active * max(size, FLATTEST_ACROSS))
        self.matrix = self.pressure.dot(jacobian)
        self.matrix += hessian
        if size <= FLATTEST:  # a linear program
            self.matrix.ravel()[:: len(hessian) + 1] += 2 * FLATTEST
        if not is_convex(self.matrix):
            self._flip_eigenvalues()

    def _flip_eigenvalues(self) -> None:
        self.pressure = None
        self.matrix, self.is_modified = make_convex(self.hessian, self.jacobian[self.active])

    def solve(
        self, gradient: Vector, rows: Vector, radius: float, softness: float = 0.0
    ) -> Solution | None:
        algebra, layout, stretch = self.algebra, self.algebra.rows, self.stretch
        n, m = layout.n, layout.general
        limits = algebra.limits(rows, radius)
        if stretch is not None:
            gradient = gradient / stretch
            limits[:, :n] *= stretch
        if self.pressure is not None and softness:  # soft rows do not stay at zero
            self._flip_eigenvalues()
        if self.pressure is not None:
            gradient = gradient + self.pressure.dot(rows)

        arguments = self.matrix, gradient, self.general, limits[0], limits[1], algebra.sense
        solution = _with_slacks(softness, *arguments) if softness else _daqp(*arguments)
        if solution is None:
            return None
        step, dual = solution
        multipliers = dual[algebra.position]
        if m < layout.count and np.count_nonzero(pushed := dual[:n]):
            # daqp lands on a bound only up to rounding, and cannot tell it from the box.
            for k in pushed.nonzero()[0].tolist():
                step[k] = limits.item(int(pushed.item(k) < 0), k)
            multipliers *= algebra.side
            if rows.item(rows.argmin()) < -radius:
                multipliers[m:] *= rows[m:] >= -radius
        if stretch is not None:
            step /= stretch
            multipliers[m:] *= stretch[layout.bounded_variable]
        return step, np.maximum(multipliers, layout.least_multiplier)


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
