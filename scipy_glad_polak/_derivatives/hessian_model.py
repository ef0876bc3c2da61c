"""The Hessian that steps are built on: what the user gave, plus a model of the rest."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._arrays import Matrix, Vector, entries
from .._linalg.low_rank import plus_symmetric
from .._problem.sample import Sample
from .hessians import Hessians
from .quasi_newton import LimitedMemory, RankOne, RowModels, Secant

MOST_DENSE_VARIABLES = 300  # beyond it, the model has limited memory
MOST_STEPS, MOST_STEPS_WITH_LIMITED_MEMORY = 60, 1000
SIGMAS = 3.0  # a smaller change in differences, in units of their noise, teaches nothing
MOST_ROW_ENTRIES = 300_000  # in all the rows' own models


class HessianModel:
    """Owns the quasi-Newton matrices, in the user's units."""

    def __init__(self, hessians: Hessians, always_difference: bool) -> None:
        self.hessians, self._always_difference = hessians, always_difference
        self._is_sparse = hessians.jacobians.is_sparse
        self._rest: RankOne | LimitedMemory | None = None
        self._rows: RowModels | None = None
        self._modelled_rows = hessians.is_missing[1:].nonzero()[0] + 1
        self._prior = np.zeros(0)
        self.measured_at: Vector | float = math.inf

    @property
    def is_learned(self) -> bool:
        """Whether any part is a quasi-Newton model, rather than true at the point."""
        return self._rest is not None

    def steps_to_learn(self) -> int:
        """How long the model may take. Beyond that, measuring its curvature is the quicker way."""
        n = self.hessians.problem.n if self.hessians.any_missing else 0
        return min(n, MOST_STEPS if n <= MOST_DENSE_VARIABLES else MOST_STEPS_WITH_LIMITED_MEMORY)

    def restart(self, prior: Vector) -> None:
        """Forget all that was learnt, and assume this diagonal until steps show better."""
        self._prior, self._rest, self._rows, self.measured_at = prior, None, None, math.inf
        self._begin_learning()

    def _begin_learning(self) -> None:
        if self._always_difference or not np.count_nonzero(self.hessians.unknown()):
            return
        n, rows = len(self._prior), len(self._modelled_rows)
        is_large = self._is_sparse and n > MOST_DENSE_VARIABLES
        self._rest = LimitedMemory(self._prior) if is_large else RankOne(self._prior)
        if not self._is_sparse and 0 < rows * n * n <= MOST_ROW_ENTRIES:
            self._rows = RowModels(rows, n)

    def at(self, sample: Sample, weights: Vector) -> Matrix:
        """The Hessian of the weighted values."""
        hessian: Matrix
        if self._always_difference:
            hessian = self.hessians.exact(sample, weights)
        elif self._rest is not None and not (self.hessians.known or self._is_sparse):
            return self._learned(weights)
        else:
            hessian = self.hessians.affordable(sample, weights)
            if self._rest is None and self.hessians.any_missing:  # colouring may have given up
                self._begin_learning()
            if self._rest is not None:
                hessian = hessian + self._learned(weights)
        stored = entries(hessian.matrix if self._is_sparse else hessian)
        if not math.isfinite(stored.dot(stored)):  # such as that of x ** 1.5 at 0; the search copes
            np.nan_to_num(stored, copy=False, posinf=0.0, neginf=0.0)
        return hessian

    def _learned(self, weights: Vector) -> Matrix:
        assert self._rest is not None
        rest: Matrix = self._rest.matrix
        return (
            rest if self._rows is None else rest + self._rows.weighted(weights[self._modelled_rows])
        )

    def learn(self, old: Sample, new: Sample, weights: Vector, unit: Vector) -> None:
        if self._rest is None:
            return
        s, jacobians = new.x - old.x, self.hessians.jacobians
        scaled_s = s / unit
        length = math.sqrt(scaled_s.dot(scaled_s))
        if not length > 0:
            return
        if self.hessians.known or self._is_sparse:
            weights = weights * self.hessians.unknown()
        change, noise = new.jacobian - old.jacobian, SIGMAS / length * jacobians.slope_noise(new, s)
        y = change.T.dot(weights)
        if self._rows is not None:
            rows = self._modelled_rows
            self._rows.learn(Secant(s, change[rows], unit, length, noise[rows]))
            y -= self._rows.weighted(weights[rows]).dot(s)
        self._rest.learn(Secant(s, y, unit, length, noise.dot(abs(weights))))

    def correct(self, x: Vector, left: Vector, right: Vector) -> None:
        """Add left' right + right' left, which was measured at x, if the model is a matrix."""
        if isinstance(self._rest, RankOne):
            self.measured_at = x
            self._rest.recall({"matrix": plus_symmetric(self._rest.matrix, left, right)})

    def remember(self, weights: Vector) -> dict[str, Any]:
        if self._rest is None:
            return {}
        return self._rest.remember() if self._rows is None else {"matrix": self._learned(weights)}

    def recall(self, memory: dict[str, Any]) -> None:
        if self._rest is not None and memory:
            self._rest.recall(memory)
            self._rows = None  # their curvature is in what was remembered
