"""The sparse QP: swap all wrong rows at once, and go through the interior if that cycles."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

import numpy as np

from .._arrays import Mask, Matrix, Vector, irregular, largest, peak
from . import Solution
from .composite import Composite

if TYPE_CHECKING:
    from .sparse import SparseAlgebra

# A row of softness D holds as  row + A d = D (y - guess).
HARD = 1e-13
ABSENT = 1e25
LEAST_SHIFT = 1e-9
MOST_SWAPS = 30
MOST_CG_STEPS = 300
DEBUG = os.environ.get("DEBUG")


class NotConvex(Exception):
    """The Hessian needs a larger shift."""


class SparseQuadratic:
    def __init__(
        self, algebra: SparseAlgebra, hessian: Composite, jacobian: Matrix, guess: Vector
    ) -> None:
        self.algebra, self.saddle, self.layout = algebra, algebra.for_steps, algebra.rows
        self.hessian, self.jacobian, self.guess = hessian, jacobian, guess
        self.shift, self.is_modified = LEAST_SHIFT, False
        matrix = hessian.matrix
        self.is_dominant = peak(abs(matrix).sum(axis=1) - 2 * matrix.diagonal()) <= 0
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
                solution = self._swap(self.guess > layout.least_multiplier) or self._interior()
            except NotConvex:
                self.shift = max(8 * self.shift, self.algebra.last_shift / 24, 1e-5)
                self.algebra.last_shift, self.is_modified = self.shift, True
                continue
            if solution is None:
                return None
            d, y = solution
            broken = largest((y - centre) * HARD)
            if not softness and not broken <= 1e-9 + 1e-3 * layout.violation(rows):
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

    def _swap(self, active: Mask, most: int = MOST_SWAPS) -> Solution | None:
        """The primal-dual active-set method: one factorisation for each swap."""
        fewest, patience = np.inf, 0
        for _ in range(most):
            self._factorise(np.where(active, self.floor, ABSENT))
            start = self.centre * active
            d, change = self._newton(self.gradient + self.jacobian.T.dot(start), self.rows * active)
            y = (start + change) * active
            reached = self.rows + self.jacobian.dot(d)
            tolerance = 1e-14 + 1e-10 * min(1.0, largest(d))
            wrong = np.where(active, y < -tolerance, reached > tolerance) & self.layout.is_inequality
            count = np.count_nonzero(wrong)
            if DEBUG: print("   swap", np.count_nonzero(active), count, f"{largest(y):.1e} {largest(d):.1e} shift={self.shift:.1e}")
            if not count:
                return (d, np.maximum(y, self.layout.least_multiplier)) if largest(d) < np.inf else None
            fewest, patience = (count, 0) if count < fewest else (fewest, patience + 1)
            if patience > 3:
                break
            active = active ^ wrong
        return None

    def _interior(self) -> Solution | None:
        """Mehrotra's predictor-corrector method, finished by swaps."""
        layout, jacobian = self.layout, self.jacobian
        sided = slice(layout.equalities, None)
        d, y = np.zeros(layout.n), np.zeros(layout.count)
        slack = np.maximum(-self.rows[sided], 0.1)
        y[sided] = 0.1 * max(largest(self.gradient), 1e-3) / np.maximum(slack, 1.0)
        if not len(slack):
            return None
        for k in range(80):
            dual = self.gradient + self.hessian.dot(d) + self.shift * d + jacobian.T.dot(y)
            primal = self.rows + jacobian.dot(d) - self.floor * (y - self.centre)
            primal[sided] += slack
            gap = slack * y[sided]
            if DEBUG: print(f"   ipm {largest(dual):.1e} {largest(primal):.1e} {gap.mean():.1e}")
            error = max(largest(dual) / max(1.0, largest(y)), largest(primal), largest(np.minimum(slack, y[sided])) * 1e-3)
            if not error > 1e-10:
                break
            softness = self.floor.copy()
            softness[sided] += slack / y[sided]
            self._factorise(softness)
            target = -gap
            for is_corrector in (False, True):
                right = primal.copy()
                right[sided] += target / y[sided]
                step, change = self._newton(dual, right)
                slack_change = (target - slack * change[sided]) / y[sided]
                alpha = 1 / max(1.0, peak(-slack_change / slack), peak(-change[sided] / y[sided]))
                if not is_corrector:
                    reached = (slack + alpha * slack_change).dot((y + alpha * change)[sided])
                    centring = (reached / gap.sum()) ** 3 * gap.mean()
                    target = centring - gap - alpha * slack_change * change[sided]
            alpha *= 0.995
            d, y, slack = d + alpha * step, y + alpha * change, slack + alpha * slack_change
        active = ~layout.is_inequality
        active[sided] = y[sided] > slack
        return self._swap(active, 3) or ((d, y * active) if error < 1e-6 else None)

    def _factorise(self, softness: Vector) -> None:
        if not self.saddle.factorise(self.shift + self.stand_in, softness):
            raise NotConvex
        if not (self.is_dominant or self.saddle.is_convex()):
            raise NotConvex

    def _newton(self, dual: Vector, primal: Vector) -> Solution:
        """Solve  B d + A' y = -dual  and  A d - D y = -primal."""
        n = self.layout.n
        solution = self.saddle.solve_refined(-np.concatenate((dual, primal)))
        if self.hessian.products:
            solution = self._conjugate_gradients(solution, dual)
        return solution[:n], solution[n:]

    def _conjugate_gradients(self, solution: Vector, dual: Vector) -> Vector:
        """Bring in the operator parts. Preconditioning by the factors keeps the rows satisfied."""
        n, zeros = self.layout.n, np.zeros(self.layout.count)

        def times(v: Vector) -> Vector:
            return self.hessian.dot(v[:n]) + self.shift * v[:n] + self.jacobian.T.dot(v[n:])

        residual = -dual - times(solution)
        direction = change = self.saddle.solve(np.concatenate((residual, zeros)))
        size = first = residual.dot(change[:n])
        for _ in range(MOST_CG_STEPS):
            if not size > 1e-12 * first or not size > 0:
                break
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
