"""The noise in the values, from their scatter along short lines (More and Wild's ECnoise)."""

from __future__ import annotations

import numpy as np

from ..._arrays import EPS, Mask, Vector, irregular
from ..._derivatives.interior import off_the_bounds
from ..._derivatives.jacobians import Jacobians
from ..._derivatives.line import changes_along
from ..._derivatives.sizes import FIRST_STEP
from ..._problem.sample import Sample
from .taylor import FELT

# Uneven, because rounding errors at even spacings can lie on a line themselves.
STATIONS = np.r_[0.0, np.sort(abs(irregular(5)))]
LONGER, SHORTER = 25.0, 1e-3  # of one line over the last
LONGEST, SHORTEST = 0.4, 1e-15  # in lengths
PER_GAP = 12**-0.5  # the standard deviation of rounding to a grid
ROUNDING = 30.0  # up to this many rounding errors are not noise
NOISIEST = 1e-2  # of f; coarser steps are those of a step function, and no rounding
FORESEEN = 1e-3  # the share of a change that slopes may miss


def measure_noise(jacobians: Jacobians, sample: Sample) -> Vector:
    """Each value's standard deviation, or zero where it is only that of rounding."""
    noise, repeats = scatter(jacobians, sample, span := FIRST_STEP)
    # A kink, a pole or a sharp bend fades on a shorter line just off the point. Noise does not.
    may_fade = noise > 0
    first = noise
    while (may_fade := may_fade & (noise > 0)).any() and (span := span * SHORTER) > SHORTEST:
        closer, is_too_close = scatter(jacobians, sample, span, 1.0)
        may_fade &= ~is_too_close & (ROUNDING * closer < noise)
        noise = np.where(may_fade, closer, noise)
    noise *= noise > FIRST_STEP * first  # or it fades for ever, as a cube does at zero
    # Rounded values that did not change need longer lines.
    if repeats.any():
        span = FIRST_STEP
        far = _far_change(jacobians, sample)
        while (repeats := repeats & (noise == 0) & (far != 0)).any() and (
            span := span * LONGER
        ) < LONGEST:
            noise = np.where(repeats, scatter(jacobians, sample, span)[0], noise)
        noise[0] *= not noise[0] > NOISIEST * max(abs(sample.values[0]), abs(far[0]))
    return noise


def scatter(
    jacobians: Jacobians, sample: Sample, span: float, start: float = 0.0
) -> tuple[Vector, Mask]:
    """What a parabola leaves unexplained along `span` lengths; and which values repeat."""
    problem = jacobians.problem
    steps = np.minimum(span * jacobians.lengths(sample.x), (problem.upper - problem.lower) / 4)
    line = jacobians.room(sample, steps) + steps * irregular(problem.n)
    table = changes_along(jacobians, sample, line, start + STATIONS)
    is_defined = np.isfinite(table).all(axis=1)
    table = table[is_defined]
    unexplained = np.linalg.qr(np.vander(STATIONS[is_defined], 3), "complete")[0][:, 3:].T
    noise = np.sqrt(np.add.reduce(unexplained.dot(table) ** 2) / max(len(unexplained), 1))
    # Values that repeat are rounded, to a grid no coarser than their least gap.
    gaps = abs(np.diff(table, axis=0))
    repeats = (gaps == 0).any(axis=0)
    grid = np.where(gaps > 0, gaps, np.inf).min(axis=0, initial=np.inf)
    noise = np.where(repeats, PER_GAP * np.where(grid < np.inf, grid, 0.0), noise)
    terms = abs(sample.values) + abs(table).max(axis=0, initial=0.0)
    terms += abs(sample.jacobian).dot(abs(sample.x)) * (1 - jacobians.is_differenced)
    noise[problem.variables] = 0.0
    return noise * (noise > 2 * EPS * terms), repeats


def _far_change(jacobians: Jacobians, sample: Sample) -> Vector:
    """One call farther off, which shows the values that are not constant."""
    move = LONGEST * jacobians.extents(sample.x)
    move = off_the_bounds(jacobians.problem, sample.x, move * irregular(jacobians.problem.n))
    return changes_along(jacobians, sample, move, [1.0])[0]


def differences_hold(jacobians: Jacobians, sample: Sample) -> bool:
    """Whether the differenced slopes foretell the values at two points within the steps."""
    if jacobians.are_exact:
        return True
    x = sample.x
    steps = jacobians.sizes.steps_at(x)
    move = (
        x
        + off_the_bounds(
            jacobians.problem, x, steps * irregular(jacobians.problem.n) / 2, 2 * steps
        )
    ) - x
    table = changes_along(jacobians, sample, move, range(1, 4 - sample.is_accurate))
    near, far, change = *table[:2], abs(sample.jacobian).dot(abs(move))
    if sample.is_accurate:
        missed = abs(2 * near - far / 2 - sample.jacobian.dot(move))
        change *= FORESEEN**0.5
    else:  # a forward difference is off by the curvature, so only a third difference tells
        missed = abs(table[2] - 3 * (far - near))
    allowed = FORESEEN * (change + abs(far - 2 * near))
    if np.count_nonzero(
        (missed > allowed + FELT * jacobians.noise(sample)) * jacobians.is_differenced
    ):
        return False
    is_flat = (far == 0) & (jacobians.is_differenced > 0) & (jacobians.sizes.steps is None)
    return not (is_flat.any() and _far_change(jacobians, sample)[is_flat].any())
