"""Find the natural size of each variable, whatever units the user chose."""

from __future__ import annotations

import math

import numpy as np

from .._arrays import (
    Indices,
    Mask,
    Matrix,
    Vector,
    dense,
    irregular,
    largest,
    peak,
    rescaled,
    row_peaks,
)
from .problem import Problem
from .sample import Sample

DOUBT = 300.0  # how far from the other variables' effect a guess may be before it is probed
STRANGE = 1e4  # one unit this far from 1 puts every guess in doubt
MOST_LADDERS = 60  # more doubtful variables than this are probed together


def find_least_units(problem: Problem, sample: Sample) -> Vector:
    """A size for each variable that holds even when its value is near zero.

    A value shows the size by itself, unless it is small: that may mean a small unit, or just
    "about zero". The guess is then 1, or the width of the bounds. A guess is tested by probing
    only if the functions feel it far more, or far less, than their other variables.
    """
    size = abs(sample.x)
    guess = np.minimum(1.0, problem.upper - problem.lower)
    units = np.maximum(guess, 1e-3 * size)
    is_open = size < 0.01 * guess
    if not np.count_nonzero(is_open):
        return units

    slopes = abs(sample.jacobian[: problem.variables.start])
    known = np.maximum(size, guess) * ~is_open
    # How much each function varies, judging by the settled variables and by its limits.
    reach = row_peaks(rescaled(slopes, None, known))
    rows = problem.rows
    slacks = abs(rows.of(sample.values)[: rows.general])
    np.maximum.at(reach, rows.source[: rows.general], slacks)

    felt = _felt(slopes, reach, sample, guess)
    doubtful = is_open & _is_doubtful(problem, slopes, felt)
    is_strange = largest(np.log(known[~is_open])) > math.log(STRANGE)
    if not (is_strange or np.count_nonzero(doubtful)):
        return units
    if np.count_nonzero(doubtful):
        # A reach can be small by chance. Let the sound guesses speak too, and measure it.
        sound = known + guess * (is_open & ~doubtful & ((felt > 0).sum(axis=0) > 0))
        if np.count_nonzero(sound):
            moved = problem.evaluate(sample.x + 0.1 * sound * irregular(problem.n))
            change = (moved.values - sample.values)[: len(reach)]
            reach = np.maximum(reach, np.nan_to_num(abs(change), posinf=0.0))
        felt = _felt(slopes, reach, sample, guess)
        doubtful &= _is_doubtful(problem, slopes, felt)
    if np.count_nonzero(doubtful) > MOST_LADDERS:
        columns = doubtful.nonzero()[0]
        found, _ = _climb(problem, sample, columns, guess, peak(row_peaks(felt)), 0 * reach, 1, 0.5)
        units[columns] *= found or 1.0
        return units

    may_probe_all = np.count_nonzero(is_open) <= MOST_LADDERS
    while np.count_nonzero(
        waiting := is_open if is_strange and may_probe_all else is_open & doubtful
    ):
        # Begin with what the functions feel, since its unit gives the others something to go by.
        felt = dense(_felt(slopes[:, waiting], reach, sample, guess[waiting]))
        pick = np.count_nonzero(felt, axis=0).argmax()
        column, felt = waiting.nonzero()[0][[pick]], felt[:, pick]
        needed = max(1.0, np.count_nonzero(felt) / 2)
        feel = peak(felt) or (1e8 if is_strange else 1.0)
        found, change = _climb(
            problem, sample, column, guess, feel, reach, needed, 1e10 if is_strange else 0.5
        )
        is_open[column] = False
        if found is not None:
            units[column] *= found
            is_strange = is_strange or not 1 / STRANGE < units[column].item() < STRANGE
            reach = np.where(reach > 0, reach, np.nan_to_num(abs(change), posinf=0.0))
    return units


def _felt(slopes: Matrix, reach: Vector, sample: Sample, guess: Vector) -> Matrix:
    """How much a move by the guess changes each function, in shares of that function's reach."""
    felt = rescaled(slopes, 1 / np.where(reach > 0, reach, np.inf), guess)
    is_unfelt = np.ones(len(reach)) @ felt == 0
    if not np.count_nonzero(is_unfelt):
        return felt
    # Where nothing else speaks, go by the size of f, though a constant may have been added to it.
    by_f = np.zeros(len(reach))
    by_f[0] = 1 / (abs(sample.values[0]) or 1.0)
    return felt + rescaled(slopes, by_f, guess * is_unfelt)


def _is_doubtful(problem: Problem, slopes: Matrix, felt: Matrix) -> Mask:
    """One function may feel a variable strongly by chance, so it takes half of them."""
    ones = np.ones(felt.shape[0])
    feeling, clearly, strongly = (ones @ (felt > level) for level in (0, 1 / DOUBT, DOUBT))
    doubtful = (feeling > 0) & ((clearly == strongly) | (2 * strongly >= feeling))
    if problem.differences.is_needed:  # a difference of zero may mean a step that is far too short
        doubtful |= slopes.sum(axis=0) == 0
    return doubtful


def _climb(
    problem: Problem,
    sample: Sample,
    columns: Indices,
    guess: Vector,
    feel: float,
    reach: Vector,
    needed: float,
    give_up: float,
) -> tuple[float | None, Vector]:
    """The multiple of the guess at which `needed` functions change by their reach, or else bend.

    Also returns the changes there. It climbs from below, so that the user's functions never see
    a far point without cause, and gives up at the multiple `give_up` if nothing has changed.
    """
    x, guess = sample.x, guess[columns]
    above, below = (problem.upper - x)[columns], (x - problem.lower)[columns]
    direction = np.zeros(problem.n)
    direction[columns] = np.where(above >= below, guess, -guess)
    rung = max(1e-4 / max(1.0, feel), 0.01 * largest(x[columns] / guess))
    highest = min(1e12, (np.maximum(above, below) / guess).min())
    previous = change = np.zeros(len(reach))
    was_linear = tripped = np.zeros(len(reach), bool)
    while rung <= highest:
        change = (problem.evaluate(x + rung * direction).values - sample.values)[: len(reach)]
        is_linear = abs(change - 10 * previous) < 5 * abs(previous)
        tripped = tripped | np.where(reach > 0, abs(change) > reach / 3, was_linear & ~is_linear)
        is_finite = np.isfinite(change[1 if len(problem.kept) else 0 :]).all()
        if (rung >= give_up or not is_finite) and not np.count_nonzero(
            abs(change) + abs(previous) > 0
        ):
            return None, change
        # A pure square has no size of its own, and tells nothing more further out.
        is_scale_free = rung >= give_up and not (
            is_linear.any() or np.count_nonzero(change * reach)
        )
        if np.count_nonzero(tripped) >= needed or not is_finite or is_scale_free:
            break
        previous, was_linear, rung = change, is_linear, 10 * rung
    found = min(rung, highest)
    return (None if found >= 1e12 else 1.0 if 0.05 < found < 20 else found), change
