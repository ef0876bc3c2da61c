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
        self.group, self._ceiling = group, ceiling
        self._last: Slopes | None = None
        self._parabolas: tuple[Vector, Slopes] | None = None
        self._varies = ~group.everything
        self._has_moved = np.zeros(group.problem.n, bool)

    @property
    def has_curvatures(self) -> bool:
        return self._parabolas is not None

    def economical(self, sample: Sample, steps: Vector, noise: Vector, are_short: bool) -> Slopes:
        """Forward differences of the slopes that may have changed.

        Near the last second-order differences, their curvatures make these as good.
        """
        group = self.group
        if self._parabolas is not None:
            x, known = self._parabolas
            room = np.minimum(sample.x - group.problem.lower, group.problem.upper - sample.x)
            if (
                peak(abs(sample.x - x) - np.minimum((NEARBY if are_short else 1) * steps, room / 3))
                <= 0
            ):
                return self._unbiased(
                    self._forward(sample, steps, known.taken, known.secants.slope), known
                )
        if self._last is None:
            slopes = self.forward(sample, steps)
            self._last, self._reference = slopes, (sample.x, slopes.slope)
            self._reference_error = self._error(sample, slopes.secants, noise)
            return slopes

        earlier = self._last
        moved = abs(sample.x - self._reference[0]) > TELLING_MOVE * steps
        # A slope may depend on a variable that has not moved until now.
        is_new_ground = np.count_nonzero(moved > self._has_moved) or not self._has_moved.any()
        need = group.everything if is_new_ground else self._varies
        slopes = self._forward(sample, steps, need, earlier.secants.slope)
        self._has_moved |= moved
        slopes = self._noting_changes(sample, slopes, noise)
        self._last = slopes
        return slopes

    def beside(self, sample: Sample, known: Slopes, held: Mask | None) -> Slopes:
        """Slopes close by the known ones, with the same steps and so the same bias."""
        group = self.group
        need = group.everything if self._last is None else self._varies | ~self._has_moved
        need = need if held is None else need & ~held
        secants = self._forward(sample, abs(known.secants.offset), need).secants
        slope = known.slope + secants.slope - known.secants.slope
        if known.half_curvature is not None:  # a step may have had to change sides
            slope -= known.half_curvature * (secants.offset - known.secants.offset)[group.column]
        return known._replace(slope=np.where(group.spread(need), slope, known.slope))

    def second_order(
        self, sample: Sample, steps: Vector, noise: Vector, known: Slopes | None = None
    ) -> Slopes:
        """Every slope, from a parabola unless it is constant. `known` slopes here are reused."""
        group, problem = self.group, self.group.problem
        if known is None:
            slopes = self.forward(sample, steps)
        else:
            slopes = self._completed(sample, steps, known._replace(slope=known.secants.slope))
        need = group.everything
        if self._last is not None:
            slopes = self._noting_changes(sample, slopes, noise)
            self._last = slopes
            # Only a variable that has moved has shown whether the functions bend along it.
            need = self._varies | ~self._has_moved
        near, x = slopes.secants, sample.x
        offsets = second_offsets(near.offset, problem.upper - x, x - problem.lower)
        far, column = group.secants(sample, offsets, need, self._ceiling), group.column
        half = half_curvature(near.slope, near.offset[column], far.slope, far.offset[column])
        half = np.where(group.spread(need) & np.isfinite(half), half, 0.0)
        slopes = Slopes(slopes.slope - half * near.offset[column], near, need, half)
        self._parabolas = x, slopes
        return slopes

    def forward(self, sample: Sample, steps: Vector) -> Slopes:
        return self._forward(sample, steps, self.group.everything)

    def _forward(
        self, sample: Sample, steps: Vector, need: Mask, others: Vector | None = None
    ) -> Slopes:
        group, problem, x = self.group, self.group.problem, sample.x
        offsets = first_offsets(steps, problem.upper - x, x - problem.lower)
        secants = group.secants(sample, offsets, need, self._ceiling)
        if others is not None and need is not group.everything:
            secants = Secants(np.where(group.spread(need), secants.slope, others), secants.offset)
        return Slopes(secants.slope, secants, need)

    def _unbiased(self, slopes: Slopes, known: Slopes) -> Slopes:
        assert known.half_curvature is not None
        bias = known.half_curvature * slopes.secants.offset[self.group.column]
        return slopes._replace(slope=slopes.slope - bias, half_curvature=known.half_curvature)

    def _completed(self, sample: Sample, steps: Vector, slopes: Slopes) -> Slopes:
        if slopes.taken.all():
            return slopes
        rest = self._forward(sample, steps, ~slopes.taken, slopes.secants.slope)
        offset = np.where(slopes.taken.any(axis=0), slopes.secants.offset, rest.secants.offset)
        return Slopes(rest.slope, Secants(rest.slope, offset), self.group.everything)

    def _error(self, sample: Sample, secants: Secants, noise: Vector) -> Vector:
        group, noise = self.group, noise.copy()
        noise[group.values] += EPS * group.times(abs(secants.slope), abs(sample.x))
        return noise[group.value] / abs(secants.offset)[group.column]

    def _noting_changes(self, sample: Sample, slopes: Slopes, noise: Vector) -> Slopes:
        """Record which slopes have changed. The others keep their value, so they do not jitter."""
        group, first = self.group, self._reference[1]
        error = self._error(sample, slopes.secants, noise)
        is_same = abs(slopes.slope - first) <= SAME * (error + self._reference_error)
        self._varies = self._varies | group.gather(~is_same)
        is_constant = group.spread(self._has_moved & ~self._varies)
        keeps = is_constant & (self._reference_error <= 2 * error)
        return Slopes(
            slope := np.where(keeps, first, slopes.slope),
            slopes.secants._replace(slope=slope),
            slopes.taken,
        )
