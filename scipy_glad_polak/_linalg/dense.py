"""Dense linear algebra: LAPACK, and daqp for the QP."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from .._arrays import EPS, Mask, Vector, identity, largest, peak
from .algebra import Algebra, Layout, Operator, Solution
from .convexify import FLATTEST, FLATTEST_ACROSS, is_convex, make_convex
from .dense_solvers import EQUALITY, solve_piecewise, solve_rigid, solve_with_slacks
from .subspaces import row_space

STIFF = 100.0  # a variable of more curvature is stretched, so that it does not swamp the others
FEW_ROWS = 36  # one factorisation of them all is then quicker than the calls that eliminate bounds
SPARE_ROWS = 100  # beyond two for each variable; with more, no matrix of rows x rows is formed
PRESSURES = (1.0, 30.0)  # on the active rows, as multiples of the largest curvature
PROVING_PRESSURE = 100.0  # the same, in the test of convexity
DEPENDENT, LEFT_OUT = 1e-12, 1e25  # the diagonal of an active row, and of any other, in the filter


class DenseAlgebra(Algebra):
    def __init__(self, layout: Layout, check_time: Callable[[], None] = lambda: None) -> None:
        super().__init__(layout, check_time)
        self.is_equality = layout.lower == layout.upper
        self.kinds = self.is_equality * np.intc(EQUALITY)
        self.box = np.ones(len(self.kinds))  # of radius 1, which only the variables feel
        self.box[self.n :] = np.inf
        # A multiplier can push only against a limit that exists.
        self.least_multiplier = np.isfinite(layout.lower) * -sys.float_info.max
        self.most_multiplier = np.isfinite(layout.upper) * sys.float_info.max

    def identity(self, size: float = 1.0) -> Vector:
        return size * identity(self.n)

    def normal(self, rows: Vector, diagonal: Vector) -> Operator:
        if len(rows) <= FEW_ROWS:
            return _cholesky(rows.dot(rows.T), diagonal)
        return self._by_elimination(rows[self.n :], diagonal)

    def _gram(self, jacobian: Vector, weights: Vector, diagonal: Vector) -> Operator:
        if not _is_tall(jacobian):
            return _cholesky((jacobian * weights).dot(jacobian.T), diagonal)
        # Woodbury's identity, with refinement, since it cancels where the diagonal is small.
        rows = jacobian * np.sqrt(weights)
        weighted = rows.T / diagonal
        inner = _cholesky(weighted.dot(rows), 1.0)

        def solve(right: Vector) -> Vector:
            solution, rest = np.zeros(len(right)), right
            for _ in range(2):
                solution += (rest - rows.dot(inner(weighted.dot(rest)))) / diagonal
                rest = right - rows.dot(solution.dot(rows)) - diagonal * solution
            return solution

        return solve

    def quadratic(self, hessian: Vector, jacobian: Vector, guess: Vector) -> DenseQuadratic:
        return DenseQuadratic(self, hessian, jacobian, guess)

    def proves_convex(self, hessian: Vector, jacobian: Vector, active: Mask, slack: float) -> bool:
        """One Cholesky factorisation, with the active rows stiffened."""
        size = max(largest(hessian.ravel()), FLATTEST_ACROSS)
        stiffness = active * (PROVING_PRESSURE * size)
        stiffness[: self.n] += slack * size
        return is_convex(_stiffened(hessian, jacobian, stiffness.astype(float)), 0.0)

    def projector(self, jacobian: Vector, active: Mask) -> Operator:
        is_free = 1.0 - active[: self.n]
        basis = row_space(jacobian.compress(active[self.n :], 0) * is_free)
        return lambda vector: is_free * (vector - basis.dot(vector).dot(basis))

    def dependence_filter(self, jacobian: Vector, active: Mask) -> Operator:
        solve = self._by_elimination(jacobian, np.where(active, DEPENDENT, LEFT_OUT))
        return lambda y: solve(DEPENDENT * y)


def _is_tall(matrix: Vector) -> bool:
    return len(matrix) > 2 * matrix.shape[1] + SPARE_ROWS


def _stiffened(hessian: Vector, jacobian: Vector, stiffness: Vector) -> Vector:
    """H + B' diag(stiffness) B."""
    n = len(hessian)
    matrix = (jacobian.T * stiffness[n:]).dot(jacobian)
    matrix += hessian
    matrix.ravel()[:: n + 1] += stiffness[:n]
    return matrix


