"""Find the natural size of each variable, whatever units the user chose.

Each function suggests a size: the move that changes it by as much as its own terms. The unit is 1,
or the width of the bounds, unless all the functions that depend on the variable agree otherwise.
"""

from __future__ import annotations

import math

import numpy as np

from .._arrays import EPS, Mask, Matrix, Vector, entries, irregular, largest, rescaled, row_peaks
from .._derivatives.interior import off_the_bounds
from .._derivatives.jacobians import FELT, Jacobians
from .._problem.problem import Problem
from .._problem.sample import Sample

SMALL = 0.01  # a value below this share of its unit says nothing of its size
DOUBT = 30.0  # functions must agree on a factor beyond this to change a unit
STRANGE = 1e4  # one unit this far from 1 puts every small variable in doubt
FARTHEST = 1e14  # the largest factor on a unit
PROBE = 0.3  # the share of a supposed unit that is tried
GROWTH = 100.0  # of one probe over the last, so that no function sees a far point without cause
MOST_PROBES = 12  # of one variable
MOST_PROBED = 300  # variables; more keep their units
CLEAR = 100.0  # a value within this many times its noise is zero
POWER_LAW = 1e-3  # the relative error within which values follow a power law
# Shares of a probe: close, so that a high power fits a parabola; uneven, so that no stairs do.
CLOSE_BY = (0.997, 0.9929, 0.988)
JAGGED = 3e-4  # of f's variation: by how much rounding makes those values miss one
UNBOUNDED = 1e100  # stands for infinity, which zero slopes would turn into NaN
ALL, OBJECTIVE, CONSTRAINTS = slice(None), slice(1), slice(1, None)  # of the values


def find_least_units(
    jacobians: Jacobians, sample: Sample, suspects: Mask | None = None, voters: slice = ALL
) -> Vector:
    """A size for each variable that holds even when its value is near zero.

    The `voters` are probed along the `suspects`, and along small variables if slopes give cause.
    """
    problem, size = jacobians.problem, abs(sample.x)
    usual = np.minimum(1.0, problem.upper - problem.lower)
    if problem.has_bounds and problem.rows.general and problem.n <= MOST_PROBED:
        implied = _implied_widths(jacobians, sample) if suspects is None else jacobians.least_unit
        is_narrow = implied < usual / (10 * DOUBT)
        if np.count_nonzero(is_narrow) and (
            suspects is not None or _is_linear(problem, sample, np.where(is_narrow, implied, 0.0))
        ):
            usual = np.where(is_narrow, implied, usual)
    is_small = size < SMALL * usual
    units = np.maximum(usual, 1e-3 * size) if suspects is None else jacobians.least_unit.copy()
    is_open = is_small if suspects is None else suspects
    if not 0 < np.count_nonzero(is_open) <= (len(size) if suspects is None else MOST_PROBED):
        return units

    slopes = abs(sample.jacobian[: problem.variables.start])
    known = row_peaks(rescaled(slopes, None, size * ~(is_small & is_open)))
    distances = _distances(problem, sample)
    distances *= distances > CLEAR * jacobians.noise(sample)[: len(known)]
    if suspects is not None:  # rows that have only converged to zero have no size of their own
        distances[1:] *= (distances > DOUBT * slopes.dot(size))[1:] | _has_limit(problem)[1:]
        if is_small.all() and np.count_nonzero(size):  # but they may have one at the origin
            at_origin = _distances(problem, problem.evaluate(0 * size))
            distances[1:] = np.fmax(distances, at_origin * (at_origin < np.inf))[1:]
    variation = np.maximum(known, distances)
    by_slopes = _suggested(slopes, variation, usual)
    is_doubtful = is_open & (abs(np.log(by_slopes / usual)) > math.log(10 * DOUBT))
    if suspects is not None:
        is_doubtful = is_open
    elif not jacobians.are_exact:  # a zero may mean a step that is far too short
        is_doubtful |= is_open & (np.ones(len(variation)) @ slopes == 0)
    is_strange = largest(np.log(size[~is_small])) > math.log(STRANGE)
    if not (is_strange or np.count_nonzero(is_doubtful)):
        return units

    variation = np.where(_is_power_law(problem, sample, sample.x * is_small), known, variation)
    has_vote = np.zeros(len(variation), bool)
    has_vote[voters] = True
    variation *= has_vote
    by_slopes = _suggested(slopes, variation, usual)
    # A variable's size is good evidence of its unit, unless its slope is the cause of the doubt.
    is_faint = suspects is not None and not (suspects.all() and largest(entries(slopes[:1])))
    trust = DOUBT if is_faint else STRANGE
    for is_probed in (is_doubtful, is_open & ~is_doubtful):
        if np.count_nonzero(is_probed) > MOST_PROBED:
            break
        for k in is_probed.nonzero()[0].tolist():
            first = max(min(by_slopes[k], usual[k]), size[k])
            found = _probed(jacobians, sample, k, variation, usual[k], first, is_strange)
            if found is not None:
                is_usual = usual[k] / DOUBT < found < max(DOUBT * usual[k], trust * size[k])
                units[k] = usual[k] if is_usual else found
                is_strange |= abs(math.log(units[k])) > math.log(STRANGE)
        if not is_strange:
            break
    shrunk = units * (is_open & (units < np.minimum(usual, jacobians.least_unit) / DOUBT))
    if variation[0] and shrunk.any() and _is_rounding(problem, sample, shrunk, variation.item(0)):
        by_rows = find_least_units(jacobians, sample, suspects, slice(1, voters.stop))
        units = np.where(shrunk > 0, np.maximum(units, by_rows), units)
    if shrunk.any() and variation[1:].any():
        units = _in_step_with_rows(slopes[1:], variation[1:], units, usual * (shrunk > 0))
    return np.minimum(units, problem.upper - problem.lower)


