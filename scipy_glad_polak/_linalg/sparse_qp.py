"""The sparse QP: swap all wrong rows at once, and go through the interior if that cycles."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import numpy as np

from .._arrays import Mask, Matrix, Vector, irregular, largest, peak
from .algebra import Layout, Solution
from .composite import Composite
from .interior_point import WILD, through_interior
from .saddle import Saddle

# A row of softness D holds as  row + A d = D (y - guess).
HARD = 1e-13
ABSENT = 1e25
LEAST_SHIFT = 1e-9
MOST_SWAPS = 30
ROUGH = 1e-7  # the accuracy that is enough to see which rows are wrong
MOST_CG_STEPS = 300


class NotConvex(Exception):
    """The Hessian needs a larger shift."""


class Workspace(Protocol):
    """What one QP leaves for the next."""

    rows: Layout
    last_shift: float
    check_time: Callable[[], None]

    @property
    def for_dense_steps(self) -> Saddle: ...

    @property
    def for_sparse_steps(self) -> Saddle: ...


class SparseQuadratic:
    def __init__(
        self, algebra: Workspace, hessian: Composite, jacobian: Matrix, guess: Vector
    ) -> None:
        self.algebra, self.layout = algebra, algebra.rows
        self.hessian, self.jacobian, self.guess = hessian, jacobian, guess
        self.shift, self.is_modified = LEAST_SHIFT, False
        matrix = hessian.matrix
        is_dense = isinstance(matrix, np.ndarray)
        self.saddle = algebra.for_dense_steps if is_dense else algebra.for_sparse_steps
        # Gershgorin's test, which saves reading the signs of the pivots.
        self.is_dominant = (
            not is_dense
            and peak(abs(matrix).dot(np.ones(matrix.shape[0])) - 2 * matrix.diagonal()) <= 0
        )
        # In the factors, a multiple of I stands in for the parts known only by their products.
        self.stand_in = 0.0
        if hessian.products:
            probe = irregular(self.layout.n)
            image = hessian.dot(probe) - matrix.dot(probe)
            self.stand_in = float(np.linalg.norm(image) / np.linalg.norm(probe))

    def solve(
        self, gradient: Vector, rows: Vector, radius: float, softness: float = 0.0
    ) -> Solution | None:
        """There is no box, which would double the rows: a larger shift shortens long steps."""
        layout = self.layout
        self.saddle.load(self.hessian.matrix, self.jacobian)
        floor, centre = np.full(layout.count, HARD), self.guess.copy()
        if softness:
            floor[: layout.general], centre[: layout.general] = softness, 0.0
        self.gradient, self.rows, self.floor, self.centre = gradient, rows, floor, centre
        longest = np.inf
        while self.shift < 1e12:
            try:
                self.nearly: Solution | None = None  # the swaps' best try, if it came close
                solution = self.swap(self.guess > layout.least_multiplier)
                solution = solution or through_interior(self, self.nearly)
            except NotConvex:
                self.shift = max(8 * self.shift, self.algebra.last_shift / 24, 1e-5)
                self.algebra.last_shift, self.is_modified = self.shift, True
                continue
            if solution is None:
                return None
            d, y = solution
            broken = largest((y - centre) * HARD)
            violation = largest(np.maximum(rows, layout.least_multiplier))
            if not softness and not broken <= 1e-9 + 1e-3 * violation:
                return None
            self.guess, size = y, largest(d)
            if size <= 2 * radius or size > longest / 2:
                return self._onto_bounds(d, y), y
            longest = size
            curvature = abs(d.dot(self.hessian.dot(d))) / d.dot(d) + self.shift
            self.shift += curvature * (size / radius - 1)
        return None

    def _onto_bounds(self, d: Vector, y: Vector) -> Vector:
        layout = self.layout
        held = (y[layout.general :] > 0).nonzero()[0]
        d[layout.bounded_variable[held]] = -(self.rows * layout.sign)[layout.general + held]
        return d

    def swap(self, active: Mask, most: int = MOST_SWAPS) -> Solution | None:
        """The primal-dual active-set method: one factorisation for each swap."""
        fewest, patience, calm = np.inf, 0, np.inf
        for _ in range(most):
            self.factorise(np.where(active, self.floor, ABSENT))
            start = self.centre * active
            dual, primal = self.gradient + self.saddle.times_rows(start), self.rows * active
            solution = None
            for accuracy in (ROUGH, 1e-11):  # only the last swap needs to be accurate
                d, change = solution = self.newton(dual, primal, accuracy, solution)
                y, size = (start + change) * active, largest(d)
                reached = self.rows + self.saddle.rows_times(d)
                tolerance = 1e-14 + 1e-10 * min(1.0, size)
                wrong = np.where(active, y < -tolerance, reached > tolerance)
                wrong[: self.layout.equalities] = False
                count = int(np.count_nonzero(wrong))
                if count > 3:
                    break
            if not count and size < np.inf:
                return d, np.maximum(y, self.layout.least_multiplier)
            patience += 1
            # Leaping multipliers mean that the rows in force nearly contradict each other.
            if not largest(y) < min(WILD, np.inf if count < fewest else 100 * calm):
                break
            if count < fewest:
                fewest, patience, calm = count, 0, max(largest(y), 1.0)
                self.nearly = (d, y) if count < 0.05 * len(y) else None
            if patience > 3:
                break
            active = active ^ wrong
        return None

    def times(self, d: Vector) -> Vector:
        return self.hessian.dot(d) + self.shift * d

    def factorise(self, softness: Vector) -> None:
        self.algebra.check_time()
        if not self.saddle.factorise(self.shift + self.stand_in, softness, self.is_dominant):
            raise NotConvex

    def newton(
        self, dual: Vector, primal: Vector, accuracy: float, rough: Solution | None = None
    ) -> Solution:
        """Solve  B d + A' y = -dual  and  A d - D y = -primal, or refine a rough solution."""
        n, right = self.layout.n, -np.concatenate((dual, primal))
        if rough is not None and self.hessian.products:
            return rough
        solution = self.saddle.solve(right) if rough is None else np.concatenate(rough)
        if self.hessian.products:
            solution = self._conjugate_gradients(self.saddle.refine(right, solution, 1e-11), dual)
        else:
            solution = self.saddle.refine(right, solution, accuracy)
        return solution[:n], solution[n:]

    def _conjugate_gradients(self, solution: Vector, dual: Vector) -> Vector:
        """Bring in the operator parts. Preconditioning by the factors keeps the rows satisfied."""
        n, zeros = self.layout.n, np.zeros(self.layout.count)

        def times(v: Vector) -> Vector:
            return self.times(v[:n]) + self.saddle.times_rows(v[n:])

        residual = -dual - times(solution)
        direction = change = self.saddle.solve(np.concatenate((residual, zeros)))
        size = first = residual.dot(change[:n])
        for _ in range(MOST_CG_STEPS):
            if not size > 1e-12 * first or not size > 0:
                break
            self.algebra.check_time()
            image = times(direction)
            curvature = direction[:n].dot(image)
            if not curvature > 0:
                raise NotConvex
            solution = solution + size / curvature * direction
            residual -= size / curvature * image
            change = self.saddle.solve(np.concatenate((residual, zeros)))
            size, previous = residual.dot(change[:n]), size
            direction = change + size / previous * direction
        return solution + change
