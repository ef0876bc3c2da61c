"""Models of the Hessians that the user did not give. They are kept in the user's units."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import blas

from .._arrays import Matrix, Vector

MEMORY = 8
SKIP = 1e-6  # a rank-one update whose denominator has a smaller cosine would be wild
BELOW = 0.3  # the first diagonal, as a share of the least curvature seen
FASTEST_FALL = 0.1  # of that diagonal in one step, as a step's curvature may be zero by chance
DAMPING = 0.8  # Powell's


class Secant(NamedTuple):
    """A step, and the change in the gradient over it."""

    s: Vector
    y: Vector
    unit: Vector
    length: float  # of s, in units
    noise: Any  # the likely error of y, in units


class RankOne:
    """The symmetric rank-one model. Unlike BFGS it can be indefinite, as a Lagrangian often is.

    Its updates are stable where they add curvature. So the diagonal that it starts from is kept
    below every curvature seen, and the steps are learnt again when that falls.
    """

    def __init__(self, prior: Vector) -> None:
        self.matrix: Matrix = np.diag(prior)
        self._prior = prior
        self._secants: list[Secant] | None = []  # None once the matrix has another source

    def learn(self, secant: Secant) -> None:
        s = secant.s
        earlier = self._secants
        if earlier is not None:
            ratio = BELOW * s.dot(secant.y) / s.dot(self._prior * s)
            if ratio > 0 and (ratio < 0.5 or not earlier):
                self._prior = self._prior * (max(ratio, FASTEST_FALL) if earlier else ratio)
                self.matrix = np.diag(self._prior)
                for old in earlier:
                    self._update(old)
            self._secants = [*earlier[-2 * len(s) - MEMORY :], secant]
        self._update(secant)

    def _update(self, secant: Secant) -> None:
        error = secant.y - self.matrix.dot(secant.s)
        along = float(error.dot(secant.s))
        scaled = error * secant.unit
        if abs(along) > max(SKIP * math.sqrt(scaled.dot(scaled)), secant.noise) * secant.length:
            self.matrix = blas.dger(1 / along, error, error, 1, 1, self.matrix.T, 0, 0, 0).T

    def remember(self) -> dict[str, Any]:
        return {"matrix": self.matrix}

    def recall(self, memory: dict[str, Any]) -> None:
        if "matrix" in memory:
            self.matrix = np.array(memory["matrix"])
            self._secants = None


class LimitedMemory:
    """The last few damped BFGS updates of a diagonal matrix."""

    def __init__(self, diagonal: Vector) -> None:
        self.recall({"diagonal": diagonal, "pairs": []})

    def learn(self, secant: Secant) -> None:
        s, y, unit, length, _ = secant
        image = self.matrix(s)
        modelled = s.dot(image)
        seen = s.dot(y)
        if not modelled > 0:
            return
        if seen <= SKIP**2 * modelled:  # damping keeps the model convex
            y = image + (y - image) * (DAMPING * modelled / (modelled - seen))
        size = np.linalg.norm(y * unit) / length
        self.recall({"diagonal": size / unit**2, "pairs": [*self.pairs[1 - MEMORY :], (s, y)]})

    def remember(self) -> dict[str, Any]:
        return {"diagonal": self.diagonal, "pairs": self.pairs}

    def recall(self, memory: dict[str, Any]) -> None:
        if "pairs" not in memory:
            return
        diagonal = memory["diagonal"]
        pairs = memory["pairs"]
        columns = np.zeros((2 * len(pairs), len(diagonal)))
        signs = np.resize([1.0, -1.0], len(columns))

        def product(v: Vector) -> Vector:
            return diagonal * v + (columns.dot(v) * signs).dot(columns)

        for k, (s, y) in enumerate(pairs):
            image = product(s)
            if (modelled := s.dot(image)) > 0:
                columns[2 * k : 2 * k + 2] = y / math.sqrt(s.dot(y)), image / math.sqrt(modelled)
        self.diagonal = diagonal
        self.pairs = pairs
        self.matrix = product
