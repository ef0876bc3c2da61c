"""The sizes that differences and scaling rest on: guessed at first, and later measured."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._arrays import EPS, Vector, peak
from .._problem.problem import Problem
from .._problem.sample import Sample

# In lengths. Above sqrt(eps), as the bias of a forward difference is removed before it matters.
FIRST_STEP = 1e-6
NOISY = 1e3  # in rounding errors; less noise is that of a long computation
SHRUNK = 10.0
FAR = 30.0  # in difference steps


class Sizes(NamedTuple):
    """A variable's length is its distance from `origin`, and at least `least`."""

    origin: Vector
    least: Vector
    steps: Vector | None = None  # for differences, if they were measured
    noise: Vector | float = 0.0  # the standard deviation of each value, beyond rounding
    is_noisy: bool = False
    values: Any = 0.0  # the sizes of the values where the noise was measured

    def are_stale(self, sample: Sample) -> bool:
        """Whether noise was measured far from here, or where a value was much larger."""
        shrinkage = self.values - SHRUNK * (abs(sample.values) + self.noise)
        if peak(shrinkage * (self.noise > NOISY * EPS * self.values)) > 0:
            return True
        return self.is_noisy and peak(abs(sample.x - self.origin) / self.steps_at(sample.x)) > FAR

    def lengths(self, x: Vector) -> Vector:
        return np.maximum(abs(x - self.origin), self.least)

    def steps_at(self, x: Vector) -> Vector:
        if self.steps is None:
            return FIRST_STEP * self.lengths(x)
        return np.maximum(self.steps, FIRST_STEP * abs(x - self.origin))


def guessed_sizes(problem: Problem) -> Sizes:
    """Measure from zero, or from a bound that lies nearer to the start."""
    x = problem.first.x
    lower = problem.lower
    upper = problem.upper
    bound = np.where(np.isfinite(lower), lower, upper)
    origin = np.where(abs(x - bound) < abs(x), bound, 0.0)
    # A start on its bound says no more of its length than its size does.
    least = np.maximum(abs(origin) * np.where(x == origin, 1.0, FIRST_STEP), 1.0)
    return Sizes(origin, np.minimum(least, upper - lower))