def _in_step_with_rows(slopes: Matrix, variation: Vector, units: Vector, most: Vector) -> Vector:
    """Units that let each variable keep up with the others in its rows, up to the `most`.

    A small constant seems to make y - u = 1e-9 a small row. If y is not small, then u is not.
    """
    for _ in range(np.count_nonzero(most)):
        reach = row_peaks(rescaled(slopes, None, units))
        is_dwarfed = (variation > 0) & (reach > STRANGE * variation)
        share = _column_range(rescaled(slopes, 1 / np.where(is_dwarfed, reach, np.inf), units))[0]
        longer = np.minimum(units / share, most)
        if not np.count_nonzero(longer > DOUBT * units):
            break
        units = np.maximum(units, longer)
    return units


def _is_rounding(problem: Problem, sample: Sample, units: Vector, variation: float) -> bool:
    """Whether f changes over these units only in jumps, as exp(x) - x - 1 does near zero."""
    move = off_the_bounds(problem, sample.x, PROBE * units * irregular(problem.n))
    far = problem.evaluate(sample.x + move).values.item(0)
    change = abs(far - sample.values.item(0))
    if 0 < change < SMALL * variation:  # it was not f that set them
        return False
    changes = [problem.evaluate(sample.x + t * move).values.item(0) - far for t in CLOSE_BY]
    if not math.isfinite(sum(changes)):
        return False
    powers = np.vander(np.subtract(CLOSE_BY, 1), 3)[:, :2]
    missed = largest(powers @ np.linalg.lstsq(powers, changes)[0] - changes)
    return not any(changes) or missed > JAGGED * max(variation, change)


def _distances(problem: Problem, sample: Sample) -> Vector:
    """The size of f, and how far each constraint is from its farthest limit, or that from zero."""
    rows, distances = problem.rows, np.zeros(problem.variables.start)
    farthest = np.maximum(abs(rows.of(sample.values)), abs(rows.limit))[: rows.general]
    np.maximum.at(distances, rows.source[: rows.general], farthest)
    distances[0] = abs(sample.values.item(0))
    return distances


def _has_limit(problem: Problem) -> Mask:
    rows = problem.rows
    return (
        np.bincount(rows.source, rows.limit != 0, rows.value_count)[: problem.variables.start] > 0
    )


def _suggested(slopes: Vector, variation: Vector, usual: Vector) -> Vector:
    """The size nearest to the usual one, in the range that the functions' slopes suggest."""
    least, most = _column_range(
        rescaled(slopes, 1 / np.where(variation > 0, variation, np.inf), usual)
    )
    share = np.where(most > 0, np.minimum(np.maximum(1.0, least), most), 1.0)
    return usual / share.clip(1 / FARTHEST, FARTHEST**2)


def _column_range(shares: Matrix) -> tuple[Vector, Vector]:
    """The least positive entry of each column, and the greatest."""
    if isinstance(shares, np.ndarray):
        return np.where(shares > 0, shares, np.inf).min(axis=0), shares.max(axis=0)
    most, least = np.zeros(shares.shape[1]), np.full(shares.shape[1], np.inf)
    np.maximum.at(most, shares.indices, shares.data)
    np.minimum.at(least, shares.indices, np.where(shares.data > 0, shares.data, np.inf))
    return least, most


