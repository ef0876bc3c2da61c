"""Models of the Hessians that the user did not give. They are kept in the user's units."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.linalg import blas

from .._arrays import Matrix, Vector

MEMORY = 8
MOST_DENSE_VARIABLES = 300


class RankOne:
    """The symmetric rank-one model. Unlike BFGS it can be indefinite, as a Lagrangian often is."""

    def __init__(self, diagonal: Vector) -> None:
        self.matrix: Matrix = np.diag(diagonal)
        self.is_guess = True

    def learn(self, s: Vector, y: Vector, unit: Vector, length: float) -> None:
        """Learn that the step s, of this length in units, changed the gradient by y."""
        image = self.matrix.dot(s)
        if self.is_guess and (seen := s.dot(y)) > 0:
            ratio = seen / s.dot(image)
            self.matrix, image = self.matrix * ratio, image * ratio
        self.is_guess = False
        error = y - image
        along = float(error.dot(s))
        scaled_error = error * unit
        if abs(along) > 1e-6 * math.sqrt(scaled_error.dot(scaled_error)) * length:
            self.matrix = blas.dger(1 / along, error, error, 1, 1, self.matrix.T, 0, 0, 0).T

    def remember(self) -> dict[str, Any]:
        return {"matrix": self.matrix}

    def recall(self, memory: dict[str, Any]) -> None:
        if "matrix" in memory:
            self.matrix, self.is_guess = memory["matrix"].copy(), False


class LimitedMemory:
    """The last few damped BFGS updates of a diagonal matrix."""

    def __init__(self, diagonal: Vector) -> None:
        self.recall({"diagonal": diagonal, "pairs": []})

    def learn(self, s: Vector, y: Vector, unit: Vector, length: float) -> None:
        image = self.matrix(s)
        modelled, seen = s.dot(image), s.dot(y)
        if not modelled > 0:
            return
        if seen <= 1e-8 * modelled:  # Powell's damping keeps the model convex
            y = image + (y - image) * (0.8 * modelled / (modelled - seen))
        size = np.linalg.norm(y * unit) / length
        self.recall({"diagonal": size / unit**2, "pairs": [*self.pairs[1 - MEMORY :], (s, y)]})

    def remember(self) -> dict[str, Any]:
        return {"diagonal": self.diagonal, "pairs": self.pairs}

    def recall(self, memory: dict[str, Any]) -> None:
        if "pairs" not in memory:
            return
        diagonal, pairs = memory["diagonal"], memory["pairs"]
        columns = np.zeros((2 * len(pairs), len(diagonal)))
        signs = np.resize([1.0, -1.0], len(columns))

        def product(v: Vector) -> Vector:
            return diagonal * v + (columns.dot(v) * signs).dot(columns)

        for k, (s, y) in enumerate(pairs):
            image = product(s)
            if (modelled := s.dot(image)) > 0:
                columns[2 * k : 2 * k + 2] = y / math.sqrt(s.dot(y)), image / math.sqrt(modelled)
        self.diagonal, self.pairs, self.matrix = diagonal, pairs, product


def model_for(diagonal: Vector, is_sparse: bool) -> RankOne | LimitedMemory:
    is_large = is_sparse and len(diagonal) > MOST_DENSE_VARIABLES
    return LimitedMemory(diagonal) if is_large else RankOne(diagonal)
