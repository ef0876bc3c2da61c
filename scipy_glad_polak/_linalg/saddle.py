"""Factorise [[H + shift I, A'], [A, -D]] and solve with it.

A A' is never formed, since one full row or column of A would fill it.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import numpy as np

from .._arrays import Matrix, Vector

LEAST_PIVOT = 1e-10  # qdldl does not pivot, so smaller entries of D are left to refinement
REFINEMENTS = 10


class Saddle(ABC):
    def __init__(self, n: int, count: int) -> None:
        self.n, self.size = n, n + count
        self.hessian: Matrix = None
        self.jacobian: Matrix = None
        self._transpose: Matrix = None
        self.shift, self.softness = 0.0, np.zeros(count)

    def load(self, hessian: Matrix, jacobian: Matrix) -> None:
        """Take the values of H, and of A, which is a CSR array."""
        if hessian is not self.hessian or jacobian is not self.jacobian:
            self.hessian, self.jacobian, self._transpose = hessian, jacobian, None
            self._load(hessian, jacobian)

    def factorise(self, shift: float, softness: Vector, is_known_convex: bool) -> bool:
        """Factorise, and say whether H + shift I + A' D^-1 A is positive definite.

        `softness` is the diagonal of D.
        """
        self.shift, self.softness = shift, softness
        return self._factorise(is_known_convex)

    @abstractmethod
    def _load(self, hessian: Matrix, jacobian: Matrix) -> None: ...

    @abstractmethod
    def _factorise(self, is_known_convex: bool) -> bool: ...

    @abstractmethod
    def solve(self, right: Vector) -> Vector:
        """Solve with the factors alone, in which the smallest entries of D were raised."""

    def times(self, vector: Vector) -> Vector:
        top, bottom = vector[: self.n], vector[self.n :]
        return np.concatenate(
            (
                self.hessian.dot(top) + self.shift * top + self.times_rows(bottom),
                self.rows_times(top) - self.softness * bottom,
            )
        )

    def rows_times(self, step: Vector) -> Vector:
        return self.jacobian.dot(step)

    def times_rows(self, y: Vector) -> Vector:
        if self._transpose is None:
            self._transpose = self.jacobian.T
        return self._transpose.dot(y)

    def refine(self, right: Vector, solution: Vector, accuracy: float) -> Vector:
        """Refine by conjugate residuals, which also copes with a few very small singular values."""
        residual = right - self.times(solution)
        enough = accuracy**2 * right.dot(right)
        earlier: list[tuple[Vector, Vector]] = []
        for _ in range(REFINEMENTS):
            before = residual.dot(residual)
            if not before > enough:
                break
            change = self.solve(residual)
            image = self.times(change)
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
            if amount * amount < 0.1 * before:
                break
        return solution