def _implied_widths(jacobians: Jacobians, sample: Sample) -> Vector:
    """How far each variable can range within the bounds and one linear row, such as a budget."""
    problem, rows, x = jacobians.problem, jacobians.problem.rows, sample.x
    lower, upper = np.maximum(problem.lower, -UNBOUNDED), np.minimum(problem.upper, UNBOUNDED)
    slopes = abs(sample.jacobian)
    rising, falling = (slopes + sample.jacobian) / 2, (slopes - sample.jacobian) / 2
    source, limit, sign = (part[: rows.general] for part in (rows.source, rows.limit, rows.sign))
    below = limit - (sample.values - rising.dot(x - lower) - falling.dot(upper - x))[source]
    above = (sample.values + rising.dot(upper - x) + falling.dot(x - lower))[source] - limit
    room = np.where(sign > 0, below, above)
    room[: rows.equalities] = np.minimum(below, above)[: rows.equalities]
    error = jacobians.noise(sample) + jacobians.slope_noise(sample) * largest(x)
    # Room that comes from other variables' ranges, not from a constant, may be a product's tangent.
    constant = abs(limit - (sample.values - sample.jacobian.dot(x))[source])
    is_budget = (room > CLEAR * error[source]) & (room < DOUBT * constant)
    tightness = np.zeros(rows.value_count)
    np.maximum.at(tightness, source, 1 / np.where(is_budget, room, np.inf))
    return 1 / _column_range(rescaled(slopes, tightness, np.ones(len(x))))[1]


def _is_linear(problem: Problem, sample: Sample, widths: Vector) -> bool:
    """Whether the row that these variables move most keeps to its tangent far beyond them."""
    near = problem.evaluate(sample.x + off_the_bounds(problem, sample.x, DOUBT * widths))
    rows = slice(1, problem.variables.start)
    move = near.x - sample.x
    change, reach = sample.jacobian.dot(move)[rows], abs(sample.jacobian).dot(abs(move))[rows]
    missed = abs((near.values - sample.values)[rows] - change)
    k = (reach / (abs(sample.values[rows]) + reach + EPS * largest(reach))).argmax()
    return bool(missed[k] <= SMALL * reach[k])


def _is_power_law(problem: Problem, sample: Sample, small: Vector) -> Mask:
    """The functions that only mirror the small values, as x y does, and so have no size."""
    if not np.count_nonzero(small):
        return np.zeros(problem.variables.start, bool)
    samples = sample, *(problem.evaluate(sample.x + k * small) for k in (1, 3))
    once, twice, fourfold = (_distances(problem, s) for s in samples)
    return (twice > 1.1 * once) & (abs(fourfold / twice * once / twice - 1) < POWER_LAW)


def _probed(
    jacobians: Jacobians,
    sample: Sample,
    k: int,
    variation: Vector,
    usual: float,
    size: float,
    is_strange: bool,
) -> float | None:
    """The size that the functions' values suggest for variable k, beginning at `size`."""
    problem, x, here = jacobians.problem, sample.x, sample.values[: len(variation)]
    may_go_far, unfelt = is_strange or jacobians.is_noisy, 10 * EPS * abs(here)
    if jacobians.is_noisy:
        unfelt = np.maximum(unfelt, FELT * jacobians.noise(sample)[: len(here)])
    above, below = problem.upper[k] - x[k], x[k] - problem.lower[k]
    room, sense = max(above, below), 1.0 if above >= below else -1.0
    found, last = None, None  # the last step and its largest share, while the steps grow
    for _ in range(MOST_PROBES):
        step = min(PROBE * size, room)
        moved = x.copy()
        moved[k] += sense * step
        there = problem.evaluate(moved).values
        change = there[: len(here)] - here
        if np.count_nonzero(has_failed := np.isnan(change)) and _crosses_row(
            problem, sample, there
        ):
            change[has_failed] = 0.0  # how near that edge happens to be says nothing of a size
        is_felt = (variation > 0) & ~(abs(change) <= unfelt)
        shares = abs(change[is_felt]) / variation[is_felt]
        if not math.isfinite(largest(shares)):
            if found is not None:
                return None if last is None else last[0] / PROBE
            wanted = size / GROWTH
        elif not len(shares):
            if found is not None or not (may_go_far or size < usual):
                break
            wanted = GROWTH * size
        else:
            if last is not None and size > usual and shares.max() < last[1] * step / last[0] / 3:
                # A function that stops growing has shown its size by that.
                return max(last[0] / PROBE, usual)
            # The root suits a parabola, and for a line it errs towards the size that was tried.
            wanted = found = min(max(usual, step / shares.max() ** 0.5), step / shares.min() ** 0.5)
            last = (step, shares.max()) if wanted > size else None
        wanted = max(min(wanted, GROWTH * size), abs(x[k]), size / GROWTH**3)
        if (
            1 / 5 < wanted / size < 5
            or (wanted > size and step == room)
            or wanted > FARTHEST * usual
        ):
            break
        size = wanted
    return None if found is None else min(max(found, size / GROWTH), GROWTH * size)


def _crosses_row(problem: Problem, sample: Sample, values: Vector) -> bool:
    rows = problem.rows
    return bool((rows.is_inequality & (rows.of(sample.values) <= 0) & (rows.of(values) > 0)).any())
