"""The residuals' Jacobian by differences, with steps that suit each parameter in any units.

A measurement takes central differences, and adjusts each step until its truncation error matches
the noise. Between measurements, forward differences reuse those
steps, and the measured curvatures remove their bias.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._arrays import EPS, Mask, Matrix, Vector, peak, rescaled
from ..._derivatives.stencil import first_offsets, second_offsets
from .columns import column_norms, norms_over_entries, rounding_of
from .function import Evaluation
from .noise import measure_noise
from .probes import Changes, Probes

FIRST_STEP = 1e-5  # relative
LONGEST = 0.1  # relative to the larger of |x| and 1, unless a linear parameter needs more
COMPLEX_STEP = 1e-20
NEARBY = 10.0  # in steps: how far measured curvatures keep forward differences accurate
UNSUITABLE, UNSUITABLE_IF_NOISY = 100.0, 3.0  # a step that is off by this factor is retaken
SHORT, ENOUGH, AMPLE = 1e6, 1e8, 1e12  # changes over their noise; an ample one needs no longer step
MOST_CHANGE = 1e4  # of a step, in one round
SIGMAS = 3.0  # a smaller second difference, in units of noise, may be noise alone
CLEARANCE = 100.0  # in steps, from a kink
JUMP = 1e3  # the ratio of the slopes on two sides
ROUNDS = 8


class Slopes(NamedTuple):
    """A Jacobian. Noise divided by `steps` is its error, and so is `bias` times each column."""

    jacobian: Matrix
    steps: Vector | float = np.inf
    bias: Vector | float = 0.0
    is_accurate: bool = True


class _Parabolas(NamedTuple):
    """Through a point and two more along each variable."""

    x: Vector
    jacobian: Matrix
    half_curvatures: Matrix
    near: Changes
    far: Changes


class Differences:
    def __init__(self, probes: Probes, scheme: str, least_step: Vector | None, x0: Vector) -> None:
        """`least_step` is the user's `diff_step`, relative to |x|."""
        self._probes, self._scheme = probes, scheme
        self._least = np.maximum(100 * EPS, 0.0 if least_step is None else least_step)
        self._is_free = probes.lower < probes.upper
        self._steps = FIRST_STEP * np.minimum(
            np.where(x0, abs(x0), 1.0), np.where(self._is_free, probes.upper - probes.lower, 1.0)
        )
        self._measured: _Parabolas | None = None
        self._signal = np.zeros(len(x0))  # each change over its noise, as the measurement left it
        self._kink: Vector | None = None  # where one was last suspected
        self.noise: Vector | float = 0.0

    @property
    def _is_noisy(self) -> bool:
        return bool(np.any(self.noise))

    def steps_at(self, x: Vector) -> Vector:
        steps = self._steps
        if self._kink is not None and not self._is_noisy:  # no step should reach back to it
            shortest = SHORT / np.maximum(self._signal, SHORT)
            steps = steps * np.clip(peak(abs(x - self._kink) / steps) / CLEARANCE, shortest, 1.0)
        return np.maximum(steps, self._least * abs(x))

    def at(self, base: Evaluation, must_be_accurate: bool) -> Slopes:
        if self._scheme == "cs":
            steps = COMPLEX_STEP * self.steps_at(base.x)
            return Slopes(self._probes.by_complex_step(base, steps))
        known, near = self._measured, self._forward(base, self._is_free)
        if known is not None and not near.has_failed.any():
            bias = rescaled(known.half_curvatures, None, near.offsets)
            jacobian = rescaled(near.matrix, None, 1 / near.offsets) - bias
            travel = abs(base.x - known.x) / abs(known.near.offsets)
            is_nearby = peak(travel) <= (1.0 if self._is_noisy else NEARBY)
            is_wanted = self._scheme == "3-point" or (must_be_accurate and not is_nearby)
            if not (is_wanted or self._has_drifted(base, jacobian)):
                bend = _share(column_norms(bias), column_norms(jacobian))
                error = bend * np.minimum(bend * (1 + peak(travel)), 1.0)
                return Slopes(jacobian, abs(near.offsets), error, is_nearby)
        return self._measure(base, near, must_be_accurate or known is None)

    def short(self, base: Evaluation) -> Slopes | None:
        """Forward differences too short to cross a kink close by, if the noise allows them."""
        if self._scheme == "cs" or self._is_noisy:
            return None
        self._kink = base.x
        near = self._forward(base, self._is_free)
        jacobian = rescaled(near.matrix, None, 1 / near.offsets)
        if near.has_failed.any() or self._has_drifted(base, jacobian):
            return None
        return Slopes(jacobian, abs(near.offsets), is_accurate=False)

    def _forward(self, base: Evaluation, wanted: Mask) -> Changes:
        probes, x = self._probes, base.x
        choices = first_offsets(self.steps_at(x), probes.upper - x, x - probes.lower)
        return probes.along_variables(base, choices, wanted)

    def _backward(self, base: Evaluation, near: Changes, wanted: Mask) -> Changes:
        probes, x = self._probes, base.x
        choices = second_offsets(near.offsets, probes.upper - x, x - probes.lower)
        return probes.along_variables(base, choices, wanted & ~near.has_failed)

    def _noise_by_column(self, base: Evaluation, jacobian: Matrix, pattern: Matrix) -> Vector:
        noise = np.maximum(rounding_of(base.x, base.residuals, jacobian), self.noise)
        return norms_over_entries(pattern, noise)

    def _has_drifted(self, base: Evaluation, jacobian: Matrix) -> bool:
        """Whether a parameter's effect has changed so much that its step may no longer suit."""
        noise = self._noise_by_column(base, jacobian, jacobian)
        signal = _share(column_norms(jacobian) * self._steps, noise)
        return peak(abs(np.log((1 + signal) / (1 + self._signal)))) > np.log(UNSUITABLE)

    def _measure(self, base: Evaluation, near: Changes, checks_noise: bool) -> Slopes:
        found = self._parabolas(base, near, self._backward(base, near, self._is_free))
        too_long, checks_noise = np.full(len(base.x), np.inf), checks_noise or self._is_noisy
        before = self._steps
        for rounds_left in reversed(range(ROUNDS)):
            if checks_noise and column_norms(found.jacobian).any():
                offsets = found.near.offsets * self._is_free
                self.noise = measure_noise(self._probes, base, found.jacobian, offsets)
            taken, wanted = abs(found.near.offsets), self._best_steps(base, found)
            # A step never comes back near to one that has proved too long.
            too_long = np.where(taken > UNSUITABLE * wanted, taken, too_long)
            if self._kink is not None:  # a step that was held short says nothing of longer ones
                wanted = np.where(wanted > taken, np.maximum(wanted, self._steps), wanted)
            self._steps = np.minimum(wanted, too_long / UNSUITABLE)
            change = self.steps_at(base.x) / taken
            limit = UNSUITABLE_IF_NOISY if self._is_noisy else UNSUITABLE
            pending = self._is_free & (abs(np.log(change)) > np.log(limit))
            if not (rounds_left and pending.any()):
                break
            # Steps that were too short to change the residuals could not show their noise.
            checks_noise &= bool((change[pending] >= MOST_CHANGE / 2).any())
            near = self._forward(base, pending)
            far = self._backward(base, near, pending).replacing(found.far, pending)
            found = self._parabolas(base, near.replacing(found.near, pending), far)

        self._steps = np.where(found.near.has_failed, before, self._steps)
        self._measured, sizes = found, column_norms(found.jacobian)
        noise = self._noise_by_column(base, found.jacobian, found.jacobian)
        self._signal = _share(sizes * self._steps, noise)
        bend = _share(column_norms(found.half_curvatures) * taken, sizes)
        jacobian = rescaled(found.jacobian, None, np.where(found.near.has_failed, np.nan, 1.0))
        return Slopes(jacobian, taken, np.minimum(bend * bend, 1.0))

    def _parabolas(self, base: Evaluation, near: Changes, far: Changes) -> _Parabolas:
        is_known = self._is_free & ~near.has_failed & ~far.has_failed
        slopes, others = (rescaled(side.matrix, None, 1 / side.offsets) for side in (near, far))
        # A side that is far steeper than the other has met a jump, or a code for failure.
        sizes, other_sizes = column_norms(slopes), column_norms(others)
        takes_other = is_known & (sizes > JUMP * other_sizes)
        is_known &= ~takes_other & (other_sizes <= JUMP * sizes)
        spacing = _share(is_known.astype(float), near.offsets - far.offsets)
        half = rescaled(slopes - others, None, spacing)
        if takes_other.any():
            share = takes_other.astype(float)
            slopes = rescaled(slopes, None, 1 - share) + rescaled(others, None, share)
        return _Parabolas(base.x, slopes - rescaled(half, None, near.offsets), half, near, far)

    def _best_steps(self, base: Evaluation, found: _Parabolas) -> Vector:
        """The steps at which the third difference would be about as large as the noise."""
        steps, probes = abs(found.near.offsets), self._probes
        first = column_norms(found.jacobian) * steps
        second = column_norms(found.half_curvatures) * steps**2
        touched = abs(found.near.matrix) + abs(found.far.matrix)
        noise = self._noise_by_column(base, found.jacobian, touched)
        second = np.maximum(second - SIGMAS * noise, 0.0)
        third = second * _share(second, np.maximum(first, second))  # if they fall in proportion
        excess = np.maximum(np.cbrt(_share(third, noise)), _share(first, AMPLE * noise))
        excess = np.where(found.near.has_failed, np.inf, excess).clip(1 / MOST_CHANGE, MOST_CHANGE)

        # No call goes far without cause, since a parameter may have no effect at all.
        needed = steps * _share(ENOUGH * noise, first) * (second * UNSUITABLE < first)
        longest = np.maximum(LONGEST * np.maximum(abs(base.x), 1.0), needed)
        if base.residuals.any() and not first.any():
            longest = steps * MOST_CHANGE
        room = np.maximum(probes.upper - base.x, base.x - probes.lower) / 2
        return np.where(self._is_free, np.minimum(steps / excess, np.minimum(longest, room)), 1.0)


def _share(part: Vector, whole: Vector) -> Vector:
    """part / whole, and 0 where the whole is."""
    return np.divide(part, whole, out=np.zeros(len(whole)), where=whole != 0)
