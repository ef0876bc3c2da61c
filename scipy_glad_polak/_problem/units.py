"""Find the natural size of each variable, whatever units the user chose."""

from __future__ import annotations

import math

import numpy as np

from .._arrays import Mask, Vector, dense, largest, peak, row_peaks
from .problem import Problem
from .sample import Sample
from .survey import Survey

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

    known = np.maximum(size, guess) * ~is_open
    survey = Survey(problem, sample, guess, known)
    is_strange = largest(np.log(known[~is_open])) > math.log(STRANGE)
    doubtful = is_open & survey.doubts()
    if not (is_strange or np.count_nonzero(doubtful)):
        return units
    if survey.mute_pure_powers(sample.x * is_open):
        doubtful = is_open & survey.doubts()
    if np.count_nonzero(doubtful):
        # A reach can be small by chance. Let the sound guesses speak too, and measure it.
        is_felt = (survey.felt() > 0).sum(axis=0) > 0
        survey.measure_reach(known + guess * (is_open & ~doubtful & is_felt))
        doubtful &= survey.doubts()
    if np.count_nonzero(doubtful) <= MOST_LADDERS:
        return units * _probe_each(survey, is_open, doubtful, is_strange)
    feel = peak(row_peaks(survey.felt()))
    survey.reach[:] = 0.0  # it is the reach of one variable, not of so many
    units[doubtful] *= survey.climb(doubtful.nonzero()[0], feel, 1, 0.5) or 1.0
    return units


def _probe_each(survey: Survey, is_open: Mask, doubtful: Mask, is_strange: bool) -> Vector:
    """The multiple of its guess that each variable turns out to need."""
    multiples, may_probe_all = np.ones(len(is_open)), np.count_nonzero(is_open) <= MOST_LADDERS
    while np.count_nonzero(
        waiting := is_open if is_strange and may_probe_all else is_open & doubtful
    ):
        # Begin with what the functions feel, since its unit gives the others something to go by.
        felt = dense(survey.felt(waiting))
        pick = np.count_nonzero(felt, axis=0).argmax()
        column, felt = waiting.nonzero()[0][[pick]], felt[:, pick]
        needed = max(1.0, np.count_nonzero(felt) / 2)
        feel = peak(felt) or (1e8 if is_strange else 1.0)
        found = survey.climb(column, feel, needed, 1e10 if is_strange else 0.5)
        is_open[column] = False
        if found is not None:
            multiples[column] = found
            is_strange |= not 1 / STRANGE < found * survey.guess[column].item() < STRANGE
    return multiples
