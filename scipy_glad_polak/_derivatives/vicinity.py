"""The probes of the functions near a point, which measurement and the verdict share."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from .._arrays import Mask, Matrix, Vector, largest
from .._problem.sample import Sample
from .interior import shift_inside
from .jacobians import Jacobians, ceiling
from .linearisation import Linearisation
from .sizes import Sizes


class Vicinity:
    """A differentiated sample, and the sizes that say what is near it. Probes change nothing."""

    def __init__(self, jacobians: Jacobians, sample: Sample, sizes: Sizes) -> None:
        self.jacobians = jacobians
        self.problem = jacobians.problem
        self.sample = sample
        self.x = sample.x
        self.sizes = sizes

    def lengths(self) -> Vector:
        return self.sizes.lengths.at(self.x)

    def extents(self) -> Vector:
        return self.sizes.extents(self.x)

    def steps(self) -> Vector:
        return self.sizes.steps_at(self.x)

    def noise(self) -> Vector:
        return self.sizes.noise_at(self.sample)

    def cramped(self) -> Mask:
        """The variables that have come within a step of a bound since the steps were measured."""
        lower, upper = self.problem.lower, self.problem.upper
        room, earlier_room = (
            np.minimum(upper - x, x - lower) for x in (self.x, self.sizes.lengths.origin)
        )
        return room < np.minimum(self.steps(), earlier_room / 2)

    def changes_along(self, move: Vector, stations: Iterable[float]) -> Vector:
        """The change in each value on the way to x + t * move, with a row for each station t.

        A jump to a code for failure is an edge of the model's domain, and gives NaN.
        """
        sample = self.sample
        points = [self.problem.evaluate(self.x + t * move) if t else sample for t in stations]
        changes = np.array([point.values for point in points]) - sample.values
        return np.where(changes < ceiling(sample, self.sizes, move), changes, np.nan)

    def jacobian_after(self, move: Vector, held: Mask | None = None) -> Matrix:
        """The Jacobian after a short move, to subtract the sample's from; None if undefined.

        The columns of `held` variables may be skipped.
        """
        moved = self.problem.evaluate(self.x + move)
        return self.jacobians.beside(moved, self.sample, self.sizes, held)

    def sample_after(self, move: Vector) -> Sample | None:
        """The differentiated sample after a move, if there is one and all is finite there."""
        if not move.any():
            return None
        return self.jacobians.afresh(self.problem.evaluate(self.x + move), self.sizes, self.sample)

    def room(self, steps: Vector) -> Vector:
        """A short shift after which every variable can move by its step, either way."""
        algebra = self.jacobians.algebra
        return shift_inside(self.problem, algebra, self.sample, self.sample.jacobian, steps)

    def change_error(self, move: Vector) -> Vector:
        """The likely error in each value's change over a move, as differences foretell it."""
        return self.noise() * (self.jacobians.is_differenced * largest(move / self.steps()))

    def column_errors(self, point: Linearisation) -> Vector:
        """The likely error in each column of a fit's Jacobian, in the 2-norm."""
        if not self.jacobians.is_differenced[0]:
            return np.zeros(len(self.x))
        return point.column_errors(self.noise(), self.steps())

    def gradient_error(self, weights: Vector) -> Vector:
        """The likely error that noise leaves in each entry of the weighted gradient."""
        sample = self.sample
        if self.jacobians.are_exact or not sample.slopes:
            return np.zeros(len(self.x))
        noise = abs(weights) * self.noise() * self.jacobians.is_differenced
        # A zero slope of a constraint is taken to be structural. One of f may be rounding.
        present = noise[0] + noise[1:] @ (sample.jacobian[1:] != 0)
        return present / np.maximum.reduce([abs(own.secants.offset) for own in sample.slopes])