def _cholesky(matrix: Vector, diagonal: Vector | float) -> Operator:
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
    is_modified = False
    _stretch: Vector | None = None  # of each row; a constraint's is 1

    def __init__(
        self, algebra: DenseAlgebra, hessian: Vector, jacobian: Vector, guess: Vector
    ) -> None:
        size = largest(hessian.ravel())
        if size > 10 * STIFF:
            stretch = np.exp2(np.log2(np.maximum(abs(hessian.diagonal()) / STIFF, 1)) // 2)
            hessian = hessian / stretch / stretch[:, None]
            jacobian = jacobian / stretch
            size = largest(hessian.ravel())
            self._stretch = np.concatenate((stretch, np.ones(len(jacobian))))
        self._algebra = algebra
        self._hessian = hessian
        self._jacobian = jacobian
        self._guess = guess
        self._size = size
        self._is_convex = size > FLATTEST and is_convex(hessian, FLATTEST)

    def solve(
        self,
        gradient: Vector,
        below: Vector,
        above: Vector,
        radius: float,
        regularisation: float = 0.0,
        /,
    ) -> Solution | None:
        algebra = self._algebra
        n = algebra.n
        algebra.check_time()
        if not math.isfinite(self._size + gradient.dot(gradient)):
            return None
        box = algebra.box * radius
        lower = np.maximum(below, -box)
        upper = np.minimum(above, box)
        solution = self._solve_stretched(gradient, below, above, lower, upper, regularisation)
        if solution is None:
            return None
        step, multipliers = solution
        pushes = multipliers[:n]
        if np.count_nonzero(pushes):
            # daqp lands on a bound only up to rounding, and cannot tell it from the box.
            np.copyto(step, upper[:n], where=pushes > 0)
            np.copyto(step, lower[:n], where=pushes < 0)
            if largest(step) >= radius:
                pushes[(below[:n] < step) & (step < above[:n])] = 0.0
        np.maximum(multipliers, algebra.least_multiplier, out=multipliers)
        return step, np.minimum(multipliers, algebra.most_multiplier, out=multipliers)

    def _solve_stretched(
        self,
        gradient: Vector,
        below: Vector,
        above: Vector,
        lower: Vector,
        upper: Vector,
        regularisation: float,
    ) -> Solution | None:
        """`lower` and `upper` are `below` and `above`, cut to the box."""
        stretch = self._stretch
        if stretch is not None:
            gradient = gradient / stretch[: len(gradient)]
            below, above, lower, upper = stretch * (below, above, lower, upper)
        matrix = self._hessian
        if not self._is_convex:
            matrix, gradient = self._convexified(gradient, below, above, not regularisation)
        arguments = matrix, gradient, self._jacobian, upper, lower, self._algebra.kinds
        if not regularisation:
            solution = solve_rigid(*arguments)
        elif _is_tall(self._jacobian):
            solution = solve_piecewise(regularisation, *arguments)
        else:
            solution = solve_with_slacks(regularisation, *arguments)
        if solution is None or stretch is None:
            return solution
        return solution[0] / stretch[: len(gradient)], solution[1] * stretch

    def _convexified(
        self, gradient: Vector, below: Vector, above: Vector, are_rigid: bool
    ) -> tuple[Vector, Vector]:
        """A definite matrix, and the gradient that goes with it."""
        hessian, jacobian, n = self._hessian, self._jacobian, len(gradient)
        # daqp starts from the free minimum, so its error is about eps times gradient / curvature.
        violation = peak(np.maximum(below, -above))
        floor = FLATTEST * min(1.0, max(largest(gradient), violation, FLATTEST))
        active = (self._guess != 0) | self._algebra.is_equality
        # Add a multiple of |B d - limit|^2 over the active rows. While they stay active, that
        # changes neither the step nor the multipliers.
        for factor in PRESSURES if are_rigid else ():
            pressure = active * (factor * max(self._size, FLATTEST_ACROSS))
            matrix = _stiffened(hessian, jacobian, pressure)
            if self._size <= floor:  # a linear program
                matrix.ravel()[:: n + 1] += 2 * floor
            if is_convex(matrix, max(floor, 10 * EPS * factor * self._size)):
                pull = pressure * np.where(self._guess > 0, above, below)
                return matrix, gradient - pull[:n] - pull[n:].dot(jacobian)
        normals = np.concatenate((identity(n)[active[:n]], jacobian[active[n:]]))
        matrix, self.is_modified = make_convex(hessian, normals, floor)
        return matrix, gradient
