"""The Hessian that steps are built on: what the user gave, plus a model of the rest."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._arrays import Matrix, Vector, entries
from .._linalg.low_rank import plus_symmetric
from .._problem.sample import Sample
from .hessians import Hessians
from .quasi_newton import LimitedMemory, RankOne, Secant

MOST_DENSE_VARIABLES = 300  # beyond it, the model has limited memory
MOST_STEPS, MOST_STEPS_WITH_LIMITED_MEMORY = 60, 1000
SIGMAS = 3.0  # a smaller change in differences, in units of their noise, teaches nothing


class HessianModel:
    """Owns the quasi-Newton matrices, in the user's units."""

    def __init__(self, hessians: Hessians, always_difference: bool) -> None:
        self.hessians = hessians
        self._always_difference = always_difference
        self._is_sparse = hessians.jacobians.is_sparse
        self._rest: RankOne | LimitedMemory | None = None
        self._prior = np.zeros(0)
        self.measured_at: Vector | float = math.inf

    @property
    def is_learned(self) -> bool:
        """Whether any part is a quasi-Newton model, rather than true at the point."""
        return self._rest is not None

    def steps_to_learn(self) -> int:
        """How long the model may take. Beyond that, measuring its curvature is the quicker way."""
        n = self.hessians.problem.n if self.is_learned else 0
        return min(n, MOST_STEPS if n <= MOST_DENSE_VARIABLES else MOST_STEPS_WITH_LIMITED_MEMORY)

    def restart(self, prior: Vector) -> None:
        """Forget all that was learnt, and assume this diagonal until steps show better."""
        self._prior = prior
        self._rest = None
        self.measured_at = math.inf
        self._begin_learning()

    def _begin_learning(self) -> None:
        if self._always_difference or not np.count_nonzero(self.hessians.unknown()):
            return
        is_large = self._is_sparse and len(self._prior) > MOST_DENSE_VARIABLES
        self._rest = LimitedMemory(self._prior) if is_large else RankOne(self._prior)

    def at(self, sample: Sample, weights: Vector) -> Matrix:
        """The Hessian of the weighted values."""
        hessian: Matrix
        if self._always_difference:
            hessian = self.hessians.exact(sample, weights)
        elif self._rest is not None and not (self.hessians.known or self._is_sparse):
            return self._rest.matrix
        else:
            hessian = self.hessians.affordable(sample, weights)
            if self._rest is None and self.hessians.any_missing:  # colouring may have given up
                self._begin_learning()
            if self._rest is not None:
                hessian = hessian + self._rest.matrix
        stored = entries(hessian.matrix if self._is_sparse else hessian)
        if not math.isfinite(stored.dot(stored)):  # such as that of x ** 1.5 at 0; the search copes
            np.nan_to_num(stored, copy=False, posinf=0.0, neginf=0.0)
        return hessian

    def learn(self, old: Sample, new: Sample, weights: Vector, unit: Vector) -> None:
        if self._rest is None:
            return
        s = new.x - old.x
        jacobians = self.hessians.jacobians
        scaled_s = s / unit
        length = math.sqrt(scaled_s.dot(scaled_s))
        if not length > 0:
            return
        if self.hessians.known or self._is_sparse:
            weights = weights * self.hessians.unknown()
        y = (new.jacobian - old.jacobian).T.dot(weights)
        noise = SIGMAS / length * jacobians.slope_noise(new, s).dot(abs(weights))
        self._rest.learn(Secant(s, y, unit, length, noise))

    def correct(self, x: Vector, left: Vector, right: Vector) -> None:
        """Add left' right + right' left, which was measured at x, if the model is a matrix."""
        if isinstance(self._rest, RankOne):
            self.measured_at = x
            self._rest.recall({"matrix": plus_symmetric(self._rest.matrix, left, right)})

    def remember(self) -> dict[str, Any]:
        return {} if self._rest is None else self._rest.remember()

    def recall(self, memory: dict[str, Any]) -> None:
        if self._rest is not None:
            self._rest.recall(memory)
