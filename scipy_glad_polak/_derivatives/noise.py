"""Measure the noise in the values, and suit the difference steps to it."""

from __future__ import annotations

import numpy as np

from .._arrays import EPS, Mask, Vector, entries, irregular, peak
from .._problem.sample import Sample
from .interior import off_the_bounds
from .jacobians import FIRST_STEP, TRUNCATION, Calibration, Jacobians

# Uneven, because rounding errors at even spacings can lie on a line themselves.
STATIONS = np.array([0.0, 0.171, 0.397, 0.613, 0.829, 1.0])
SPANS = (1e-6, 2e-5, 5e-4, 1e-2, 0.3)  # in lengths; the longer are for values that do not change
ACROSS_JUMPS = 0.05  # an adaptive method's values are smooth between one jump and the next
LARGER_JUMPS = 10.0  # than those that were seen may lie on such a line
CLOSE_UPS = (1e-8, 1e-11, 1e-14)
PER_GAP = 12**-0.5  # the standard deviation of rounding to a grid
FADED = 0.03
ROUNDING = 30.0  # up to this many rounding errors are not noise
COARSEST = 1e-3  # the most noise, relative to a function's variation, that steps adapt to
TOLERABLE = 1e-8  # a relative error in slopes that shortens no step
TOO_LONG = 30.0  # the error from bending, over that from noise, that shortens a step
NOISY = 1e-12  # relative to a value's terms; less noise is the rounding of a long computation
CHECK = 3e-6  # in lengths
FORESEEN = 1e-3  # the share of a change that slopes may miss
ROUNDS = 4
SERVES = 3e-8  # the relative error with which the first steps are kept


def measure_noise(jacobians: Jacobians, sample: Sample, jumps: Vector | None = None) -> Vector:
    """Each value's standard deviation: what a parabola along a short line leaves unexplained."""
    problem, here, lengths = jacobians.problem, sample.values, jacobians.lengths(sample.x)

    def along(span: float, start: float = 0.0) -> tuple[Vector, Mask]:
        steps = np.minimum(span * lengths, (problem.upper - problem.lower) / 4)
        line = jacobians.room(sample, steps) + steps * irregular(problem.n)
        places = start + STATIONS
        table = np.array(
            [problem.evaluate(sample.x + t * line).values if t else here for t in places]
        )
        is_defined = np.isfinite(table).all(axis=1)
        table = table[is_defined] - here
        if len(table) <= 3:
            return np.zeros(len(here)), np.zeros(len(here), bool)
        unexplained = np.linalg.qr(np.vander(STATIONS[is_defined], 3), "complete")[0][:, 3:].T
        noise = np.sqrt(np.add.reduce(unexplained.dot(table) ** 2) / len(unexplained))
        # Values that repeat are rounded, to a grid no coarser than their least gap.
        gaps = abs(np.diff(table, axis=0))
        repeats = (gaps == 0).any(axis=0)
        grid = np.where(gaps > 0, gaps, gaps.max(axis=0)).min(axis=0)
        return np.where(repeats, PER_GAP * grid, noise), repeats

    noise, repeats = along(SPANS[0])
    is_computed = np.zeros(len(here), bool)
    for _, block in problem.curved:
        is_computed[block] = True
    # A kink, a pole or a sharp bend fades on a shorter line just off the point. Noise does not.
    may_fade, terms = is_computed & ~repeats, abs(sample.jacobian).dot(lengths)
    for span in CLOSE_UPS:
        may_fade &= noise > ROUNDING * EPS * (abs(here) + terms)
        if not may_fade.any():
            break
        closer, too_close = along(span, 1.0)
        may_fade &= ~too_close
        noise = np.where(may_fade & (closer < FADED * noise), closer, noise)
    repeats &= is_computed & (noise == 0)
    if repeats.any():  # one call spares a constant the longer lines
        far = off_the_bounds(problem, sample.x, SPANS[-1] * lengths * irregular(problem.n))
        repeats &= problem.evaluate(sample.x + far).values != here
    for span in SPANS[1:]:
        repeats &= noise == 0
        if not repeats.any():
            break
        noise = np.where(repeats, along(span)[0], noise)
    if jumps is None:
        return noise
    # So long a line may also cross a true kink, which is no noise.
    return np.maximum(noise, np.minimum(along(ACROSS_JUMPS)[0], LARGER_JUMPS * jumps))


def is_unforeseen(jacobians: Jacobians, sample: Sample) -> bool:
    """Whether a differenced value close by is not what its slopes foretell, for one evaluation."""
    problem, x = jacobians.problem, sample.x
    lengths = jacobians.lengths(x)

    def probe(size: float) -> tuple[Vector, Vector]:
        """Each value's change, and the part of it that the slopes miss."""
        near = problem.evaluate(x + off_the_bounds(problem, x, size * lengths * irregular(len(x))))
        change = near.values - sample.values
        return change, abs(change - sample.jacobian.dot(near.x - x))

    change, missed = probe(CHECK)
    foretold = abs(sample.jacobian).dot(CHECK * lengths * abs(irregular(len(x))))
    allowed = ROUNDING * jacobians.noise(sample) + FORESEEN * foretold
    if sample.is_accurate:
        allowed += _variations(jacobians, sample)[1] * (problem.n * CHECK) ** 2
    is_off = ((missed > allowed) | (change == 0)) * jacobians.is_differenced > 0
    if not np.count_nonzero(is_off):
        return False
    # One more, farther off, clears the values that are constant or that only bend.
    far_change, far_missed = probe(SPANS[-1])
    bending = 4 * far_missed * (CHECK / SPANS[-1]) ** 2
    is_cleared = np.where(change == 0, far_change == 0, missed <= allowed + bending)
    return bool(np.count_nonzero(is_off & ~is_cleared))


