"""Factorise [[H + diag(shift), A'], [A, -D]] and solve with it.

D is the diagonal of dual regularisations. A A' is never formed, since one full row or column of A
would fill it.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from .._arrays import Matrix, Vector

ACTIVE = 1e-13  # the D of a row that must hold; not 0, so that rows may be dependent
INACTIVE = 1e25  # the D of a row that is left out, which keeps the pattern as it is
LEAST_PIVOT = 1e-10  # the factors are not pivoted, so smaller entries of D are left to refinement
PIVOT_GROWTH = 100.0  # of that floor, when rounding breaks the factors of a convex H
SIMILAR = 3.0  # factors for a `dual_size` within this ratio serve again
MOST_REFINEMENTS = 10
STAGNATION = 0.1  # the share of the squared residual that a refinement must remove


class Saddle(ABC):
    def __init__(self, n: int, count: int, check_time: Callable[[], None]) -> None:
        self.n, self.size, self.check_time = n, n + count, check_time
        self.hessian: Matrix = None
        self.jacobian: Matrix = None
        self._transpose: Matrix = None
        self._asked: Vector | None = None  # the D of the factors, while they are sound
        self.shift: Vector | float = 0.0
        self.regularisation, self.dual_size, self.least_pivot = np.zeros(count), 1.0, LEAST_PIVOT

    @property
    def is_factorised(self) -> bool:
        """False after `load`, and after a factorisation that failed or ran out of time."""
        return self._asked is not None

    def load(self, hessian: Matrix, jacobian: Matrix) -> None:
        """Take the values of H, and of A, which is a CSR array."""
        if hessian is not self.hessian or jacobian is not self.jacobian:
            self.hessian, self.jacobian, self._transpose = hessian, jacobian, None
            self._asked = None
            self._load(hessian, jacobian)

    def factorise(
        self,
        shift: Vector | float,
        regularisation: Vector,
        is_convex: bool = False,
        dual_size: float = 1.0,
    ) -> bool:
        """Factorise, and say whether H + diag(shift) + A' D^-1 A is positive definite.

        If H + diag(shift) is known to be so, a failure is due to rounding, and larger pivots mend
        it. `dual_size` is how much larger than the step the multipliers are expected to be.
        """
        if (
            self._asked is not None
            and 1 / SIMILAR <= dual_size / self.dual_size <= SIMILAR
            and np.array_equal(regularisation, self._asked)
            and np.array_equal(shift, self.shift)
        ):
            return True
        self.shift, self.dual_size, self._asked = shift, dual_size, None
        self.regularisation = np.maximum(regularisation, ACTIVE / dual_size)
        self.least_pivot = LEAST_PIVOT / dual_size
        while True:
            self.check_time()
            if self._factorise(np.maximum(regularisation, self.least_pivot), is_convex):
                self._asked = regularisation
                return True
            if not is_convex or self.least_pivot > 1:
                return False
            self.least_pivot *= PIVOT_GROWTH

    @abstractmethod
    def _load(self, hessian: Matrix, jacobian: Matrix) -> None: ...

    @abstractmethod
    def _factorise(self, pivots: Vector, is_convex: bool) -> bool: ...

    @abstractmethod
    def solve(self, right: Vector) -> Vector:
        """Solve with the factors alone, in which the smallest entries of D were raised."""

    def times(self, vector: Vector) -> Vector:
        top, bottom = vector[: self.n], vector[self.n :]
        return np.concatenate(
            (
                self.hessian.dot(top) + self.shift * top + self.times_rows(bottom),
                self.rows_times(top) - self.regularisation * bottom,
            )
        )

    def rows_times(self, step: Vector) -> Vector:
        return self.jacobian @ step

    def times_rows(self, y: Vector) -> Vector:
        if self._transpose is None:
            self._transpose = self.jacobian.T
        return self._transpose @ y

    def refine(self, right: Vector, solution: Vector, accuracy: float) -> Vector:
        """Refine by conjugate residuals, which also copes with a few very small singular values."""
        n, weight = self.n, self.dual_size  # a row's residual counts as much as its multiplier
        residual = right - self.times(solution)
        residual[n:] *= weight
        # The slacks of rows that are far from active must not make the residual look small.
        top, bottom = right[:n], right[n:] / (1 / weight + self.regularisation)
        enough = accuracy**2 * (top.dot(top) + bottom.dot(bottom))
        earlier: list[tuple[Vector, Vector]] = []
        for _ in range(MOST_REFINEMENTS):
            before = residual.dot(residual)
            if not before > enough:
                break
            change = self.solve(np.concatenate((residual[:n], residual[n:] / weight)))
            image = self.times(change)
            image[n:] *= weight
            for old_change, old_image in earlier:
                overlap = old_image.dot(image)
                change, image = change - overlap * old_change, image - overlap * old_image
            norm = math.sqrt(image.dot(image))
            if not norm > 0:
                break
            earlier.append((change := change / norm, image := image / norm))
            amount = image.dot(residual)
            solution += amount * change
            residual -= amount * image
            if amount * amount < STAGNATION * before:
                break
        return solution
