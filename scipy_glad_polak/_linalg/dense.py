"""Dense linear algebra: LAPACK, and daqp for the QP."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import daqp
import numpy as np
from scipy.linalg import lapack
from scipy.optimize import brentq

from .._arrays import EPS, Mask, Vector, largest, peak
from .algebra import Algebra, Layout, Solution
from .convexify import FLATTEST, FLATTEST_ACROSS, is_convex, make_convex, split_space

STIFF = 100.0  # a variable of more curvature is stretched, so that it does not swamp the others
SPARE_ROWS = 100  # beyond two for each variable; with more, no matrix of rows x rows is formed
PRESSURES = (1.0, 30.0)  # on the active rows, as multiples of the largest curvature
MOST_PIECES = 50
_EQUALITY = 5  # daqp's code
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


class DenseAlgebra(Algebra):
    def __init__(self, rows: Layout, check_time: Callable[[], None] = lambda: None) -> None:
        super().__init__(rows)
        self.check_time = check_time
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
        if not len(diagonal):
            return lambda right: right
        if not _is_tall(jacobian):
            return _cholesky(jacobian.dot(jacobian.T), diagonal)
        # Woodbury's identity, with refinement, since it cancels where the diagonal is small.
        weighted = jacobian.T / diagonal
        inner = _cholesky(weighted.dot(jacobian), 1.0)

        def solve(right: Vector) -> Vector:
            solution, rest = np.zeros(len(right)), right
            for _ in range(2):
                solution += (rest - jacobian.dot(inner(weighted.dot(rest)))) / diagonal
                rest = right - jacobian.dot(solution.dot(jacobian)) - diagonal * solution
            return solution

        return solve

    def quadratic(self, hessian: Vector, jacobian: Vector, guess: Vector) -> DenseQuadratic:
        return DenseQuadratic(self, hessian, jacobian, guess)

    def proves_convex(self, hessian: Vector, jacobian: Vector, active: Mask, slack: float) -> bool:
        """One Cholesky factorisation, with the active rows stiffened."""
        normals, size = jacobian[active], max(largest(hessian.ravel()), FLATTEST_ACROSS)
        matrix = normals.T.dot(normals * (STIFF * size)) + hessian
        matrix.ravel()[:: len(matrix) + 1] += slack * size
        return is_convex(matrix, 0.0)

    def projector(self, jacobian: Vector, active: Mask) -> Callable[[Vector], Vector]:
        basis, free = split_space(jacobian[active])
        null = basis[:, :free]
        return null.dot(null.T).dot

    def dependence_filter(self, jacobian: Vector, active: Mask) -> Callable[[Vector], Vector]:
        normals = jacobian[active]
        solve = self.normal(normals, np.full(len(normals), 1e-12))

        def keep(y: Vector) -> Vector:
            kept = np.zeros(len(y))
            kept[active] = solve(1e-12 * y[active])
            return kept

        return keep


def _is_tall(matrix: Vector) -> bool:
    return len(matrix) > 2 * matrix.shape[1] + SPARE_ROWS


def _cholesky(matrix: Vector, diagonal: Vector | float) -> Callable[[Vector], Vector]:
    """Solve with a semidefinite matrix, which is overwritten, plus a positive diagonal."""
    size = len(matrix)
    matrix.ravel()[:: size + 1] += diagonal
    factor, not_definite = lapack.dpotrf(matrix.T, 1, 0)
    if not_definite:  # rounding has swamped the diagonal
        matrix.ravel()[:: size + 1] *= 1 + 100 * size * EPS
        factor, not_definite = lapack.dpotrf(matrix.T, 1, 0)
    if not_definite:  # it has overflowed; every caller refuses NaN
        return lambda right: right * np.nan
    return lambda right: lapack.dpotrs(factor, right, 1)[0]


class DenseQuadratic:
    def __init__(
        self, algebra: DenseAlgebra, hessian: Vector, jacobian: Vector, guess: Vector
    ) -> None:
        self.algebra, self.stretch, self.is_modified = algebra, None, False
        self.size = largest(hessian.ravel())
        if self.size > 10 * STIFF:
            self.stretch = np.exp2(np.log2(np.maximum(abs(hessian.diagonal()) / STIFF, 1)) // 2)
            hessian = hessian / self.stretch / self.stretch[:, None]
            jacobian, self.size = jacobian / self.stretch, largest(hessian.ravel())
        self.hessian, self.jacobian, self.guess = hessian, jacobian, guess
        self.is_convex = self.size > FLATTEST and is_convex(hessian, FLATTEST)

    def _convex(self, gradient: Vector, rows: Vector, is_exact: bool) -> tuple[Vector, Vector]:
        """A definite matrix, and the gradient that goes with it."""
        hessian, jacobian, layout = self.hessian, self.jacobian, self.algebra.rows
        if self.is_convex:
            return hessian, gradient
        # daqp starts from the free minimum, so its error is about eps times gradient / curvature.
        floor = FLATTEST * min(1.0, max(largest(gradient), peak(rows), FLATTEST))
        active = self.guess > layout.least_multiplier
        if is_exact:
            # Add a multiple of |rows + A d|^2 over the active rows. While they stay active, that
            # changes neither the step nor the multipliers.
            for factor in PRESSURES:
                pressure = jacobian.T * (active * (factor * max(self.size, FLATTEST_ACROSS)))
                matrix = pressure.dot(jacobian)
                matrix += hessian
                if self.size <= floor:  # a linear program
                    matrix.ravel()[:: len(hessian) + 1] += 2 * floor
                if is_convex(matrix, max(floor, 10 * EPS * factor * self.size)):
                    return matrix, gradient + pressure.dot(rows)
        matrix, self.is_modified = make_convex(hessian, jacobian[active], floor)
        return matrix, gradient

    def solve(
        self, gradient: Vector, rows: Vector, radius: float, regularisation: float = 0.0, /
    ) -> Solution | None:
        algebra, layout, stretch = self.algebra, self.algebra.rows, self.stretch
        n, m = layout.n, layout.general
        algebra.check_time()
        limits = algebra.limits(rows, radius)
        if stretch is not None:
            gradient = gradient / stretch
            limits[:, :n] *= stretch
        matrix, gradient = self._convex(gradient, rows, not regularisation)
        arguments = matrix, gradient, self.jacobian[:m], limits[0], limits[1], algebra.sense
        if not regularisation:
            solution = _daqp(*arguments)
        elif _is_tall(self.jacobian[:m]):
            solution = _piecewise(regularisation, *arguments)
        else:
            solution = _with_slacks(regularisation, *arguments)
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


def _daqp(matrix: Vector, gradient: Vector, *limits: Any) -> Solution | None:
    if not math.isfinite(largest(matrix.ravel()) + largest(gradient)):
        return None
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


def _with_slacks(regularisation: float, *arguments: Any) -> Solution | None:
    """Give each general row a variable that takes up its violation."""
    hessian, gradient, general, upper, lower, sense = arguments
    m, n = general.shape
    matrix = np.eye(n + m)
    matrix[:n, :n] = hessian
    free = np.full(m, _NO_LIMIT)
    solution = _daqp(
        matrix,
        np.concatenate((gradient, np.zeros(m))),
        np.hstack((general, -math.sqrt(regularisation) * np.eye(m))),
        np.concatenate((upper[:n], free, upper[n:])),
        np.concatenate((lower[:n], -free, lower[n:])),
        np.concatenate((np.zeros(m, np.intc), sense)),
    )
    return solution and (solution[0][:n], np.delete(solution[1], slice(n, n + m)))


def _piecewise(regularisation: float, *arguments: Any) -> Solution | None:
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
        solution = _daqp((matrix + hessian) / scale, linear / scale, *box)
        if solution is None:
            return None
        move, dual = solution[0] - step, solution[1] * scale
        if np.array_equal(excess(solution[0]) != 0, broken != 0) or not slope(0.0) < 0:
            step = solution[0]
            break
        step = step + move * (1.0 if slope(1.0) <= 0 else brentq(slope, 0.0, 1.0, disp=False))
        dual = np.zeros(n)
    return step, np.concatenate((dual, excess(step) / regularisation))
