"""The sizes that differences and scaling rest on: guessed at first, and later measured."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arrays import EPS, Vector, peak
from .._problem.problem import Problem
from .._problem.sample import Sample

# In lengths. Above sqrt(eps), as the bias of a forward difference is removed before it matters.
FIRST_STEP = 1e-6
LEAST_OF_ORIGIN = 1e-6  # a guessed length is at least this share of the bound that it counts from
LONG_COMPUTATION = 1e3  # the rounding errors that may add up in a value that is not noisy
STALE_SHRINKAGE = 10.0  # of a value since its noise was measured
STALE_DISTANCE = 30.0  # in difference steps


class Lengths(NamedTuple):
    """A variable's length is its distance from `origin`, and at least `least`."""

    origin: Vector
    least: Vector

    def at(self, x: Vector) -> Vector:
        return np.maximum(abs(x - self.origin), self.least)


class Noise(NamedTuple):
    deviations: Vector  # the standard deviation of each value, or 0 if it is only rounded
    magnitudes: Vector  # of the values where that was measured
    is_significant: bool  # whether any is more than a long computation would explain


class Sizes(NamedTuple):
    guess: Lengths
    lengths: Lengths  # the guess, until they are measured
    steps: Vector | None = None  # for differences, if they were measured
    noise: Noise | None = None

    @property
    def are_measured(self) -> bool:
        return self.steps is not None

    @property
    def is_noisy(self) -> bool:
        return self.noise is not None and self.noise.is_significant

    def unmeasured(self) -> Sizes:
        return Sizes(self.guess, self.guess)

    def extents(self, x: Vector) -> Vector:
        """The lengths, or the guessed ones where those are longer."""
        if self.lengths is self.guess:
            return self.guess.at(x)
        return np.maximum(self.lengths.at(x), self.guess.at(x))

    def steps_at(self, x: Vector) -> Vector:
        if self.steps is None:
            return FIRST_STEP * self.lengths.at(x)
        return np.maximum(self.steps, FIRST_STEP * abs(x - self.lengths.origin))

    def noise_at(self, sample: Sample) -> Vector:
        """The likely error of each value: the rounding of its terms, or more if measured."""
        terms = abs(sample.values)
        if sample.jacobian is not None:
            terms += abs(sample.jacobian).dot(abs(sample.x))
        terms *= EPS
        return terms if self.noise is None else np.maximum(terms, self.noise.deviations)

    def are_stale(self, sample: Sample) -> bool:
        """Whether noise was measured far from here, or where a value was much larger."""
        if self.noise is None:
            return False
        deviations, magnitudes, is_significant = self.noise
        has_shrunk = magnitudes > STALE_SHRINKAGE * (abs(sample.values) + deviations)
        terms = magnitudes + abs(sample.jacobian).dot(abs(sample.x))
        # What was only rounding beside a pole's huge terms is far more than that away from it.
        exceeds_rounding = deviations > LONG_COMPUTATION * EPS * terms
        if np.count_nonzero(has_shrunk & exceeds_rounding):
            return True
        distances = abs(sample.x - self.lengths.origin) / self.steps_at(sample.x)
        matters = is_significant or bool(exceeds_rounding.any())
        return matters and peak(distances) > STALE_DISTANCE


def guessed_sizes(problem: Problem) -> Sizes:
    """Measure from zero, or from a bound that lies nearer to the start."""
    x, lower, upper = problem.first.x, problem.lower, problem.upper
    bound = np.where(np.isfinite(lower), lower, upper)
    origin = np.where(abs(x - bound) < abs(x), bound, 0.0)
    # A start on its bound says no more of its length than its size does.
    least = np.maximum(abs(origin) * np.where(x == origin, 1.0, LEAST_OF_ORIGIN), 1.0)
    guess = Lengths(origin, np.minimum(least, upper - lower))
    return Sizes(guess, guess)
