"""Judge given slopes along a line by a function's values on it.

A slope is wrong only if differences at some step settle on another one, to within an error that
covers truncation, kinks, noise and rounding, and if no other steps bear the given slope out. A few
steps clear most slopes; the suspects are then tried at every scale.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from .._arrays import EPS, Mask, Vector

# In lengths. The longest shows coarse rounding; the shortest resolve fast waves, and show noise.
ALL_STEPS = np.logspace(-1, -12, 12)
STEPS = ALL_STEPS[1:6]
LEAST_ERROR = 1e-4  # relative to the slope; smaller errors are not reported
NEGLIGIBLE = 1e-7  # relative to a function's other slopes: single precision
SAFETY = 5.0  # an error that is estimated from a few samples may be this much larger
ROUNDING = 10 * EPS  # relative, of a value computed in a few operations
SETTLING = 1 - 1 / SAFETY  # if gaps shrink more slowly, their sum may exceed SAFETY times the first
POWER_LAW = 0.2  # how much the ratios of successive gaps may vary at a singularity
AGREEMENT = 0.2  # a step bears a slope out if it is this much nearer to it than the best estimate
COARSEST = 1e-3  # the rounding assumed in a function that never changes, relative to max(1, |f|)


class Line:
    """A vector function of a step t, which may go as far as `ahead` and -`behind`."""

    def __init__(
        self, values_at: Callable[[float], Vector], here: Vector, ahead: float, behind: float
    ) -> None:
        self.values_at, self.here, self.ahead, self.behind = values_at, here, ahead, behind
        self.room = max(ahead, behind) / 2
        self.shrink = min(1.0, self.room / STEPS[0])

    def changes(self, steps: Vector) -> tuple[Vector, Vector]:
        """Two values of t for each step, on both sides if there is room, and the changes there."""
        pairs = []
        for step in np.minimum(steps * self.shrink, self.room).tolist():
            near = step if self.ahead >= self.behind else -step
            pairs.append((near, -near if min(self.ahead, self.behind) >= step else 2 * near))
        changes = [[self.values_at(t) - self.here for t in pair] for pair in pairs]
        return np.array(pairs)[:, :, None], np.array(changes)

    @cached_property
    def resolution(self) -> Vector:
        """A bound on each entry's rounding, from the smallest change at any scale."""
        seen = _least_change(self.changes(ALL_STEPS)[1])
        return np.where(np.isfinite(seen), seen, COARSEST * np.maximum(1.0, abs(self.here)))


def wrong_slopes(line: Line, given: Vector, size: Vector, across: Line) -> tuple[Vector, Mask]:
    """Each entry's slope by differences, and where `given` is clearly not that.

    `size` is a large slope for each entry, so that rounding around zero is not an error. `across`
    moves every variable; it tells an entry that ignores this line from one that is too coarse.
    """
    t, changes = line.changes(STEPS)
    estimate, is_wrong = _judge(t, changes, given, size, ROUNDING * abs(line.here))
    if not is_wrong.any():
        return estimate, is_wrong

    t, changes = line.changes(ALL_STEPS)
    resolution = _least_change(changes)
    if (np.isinf(resolution) & is_wrong).any():
        resolution = np.where(np.isinf(resolution), across.resolution, resolution)
    rounding = np.maximum(resolution, ROUNDING * abs(line.here))
    found, is_still_wrong = _judge(t, changes, given, size, rounding)
    slopes = _slopes(t, changes)
    agrees = (abs(slopes - given) < AGREEMENT * abs(found - given)) & changes.any(axis=1)
    # One step alone may agree by chance, where noise is about as large as the disagreement.
    is_wrong &= is_still_wrong & ~(agrees[1:] & agrees[:-1]).any(axis=0)
    drift = np.diff(slopes, axis=0) * np.sign(given - found)
    return found, is_wrong & ~_is_singular(drift, rounding / abs(t[1:, 0]))


def _is_singular(drift: Vector, rounding: Vector) -> Mask:
    """Whether the estimates drift towards the given slope by a power law, without settling."""
    ratios = drift[1:] / drift[:-1]
    goes_on = (drift[1:] > rounding[1:]) & (ratios > SETTLING)
    is_steady = goes_on[1:] & goes_on[:-1] & (abs(ratios[1:] / ratios[:-1] - 1) < POWER_LAW)
    return np.logical_or.reduce(is_steady[1:] & is_steady[:-1])


def _least_change(changes: Vector) -> Vector:
    return np.where(abs(changes) > 0, abs(changes), np.inf).min(axis=(0, 1))


def _slopes(t: Vector, changes: Vector) -> Vector:
    """For each step, the slope at 0 of the parabola through its two points."""
    near = t[:, 0]
    far = t[:, 1]
    return (changes[:, 0] / near * far - changes[:, 1] / far * near) / (far - near)


def _judge(
    t: Vector, changes: Vector, given: Vector, size: Vector, rounding: Vector
) -> tuple[Vector, Mask]:
    """The estimate with the least error, and where `given` lies outside that error."""
    slopes = _slopes(t, changes)
    secants = changes / t
    steps = abs(t[:, 0])
    gaps = abs(np.diff(slopes, axis=0))
    # What a slope leaves unexplained at the shorter steps is noise, which its own step has too.
    noise = [
        abs(changes[k + 1 :] - slope * t[k + 1 :]).max(axis=(0, 1))
        for k, slope in enumerate(slopes[:-1])
    ]
    errors = (
        SAFETY * np.maximum(gaps, np.concatenate((gaps[:1], gaps[:-1])))  # truncation
        + abs(secants[1:, 0] - secants[1:, 1])  # the sides of a kink, which outlast curvature
        + SAFETY * (np.array(noise) + rounding) / steps[:-1]
    )
    errors[np.isnan(errors)] = np.inf
    best = errors.argmin(axis=0), np.arange(len(given))
    estimate = slopes[best]
    error = errors[best]
    allowed = error + LEAST_ERROR * abs(estimate) + NEGLIGIBLE * size
    return estimate, np.isfinite(error) & ~(abs(given - estimate) <= allowed)
