"""Find the natural size of each variable, whatever units the user chose."""

from __future__ import annotations

import numpy as np

from .._arrays import Indices, Vector, peak, rescaled, row_peaks
from .problem import Problem
from .sample import Sample

DOUBT = 300.0  # how far from the other variables' effect a guess may be before it is probed
MOST_LADDERS = 30  # more doubtful variables than this are probed together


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

    jacobian = abs(sample.jacobian[: problem.variables.start])
    ones = np.ones(jacobian.shape[0])
    # How much each function varies, judging by the settled variables and by its limits.
    reach = row_peaks(rescaled(jacobian, ones, np.maximum(size, guess) * ~is_open))
    rows = problem.rows
    general = slice(rows.general)
    np.maximum.at(reach, rows.source[general], abs(rows.of(sample.values)[general]))
    scale = reach.copy()
    scale[0] = scale[0] or abs(sample.values[0]) or 1.0
    scale[scale == 0] = np.inf
    felt = rescaled(jacobian, 1 / scale, guess)
    feel = row_peaks(felt.T if isinstance(felt, np.ndarray) else felt.T.tocsr())
    # One function may feel a variable strongly by chance, so a unit shrinks only if half agree.
    votes = np.maximum((felt > 0).sum(axis=0), 1) / 2
    is_large = (felt > DOUBT).sum(axis=0) >= votes
    # A given derivative of zero says nothing; a difference of zero may mean a tiny step.
    is_small = (feel < 1 / DOUBT) & ((feel > 0) | problem.differences.is_needed)
    doubtful = (is_open & (is_large | is_small)).nonzero()[0]

    ladders = list(doubtful[np.argsort(-feel[doubtful])][:, None])
    if len(ladders) > MOST_LADDERS:
        ladders, reach = [doubtful], np.zeros_like(reach)
    for columns in ladders:
        lowest = max(1e-4 / max(1.0, peak(feel[columns])), 0.01 * peak((size / guess)[columns]))
        needed = votes[columns[0]] if len(columns) == 1 and is_large[columns[0]] else 1
        found = _climb(problem, sample, columns, guess, lowest, reach, needed)
        if found is not None and not 0.05 < found < 20:
            units[columns] = found * guess[columns]
        effect = np.zeros(problem.n)
        effect[columns] = units[columns]
        if found is not None and not reach[0]:
            reach[0] = peak(jacobian.dot(effect)[:1])
    return units


def _climb(
    problem: Problem, sample: Sample, columns: Indices, guess: Vector, rung: float, reach: Vector, needed: float
) -> float | None:
    """The multiple of `guess` at which some function changes by its reach, or stops being linear.

    It climbs from below, so that the user's functions never see a far point without cause.
    """
    x = sample.x
    above, below = (problem.upper - x)[columns], (x - problem.lower)[columns]
    direction = np.zeros(problem.n)
    direction[columns] = np.where(above >= below, 1.0, -1.0) * guess[columns]
    highest = min(1e12, (np.maximum(above, below) / guess[columns]).min())
    previous, was_linear = np.zeros(len(reach)), np.zeros(len(reach), bool)
    tripped = was_linear.copy()
    while rung <= highest:
        change = (problem.evaluate(x + rung * direction).values - sample.values)[: len(reach)]
        if not np.isfinite(change[1:]).all():
            return rung / 10
        is_linear = abs(change - 10 * previous) < 5 * abs(previous)
        tripped |= np.where(reach > 0, abs(change) > reach / 3, was_linear & ~is_linear)
        if np.count_nonzero(tripped) >= needed:
            return rung
        if rung >= 0.5 and not np.count_nonzero(change[1:]) and not abs(change[0]) > 0:
            return None
        previous, was_linear, rung = change, is_linear, 10 * rung
    return highest if highest < 1e12 else None
