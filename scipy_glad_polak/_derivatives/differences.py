"""One group's first derivatives, for as few calls as the accuracy allows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arrays import EPS, Mask, Vector, peak
from .._problem.sample import Sample
from .group import Ceiling, Group
from .stencil import Secants, first_offsets, half_curvature, second_offsets

SAME_SLOPE = 10.0  # two slopes that differ by fewer errors than this are the same
TELLING_MOVE = 1e3  # in steps; a shorter move does not show that a slope is constant
# In steps. Curvatures carry over so far, if the steps are the short first ones; else by one step.
CURVATURES_HOLD = 300.0


class Constancy(NamedTuple):
    """Which slopes have stayed what they were at the first point."""

    first_x: Vector
    first_slope: Vector
    first_error: Vector
    varies: Mask  # by function and variable
    has_moved: Mask  # by variable

    def in_doubt(self) -> Mask:
        """Only a variable that has moved has shown whether the functions bend along it."""
        return self.varies | ~self.has_moved


class Parabolas(NamedTuple):
    """Half of each entry's curvature along its variable, and where that was measured."""

    x: Vector
    half: Vector


class Slopes(NamedTuple):
    """A group's Jacobian entries at one point, and what the next point can build on."""

    slope: Vector
    secants: Secants
    taken: Mask  # the functions and variables that were differenced here
    constancy: Constancy | None = None
    parabolas: Parabolas | None = None
    is_accurate: bool = False  # whether the slopes are of second order

    @property
    def has_seen_curvatures(self) -> bool:
        return self.parabolas is not None


class Differences:
    """The ways to difference one group at one sample. `last` is always an earlier result."""

    def __init__(self, group: Group, sample: Sample, ceiling: Ceiling) -> None:
        self.group = group
        self.sample = sample
        self.ceiling = ceiling
        self._above = group.problem.upper - sample.x
        self._below = sample.x - group.problem.lower

    def forward(
        self, steps: Vector, need: Mask | None = None, others: Vector | None = None
    ) -> Slopes:
        """The slopes that are not needed are taken from the `others`."""
        group = self.group
        need = group.everything if need is None else need
        offsets = first_offsets(steps, self._above, self._below)
        slope, offset = group.secants(self.sample, offsets, need, self.ceiling)
        if others is not None:
            np.copyto(slope, others, where=~group.spread(need))
        return Slopes(slope, Secants(slope, offset), need)

    def economical(
        self, steps: Vector, noise: Vector, last: Slopes | None, are_short: bool
    ) -> Slopes:
        """Forward differences of the slopes that may have changed.

        The last curvatures take out their bias. Close to where those were measured, these are as
        good as central differences.
        """
        if last is None or last.constancy is None:
            return self._compared(self.forward(steps), noise, None)
        x, constancy = self.sample.x, last.constancy
        has_moved = constancy.has_moved | (abs(x - constancy.first_x) > TELLING_MOVE * steps)
        # A slope may depend on a variable that has not moved until now.
        if not 0 < np.count_nonzero(has_moved) == np.count_nonzero(constancy.has_moved):
            constancy = constancy._replace(has_moved=has_moved)
            slopes = self._compared(self.forward(steps), noise, constancy)
            constancy = slopes.constancy or constancy
        else:
            slopes = self.forward(steps, constancy.varies, last.secants.slope)
        parabolas = last.parabolas
        if parabolas is None:
            return Slopes(slopes.slope, slopes.secants, slopes.taken, constancy)
        reach = (CURVATURES_HOLD if are_short else 1) * steps
        reach = np.minimum(reach, np.minimum(self._below, self._above) / 3)
        is_near = peak(abs(x - parabolas.x) - reach) <= 0
        slope = slopes.slope - parabolas.half * slopes.secants.offset[self.group.column]
        return Slopes(slope, slopes.secants, slopes.taken, constancy, parabolas, is_near)

    def central(self, steps: Vector, noise: Vector, last: Slopes | None) -> Slopes:
        """Every slope, from a parabola unless it is constant."""
        constancy = None if last is None else last.constancy
        return self._to_second_order(self._compared(self.forward(steps), noise, constancy))

    def refined(self, steps: Vector, noise: Vector, here: Slopes) -> Slopes:
        """The same, from the forward differences that were taken `here`."""
        rest = self.forward(steps, ~here.taken, here.secants.slope)
        offset = np.where(here.taken.any(axis=0), here.secants.offset, rest.secants.offset)
        whole = Slopes(rest.slope, Secants(rest.slope, offset), self.group.everything)
        return self._to_second_order(self._compared(whole, noise, here.constancy))

    def beside(self, known: Slopes, held: Mask | None) -> Vector:
        """Slopes close by the known ones, with the same steps and so the same bias."""
        group = self.group
        need = group.everything if known.constancy is None else known.constancy.in_doubt()
        if held is not None:
            need = need & ~held
        secants = self.forward(abs(known.secants.offset), need).secants
        slope = known.slope + secants.slope - known.secants.slope
        if known.parabolas is not None:  # a step may have had to change sides
            slope -= known.parabolas.half * (secants.offset - known.secants.offset)[group.column]
        return np.where(group.spread(need), slope, known.slope)

    def _to_second_order(self, slopes: Slopes) -> Slopes:
        assert slopes.constancy is not None
        group, near, need = self.group, slopes.secants, slopes.constancy.in_doubt()
        offsets = second_offsets(near.offset, self._above, self._below)
        far = group.secants(self.sample, offsets, need, self.ceiling)
        near_offset = near.offset[group.column]
        half = half_curvature(near.slope, near_offset, far.slope, far.offset[group.column])
        half = np.where(group.spread(need) & np.isfinite(half), half, 0.0)
        parabolas = Parabolas(self.sample.x, half)
        return Slopes(
            near.slope - half * near_offset, near, need, slopes.constancy, parabolas, True
        )

    def _compared(self, slopes: Slopes, noise: Vector, constancy: Constancy | None) -> Slopes:
        """Record which slopes have changed. The others keep their value, so they do not jitter."""
        group, x = self.group, self.sample.x
        slope, offset = slopes.secants
        if constancy is not None and np.count_nonzero(constancy.varies) == constancy.varies.size:
            return Slopes(slope, slopes.secants, slopes.taken, constancy)
        noise = noise[group.values] + EPS * group.times(abs(slope), abs(x))
        error = noise[group.own_value] / abs(offset)[group.column]
        if constancy is None:
            nothing = Constancy(x, slope, error, ~group.everything, np.zeros(len(x), bool))
            return Slopes(slope, slopes.secants, slopes.taken, nothing)
        first_x, first_slope, first_error, varies, has_moved = constancy
        is_same = abs(slope - first_slope) <= SAME_SLOPE * (error + first_error)
        varies = varies | group.gather(~is_same)
        slope = slope.copy()
        np.putmask(
            slope, group.spread(has_moved > varies) & (first_error <= error + error), first_slope
        )
        constancy = Constancy(first_x, first_slope, first_error, varies, has_moved)
        return Slopes(slope, Secants(slope, offset), slopes.taken, constancy)
