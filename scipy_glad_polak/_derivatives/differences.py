"""One group's first derivatives, for as few calls as the accuracy allows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arrays import EPS, Mask, Vector, peak
from .._problem.sample import Sample
from .group import Group
from .stencil import Secants, first_offsets, half_curvature, second_offsets

SAME = 10.0  # two slopes that differ by fewer errors than this are the same
TELLING_MOVE = 1e3  # in steps; a shorter move does not show that a slope is constant
# In steps. Curvatures carry over so far, if the steps are the short first ones; else by one step.
NEARBY = 300.0


class Slopes(NamedTuple):
    """A group's Jacobian entries at one point."""

    slope: Vector
    secants: Secants
    taken: Mask  # the functions and variables that were differenced here
    half_curvature: Vector | None = None  # of each entry along its variable, if of second order


class Differences:
    """Remembers which slopes have proved constant, and where curvatures were last measured."""

    def __init__(self, group: Group, ceiling: Vector) -> None:
        self.group = group
        self._ceiling = ceiling
        self._last: Vector | None = None
        self._reference: tuple[Vector, Vector, Vector]  # the first point, its slopes, their errors
        self._parabolas: tuple[Vector, Vector] | None = None
        self._varies = ~group.everything
        self._has_moved = np.zeros(group.problem.n, bool)

    @property
    def has_curvatures(self) -> bool:
        return self._parabolas is not None

    def economical(self, sample: Sample, steps: Vector, noise: Vector, are_short: bool) -> Slopes:
        """Forward differences of the slopes that may have changed.

        The last curvatures take out their bias. Close to where those were measured, these are as
        good as central differences.
        """
        group, x, need, others = self.group, sample.x, self.group.everything, None
        if self._last is not None:
            moved = abs(x - self._reference[0]) > TELLING_MOVE * steps
            # A slope may depend on a variable that has not moved until now.
            if self._has_moved.any() and not np.count_nonzero(moved > self._has_moved):
                need = self._varies
                others = self._last
            self._has_moved |= moved
        slopes = self._noting_changes(sample, self.forward(sample, steps, need, others), noise)
        if self._parabolas is None:
            return slopes
        there, half = self._parabolas
        room = np.minimum(x - group.problem.lower, group.problem.upper - x) / 3
        is_near = peak(abs(x - there) - np.minimum((NEARBY if are_short else 1) * steps, room)) <= 0
        slope = slopes.slope - half * slopes.secants.offset[group.column]
        return slopes._replace(slope=slope, half_curvature=half if is_near else None)

    def beside(self, sample: Sample, known: Slopes, held: Mask | None) -> Slopes:
        """Slopes close by the known ones, with the same steps and so the same bias."""
        group = self.group
        need = (self._varies | ~self._has_moved) & (True if held is None else ~held)
        secants = self.forward(sample, abs(known.secants.offset), need).secants
        slope = known.slope + secants.slope - known.secants.slope
        if known.half_curvature is not None:  # a step may have had to change sides
            slope -= known.half_curvature * (secants.offset - known.secants.offset)[group.column]
        return known._replace(slope=np.where(group.spread(need), slope, known.slope))

    def second_order(
        self, sample: Sample, steps: Vector, noise: Vector, known: Slopes | None = None
    ) -> Slopes:
        """Every slope, from a parabola unless it is constant. `known` slopes here are reused."""
        group = self.group
        problem = self.group.problem
        slopes = (
            self.forward(sample, steps) if known is None else self._completed(sample, steps, known)
        )
        slopes = self._noting_changes(sample, slopes, noise)
        # Only a variable that has moved has shown whether the functions bend along it.
        need = self._varies | ~self._has_moved
        near = slopes.secants
        x = sample.x
        offsets = second_offsets(near.offset, problem.upper - x, x - problem.lower)
        far = group.secants(sample, offsets, need, self._ceiling)
        column = group.column
        half = half_curvature(near.slope, near.offset[column], far.slope, far.offset[column])
        half = np.where(group.spread(need) & np.isfinite(half), half, 0.0)
        self._parabolas = x, half
        return Slopes(near.slope - half * near.offset[column], near, need, half)

    def forward(
        self, sample: Sample, steps: Vector, need: Mask | None = None, others: Vector | None = None
    ) -> Slopes:
        """The slopes that are not needed are taken from the `others`."""
        group = self.group
        problem = self.group.problem
        x = sample.x
        need = group.everything if need is None else need
        offsets = first_offsets(steps, problem.upper - x, x - problem.lower)
        slope, offset = group.secants(sample, offsets, need, self._ceiling)
        if others is not None:
            slope = np.where(group.spread(need), slope, others)
        return Slopes(slope, Secants(slope, offset), need)

    def _completed(self, sample: Sample, steps: Vector, slopes: Slopes) -> Slopes:
        rest = self.forward(sample, steps, ~slopes.taken, slopes.secants.slope)
        offset = np.where(slopes.taken.any(axis=0), slopes.secants.offset, rest.secants.offset)
        return Slopes(rest.slope, Secants(rest.slope, offset), self.group.everything)

    def _noting_changes(self, sample: Sample, slopes: Slopes, noise: Vector) -> Slopes:
        """Record which slopes have changed. The others keep their value, so they do not jitter."""
        group = self.group
        (slope, offset) = slopes.secants
        noise = noise.copy()
        noise[group.values] += EPS * group.times(abs(slope), abs(sample.x))
        error = noise[group.value] / abs(offset)[group.column]
        if self._last is None:
            self._reference = sample.x, slope, error
        _, first, first_error = self._reference
        self._varies = self._varies | group.gather(
            ~(abs(slope - first) <= SAME * (error + first_error))
        )
        keeps = group.spread(self._has_moved & ~self._varies) & (first_error <= 2 * error)
        self._last = slope = np.where(keeps, first, slope)
        return Slopes(slope, Secants(slope, offset), slopes.taken)
