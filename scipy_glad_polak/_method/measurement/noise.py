"""The noise in the values, from their scatter along short lines (More and Wild's ECnoise)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._arrays import EPS, Mask, Vector, irregular, largest, norm, peak
from ..._derivatives.interior import off_the_bounds
from ..._derivatives.sizes import LONG_COMPUTATION, Noise
from ..._derivatives.vicinity import Vicinity

# Uneven, because rounding errors at even spacings can lie on a line themselves.
STATIONS = np.r_[0.0, np.sort(abs(irregular(5)))]
FIRST_SPAN, LONGEST_SPAN, SHORTEST_SPAN = 1e-6, 0.4, 1e-15  # in lengths
LONGER, SHORTER = 25.0, 1e-3  # of one line over the last
PER_GAP = 12**-0.5  # the standard deviation of rounding to a grid
FADING = 30.0  # a scatter that falls so much on a shorter line was shape
FADED = 1e-6  # and if only this share is left of it, there is no noise beneath
COARSEST_GRID = 1e-2  # of f; coarser steps are those of a step function, and no rounding
UNFORESEEN = 1e-3  # the share of a change that forward differences may miss
UNFORESEEN_IF_ACCURATE = 3e-5
NOISE_MARGIN = 10.0  # in standard deviations


class Scatter(NamedTuple):
    deviations: Vector
    repeats: Mask  # the values that were the same at two stations


def measure_noise(near: Vicinity, jumps: Vector | float = 0.0) -> Noise:
    """Each value's noise. `jumps` are those that have been seen close by, which count as noise."""
    first = scatter(near, FIRST_SPAN)
    deviations = _without_shape(near, first.deviations)
    if first.repeats.any():
        deviations = _with_grids(near, deviations, first.repeats)
    deviations = np.maximum(deviations, PER_GAP * jumps)
    magnitudes = abs(near.sample.values)
    rounding = EPS * (magnitudes + abs(near.sample.jacobian).dot(abs(near.x)))
    return Noise(deviations, magnitudes, peak(deviations - LONG_COMPUTATION * rounding) > 0)


def _without_shape(near: Vicinity, first: Vector) -> Vector:
    """A kink, a pole or a sharp bend fades on a shorter line just off the point. Noise does not."""
    deviations, may_fade = first, first > 0
    span = FIRST_SPAN * SHORTER
    while may_fade.any() and span > SHORTEST_SPAN:
        closer = scatter(near, span, start=1.0)
        may_fade &= ~closer.repeats & (FADING * closer.deviations < deviations)
        deviations = np.where(may_fade, closer.deviations, deviations)
        may_fade &= deviations > 0
        span *= SHORTER
    return np.where(deviations > FADED * first, deviations, 0.0)


def _with_grids(near: Vicinity, deviations: Vector, repeats: Mask) -> Vector:
    """Rounded values that did not change show their grid only on longer lines."""
    far = _far_change(near)
    is_hidden = repeats & (deviations == 0) & (far != 0)
    span = FIRST_SPAN * LONGER
    while is_hidden.any() and span < LONGEST_SPAN:
        deviations = np.where(is_hidden, scatter(near, span).deviations, deviations)
        is_hidden &= deviations == 0
        span *= LONGER
    if deviations[0] > COARSEST_GRID * max(abs(near.sample.values[0]), abs(far[0])):
        deviations[0] = 0.0
    return deviations


def scatter(near: Vicinity, span: float, start: float = 0.0) -> Scatter:
    """What a parabola leaves unexplained along `span` lengths, from `start` such spans away."""
    problem, sample = near.problem, near.sample
    steps = np.minimum(span * near.lengths(), (problem.upper - problem.lower) / 4)
    table = near.changes_along(near.room(steps) + steps * irregular(problem.n), start + STATIONS)
    is_defined = np.isfinite(table).all(axis=1)
    table = table[is_defined]
    unexplained = np.linalg.qr(np.vander(STATIONS[is_defined], 3), "complete")[0][:, 3:].T
    deviations = np.sqrt(np.add.reduce(unexplained.dot(table) ** 2) / max(len(unexplained), 1))
    # Values that repeat are rounded, to a grid no coarser than their least gap.
    gaps = abs(np.diff(table, axis=0))
    repeats = (gaps == 0).any(axis=0)
    grid = np.where(gaps > 0, gaps, np.inf).min(axis=0, initial=np.inf)
    deviations = np.where(repeats, PER_GAP * np.where(grid < np.inf, grid, 0.0), deviations)
    # Differenced slopes may themselves be noise, so only given ones show the terms that cancel.
    terms = abs(sample.values) + abs(table).max(axis=0, initial=0.0)
    terms += np.where(near.jacobians.is_differenced, 0.0, abs(sample.jacobian).dot(abs(near.x)))
    return Scatter(np.where(deviations > 2 * EPS * terms, deviations, 0.0), repeats)


def _far_change(near: Vicinity) -> Vector:
    """One call farther off, which shows the values that are not constant."""
    move = LONGEST_SPAN * near.extents() * irregular(near.problem.n)
    return near.changes_along(off_the_bounds(near.problem, near.x, move), [1.0])[0]


def unforeseen_values(near: Vicinity, leeway: float = 0.0) -> Mask:
    """Those that differenced slopes fail to foretell, at one to three points within the steps.

    They may miss a further share `leeway` of the change.
    """
    sample, x, is_differenced = near.sample, near.x, near.jacobians.is_differenced
    if near.jacobians.are_exact:
        return is_differenced
    steps = near.steps()
    move = off_the_bounds(near.problem, x, steps * irregular(len(x)) / 2, 2 * steps)
    move = (x + move) - x  # as it is rounded
    first, change = near.changes_along(move, [1]), abs(sample.jacobian).dot(abs(move))
    is_foretold = abs(first[0] - sample.jacobian.dot(move)) < UNFORESEEN_IF_ACCURATE * change
    if not np.count_nonzero(is_differenced & ~is_foretold):  # the slopes alone explain all
        return np.zeros(len(change), bool)
    table = np.vstack((first, near.changes_along(move, (2,) if sample.is_accurate else (2, 3))))
    allowed = UNFORESEEN * abs(table[1] - 2 * table[0]) + leeway * change
    # The user may have chosen shorter steps, which magnify the noise.
    magnification = max([largest(move / own.secants.offset) for own in sample.slopes], default=1.0)
    allowed += NOISE_MARGIN * max(magnification, 1.0) * near.noise()
    if sample.is_accurate:
        missed = abs(2 * table[0] - table[1] / 2 - sample.jacobian.dot(move))
        allowed += UNFORESEEN_IF_ACCURATE * change
    else:  # a forward difference is off by the curvature, so only a third difference tells
        missed = abs(table[2] - 3 * (table[1] - table[0]))
        allowed += UNFORESEEN * change
    is_unforeseen = (missed > allowed) & is_differenced
    is_flat = (table[1] == 0) & is_differenced  # such a value may be constant, or rounded
    if sample.outer is not None:  # residuals are judged together, as one of many may fail by chance
        block = near.problem.blocks[0][1]
        is_unforeseen[block] &= norm(missed[block]) > norm(allowed[block])
        is_flat[block] = is_flat[block].all()
        is_unforeseen[0] = is_flat[0] = False
    if np.count_nonzero(is_unforeseen) or near.sizes.are_measured:
        return is_unforeseen
    return is_flat & (_far_change(near) != 0) if np.count_nonzero(is_flat) else is_flat