def calibrate(
    jacobians: Jacobians, sample: Sample, jumps: Vector | None = None, if_noisy: bool = False
) -> Sample:
    """Measure the noise here, and from now on difference with steps that suit it.

    Values that are known to jump nearby have at least that noise.
    """
    earlier = jacobians.calibration
    seen = None if earlier is None else earlier.jumps
    if jumps is not None:
        seen = jumps if seen is None else np.maximum(seen, jumps)
    noise = measure_noise(jacobians, sample, seen)
    if jumps is not None:
        noise = np.maximum(noise, PER_GAP * jumps)
    terms = abs(sample.values) + abs(sample.jacobian).dot(abs(sample.x))
    found = Calibration(sample.x, noise, peak(noise - NOISY * terms) > 0, seen)
    if if_noisy and not found.is_noisy:
        return sample
    sample = jacobians.accurate(sample)
    jacobians.set_calibration(found._replace(step=earlier and earlier.step))
    if jacobians.are_exact or (
        not (earlier and earlier.step) and _first_steps_serve(jacobians, sample)
    ):
        return sample

    def differenced(calibration: Calibration) -> Sample | None:
        jacobians.set_calibration(calibration)
        again = jacobians.again(sample)
        return again if np.isfinite(entries(again.jacobian)).all() else None

    # The step that suits a function that bends over one length. At first noise hides its variation.
    for _ in range(ROUNDS):
        coarseness, matters = _coarseness(jacobians, sample)
        if coarseness ** (1 / 3) < 2 * (found.step or 0.0):
            break
        found = found._replace(step=coarseness ** (1 / 3))
        sample = differenced(found) or sample
    # Then shorten those along which some function bends sooner, for as long as that helps.
    tolerable = np.where(
        matters,
        max(coarseness, TOLERABLE * coarseness ** (1 / 3)) * _variations(jacobians, sample)[0],
        np.inf,
    )
    before, factor = np.full(len(sample.x), np.inf), np.ones(len(sample.x))
    for _ in range(0 if len(jacobians.problem.kept) else ROUNDS):
        short = differenced(found._replace(shortening=found.shortening / 4))
        if short is None:
            break
        excess = _truncation(jacobians, sample, short, tolerable)
        is_futile = excess > before / 2
        factor = np.where(
            is_futile,
            1 / factor,
            np.where(excess > TOO_LONG, np.minimum(excess ** (1 / 3), 100), 1.0),
        )
        if (factor == 1).all():
            break
        before, found = (
            np.where(factor > 1, excess, 0.0),
            found._replace(shortening=found.shortening / factor),
        )
        factor = np.maximum(factor, 1.0)
        sample = differenced(found) or sample
    jacobians.set_calibration(found)
    return sample


def _variations(jacobians: Jacobians, sample: Sample) -> tuple[Vector, Vector]:
    """How much each differenced value changes over one length: by its slopes, and by bending."""
    linear, bends = np.zeros((2, len(sample.values)))
    lengths = jacobians.lengths(sample.x)
    for group, slopes in zip(jacobians.groups, sample.slopes, strict=True):
        if slopes.half_curvature is not None:
            length = lengths[group.column]
            owners = np.broadcast_to(group.value, slopes.slope.shape)
            np.maximum.at(linear, owners, abs(slopes.slope) * length)
            np.maximum.at(bends, owners, abs(slopes.half_curvature) * length * length)
    return linear, bends


def _first_steps_serve(jacobians: Jacobians, sample: Sample) -> bool:
    """Whether their error is a small share of each function's change over one length."""
    linear, bends = _variations(jacobians, sample)
    error = jacobians.slope_noise(sample) + TRUNCATION[1] * FIRST_STEP * bends
    return peak(error - SERVES * linear) <= 0


def _coarseness(jacobians: Jacobians, sample: Sample) -> tuple[float, Mask]:
    """The noise relative to the variation, over the values that matter; and which those are."""
    assert jacobians.calibration is not None
    rows, noise = jacobians.problem.rows, jacobians.noise(sample)
    variations = np.add(*_variations(jacobians, sample))
    nearest = np.full(rows.value_count, -np.inf)
    np.maximum.at(nearest, rows.source, rows.of(sample.values))
    nearest[0] = 0.0
    # A row far from its limit needs no accuracy, and a constant has none to give.
    matters = (variations > 0) & (nearest > -variations)
    coarseness = max(EPS, peak((noise / variations)[matters]))
    is_hidden = (
        (variations == 0) & (jacobians.slope_noise(sample) > 0) & (jacobians.calibration.noise > 0)
    )
    if np.count_nonzero(is_hidden):  # the steps are too short to show any change
        steps = jacobians.calibration.step
        coarseness = max(coarseness, (100 * (steps or FIRST_STEP)) ** 3)
    return min(coarseness, COARSEST), matters


def _truncation(jacobians: Jacobians, long: Sample, short: Sample, tolerable: Vector) -> Vector:
    """For each variable, the long step's error from bending, over its error from noise."""
    noise, lengths = np.maximum(jacobians.noise(long), tolerable), jacobians.lengths(long.x)
    excess = np.zeros(len(lengths))
    for group, one, other in zip(jacobians.groups, long.slopes, short.slopes, strict=True):
        if one.half_curvature is not None:
            step = abs(one.secants.offset)[group.column]
            rounding = EPS * (abs(one.slope) + abs(one.half_curvature) * step) * step
            ratio = abs(one.slope - other.slope) * step / (noise[group.value] + rounding)
            columns = np.broadcast_to(np.arange(len(lengths))[group.column], ratio.shape)
            np.maximum.at(excess, columns, np.nan_to_num(ratio))
    return excess
