"""The limits of the problem's rows. The rows are the free variables, and then the constraints."""

from __future__ import annotations

import numpy as np

from .._arrays import Mask, Vector, largest
from .sample import Sample


class Limits:
    """lower <= (x, c(x)) <= upper, in the user's units.

    A row with equal limits is one of the paper's h = 0, and any other is a g <= 0 at its nearer
    limit. So multipliers have a sign: positive at an upper limit, and negative at a lower one.
    """

    def __init__(
        self, lower: Vector, upper: Vector, n: int, is_linear: Mask | bool = False
    ) -> None:
        self.is_linear = np.zeros(len(lower), bool) | is_linear  # as far as that is known
        self.lower = lower
        self.upper = upper
        self.n = n
        self.m = len(lower) - n
        self.is_inequality = lower < upper
        self.constraints = slice(1, 1 + self.m)  # their place among a sample's values

    def levels(self, sample: Sample) -> Vector:
        return np.concatenate((sample.x, sample.values[self.constraints]))

    def excess(self, sample: Sample) -> Vector:
        """By how much each row is above its upper limit, or minus how much below its lower one."""
        levels = self.levels(sample)
        return levels - np.minimum(np.maximum(levels, self.lower), self.upper)

    def violation(self, sample: Sample) -> float:
        return largest(self.excess(sample))

    def of_right_sign(self, multipliers: Vector) -> Vector:
        """The multipliers, without those that push against a limit that does not exist."""
        has_limit = np.isfinite(np.where(multipliers > 0, self.upper, self.lower))
        return np.where(has_limit, multipliers, 0.0)
