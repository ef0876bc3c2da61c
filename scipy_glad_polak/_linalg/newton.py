"""Newton's equations for the sparse QP, with the Hessian shifted until they are convex."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import Matrix, Vector, irregular, largest, peak, with_entries
from .algebra import Solution
from .composite import Composite
from .saddle import Saddle

LEAST_SHIFT = 1e-9  # keeps the matrix regular where the problem is linear
OF_CURVED = 1e-3  # the share of it for a variable with curvature; fine meshes have very flat modes
# The inertia correction follows Waechter and Biegler (2006).
FIRST_CORRECTION, CORRECTION_GROWTH, CORRECTION_DECAY = 1e-4, 8.0, 3.0
MOST_CORRECTION = 1e12
OUTLIER = 1e7  # times the typical lack of diagonal dominance; stiff rows alone stay below it
USUAL_MULTIPLIER = 10.0  # in a scaled problem; larger ones need a smaller dual regularisation
MOST_DUAL_SIZE = 1e6  # but no smaller than this allows, or rounding takes over
FULL_ACCURACY = 1e-11  # of a residual, relative to the right-hand side
MOST_CG_STEPS = 300
CG_REDUCTION = 1e-12  # of the squared, preconditioned residual


class NotConvex(Exception):
    """The correction was too small and has been raised, so the QP must start again."""


@dataclass
class History:
    """The last shifts that were needed, which are the best guess for the next QP."""

    correction: float = 0.0
    damping: float = 0.0


class NewtonSystem:
    """B d + A' y = -dual  and  A d - D y = -primal,  where B = H + diag(shift).

    The shift is a floor, plus a `damping`, which shortens steps, plus a `correction`, which
    makes B convex.
    """

    def __init__(
        self, saddle: Saddle, hessian: Composite, jacobian: Matrix, history: History
    ) -> None:
        self.saddle, self.hessian, self.jacobian, self.history = saddle, hessian, jacobian, history
        self.damping = self.correction = 0.0
        matrix, n = hessian.matrix, saddle.n
        # A variable in units that are far too small must not be held back by its floor.
        diagonal = matrix.diagonal()
        size = np.bincount(jacobian.indices, jacobian.data**2, n) + abs(diagonal)
        self._floor = LEAST_SHIFT * np.where(size > 0, np.minimum(size, 1.0), 1.0)
        self._floor[diagonal > 0] *= OF_CURVED
        is_dense = isinstance(matrix, np.ndarray)
        row_sums = (abs(matrix) if is_dense else with_entries(matrix, abs(matrix.data))) @ np.ones(
            n
        )
        # By Gershgorin's theorem, adding this to the diagonal would make the matrix convex.
        self._deficit = row_sums - 2 * diagonal
        self._enough = peak(self._deficit)
        # In the factors, a multiple of I replaces the parts known only by their products.
        self._operator_size = 0.0
        if hessian.products:
            probe = irregular(n)
            image = hessian.dot(probe) - matrix.dot(probe)
            self._operator_size = float(np.linalg.norm(image) / np.linalg.norm(probe))

    def reset(self, damping: float) -> None:
        """Begin a solve. Other QPs may have used the factors since the last one."""
        self.saddle.load(self.hessian.matrix, self.jacobian)
        self.damping, self.correction = damping, 0.0

    @cached_property
    def _outliers(self) -> Vector:
        """A shift for the few variables, as near a pole, whose need would freeze all the others."""
        typical = max(1.0, float(np.median(abs(self._deficit))))
        return np.where(self._deficit > OUTLIER * typical, 2 * self._deficit, 0.0)

    @property
    def shift(self) -> Vector:
        return self._floor + self.damping + (self.correction and self.correction + self._outliers)

    def times(self, d: Vector) -> Vector:
        return self.hessian.dot(d) + self.shift * d

    def factorise(self, regularisation: Vector, multipliers: Vector) -> None:
        """Factorise for this D. The correction rises until the inertia is that of a minimum."""
        dual_size = min(max(1.0, largest(multipliers) / USUAL_MULTIPLIER), MOST_DUAL_SIZE)
        while not self.saddle.factorise(
            self.shift + self._operator_size,
            regularisation,
            self.damping + self.correction >= self._enough,
            dual_size,
        ):
            self._raise_correction()
            if self.correction > MOST_CORRECTION:
                raise NotConvex

    def _raise_correction(self) -> None:
        guess = self.history.correction / CORRECTION_DECAY or FIRST_CORRECTION
        if not self.hessian.products:  # the last Hessian may have been far larger
            guess = min(guess, self._enough / CORRECTION_DECAY)
        self.correction = max(CORRECTION_GROWTH * self.correction, guess, self.damping, LEAST_SHIFT)
        self.history.correction = self.correction

    def solve(self, dual: Vector, primal: Vector, accuracy: float | None) -> Solution:
        """With no `accuracy`, the solution is not refined."""
        saddle, right = self.saddle, -np.concatenate((dual, primal))
        solution = saddle.solve(right)
        if self.hessian.products:
            solution = saddle.refine(right, solution, FULL_ACCURACY)
            solution = self._conjugate_gradients(solution, dual)
        elif accuracy is not None:
            solution = saddle.refine(right, solution, accuracy)
        return solution[: saddle.n], solution[saddle.n :]

    def refine(
        self, dual: Vector, primal: Vector, rough: Solution, accuracy: float = FULL_ACCURACY
    ) -> Solution:
        if self.hessian.products:
            return rough
        right = -np.concatenate((dual, primal))
        solution = self.saddle.refine(right, np.concatenate(rough), accuracy)
        return solution[: len(dual)], solution[len(dual) :]

    def _conjugate_gradients(self, solution: Vector, dual: Vector) -> Vector:
        """Bring in the operator parts. Preconditioning by the factors keeps the rows satisfied."""
        saddle, n = self.saddle, self.saddle.n
        zeros = np.zeros(saddle.size - n)

        def times(v: Vector) -> Vector:
            return self.times(v[:n]) + saddle.times_rows(v[n:])

        residual = -dual - times(solution)
        direction = change = saddle.solve(np.concatenate((residual, zeros)))
        size = first = residual.dot(change[:n])
        for _ in range(MOST_CG_STEPS):
            if not size > CG_REDUCTION * first or not size > 0:
                break
            saddle.check_time()
            image = times(direction)
            curvature = direction[:n].dot(image)
            if not curvature > 0:
                self._raise_correction()
                raise NotConvex
            solution = solution + size / curvature * direction
            residual -= size / curvature * image
            change = saddle.solve(np.concatenate((residual, zeros)))
            size, previous = residual.dot(change[:n]), size
            direction = change + size / previous * direction
        return solution + change
