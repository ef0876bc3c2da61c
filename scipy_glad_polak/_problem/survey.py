"""How strongly the functions feel each variable: by their slopes, and by probing."""

from __future__ import annotations

import math

import numpy as np

from .._arrays import Indices, Mask, Matrix, Vector, irregular, largest, rescaled, row_peaks
from .interior import off_the_bounds
from .problem import Problem
from .sample import Sample

DOUBT = 300.0  # how far from the other variables' effect a guess may be before it is probed


class Survey:
    """`guess` is each variable's likely unit, and `known` the units that are beyond doubt, or 0.

    A function's `reach` is how much it varies, judging by the known units and by its limits.
    """

    def __init__(self, problem: Problem, sample: Sample, guess: Vector, known: Vector) -> None:
        self.problem, self.sample, self.guess = problem, sample, guess
        self.slopes = abs(sample.jacobian[: problem.variables.start])
        self._by_known = row_peaks(rescaled(self.slopes, None, known))
        self.reach = np.maximum(self._by_known, self._slacks(sample))
        self.is_mute = np.zeros(len(self.reach), bool)

    def _slacks(self, sample: Sample) -> Vector:
        """How far each function is from its farthest limit."""
        rows, slacks = self.problem.rows, np.zeros(self.problem.variables.start)
        distances = abs(rows.of(sample.values)[: rows.general])
        np.maximum.at(slacks, rows.source[: rows.general], distances)
        return slacks

    def _change(self, move: Vector) -> Vector:
        moved = self.problem.evaluate(self.sample.x + move)
        return (moved.values - self.sample.values)[: len(self.reach)]

    def felt(self, columns: Mask | None = None) -> Matrix:
        """How much a move by the guess changes each function, in shares of its reach."""
        slopes, guess, reach = self.slopes, self.guess, self.reach
        if columns is not None:
            slopes, guess = slopes[:, columns], guess[columns]
        felt = rescaled(slopes, 1 / np.where(reach > 0, reach, np.inf), guess)
        is_unfelt = np.ones(len(reach)) @ felt == 0
        if self.is_mute[0] or not np.count_nonzero(is_unfelt):
            return felt
        # Where nothing else speaks, go by the size of f, though a constant may be part of it.
        by_f = np.zeros(len(reach))
        by_f[0] = 1 / (abs(self.sample.values.item(0)) or 1.0)
        return felt + rescaled(slopes, by_f, guess * is_unfelt)

    def doubts(self) -> Mask:
        """One function may feel a variable strongly by chance, so it takes half of them."""
        felt, ones = self.felt(), np.ones(len(self.reach))
        feeling, clearly, strongly = (ones @ (felt > level) for level in (0, 1 / DOUBT, DOUBT))
        doubtful = (feeling > 0) & ((clearly == strongly) | (2 * strongly >= feeling))
        if self.problem.differences.is_needed:  # a zero may mean a step that is far too short
            doubtful |= self.slopes.sum(axis=0) == 0
        return doubtful

    def mute_pure_powers(self, small: Vector) -> bool:
        """Ignore the functions that only mirror the small values, as x y does. Says if any do."""
        if not np.count_nonzero(small):
            return False
        here = self.sample
        samples = here, *(self.problem.evaluate(here.x + k * small) for k in (1, 3))
        once, twice, fourfold = (np.r_[abs(s.values[0]), self._slacks(s)[1:]] for s in samples)
        self.is_mute = (twice > 1.1 * once) & (abs(fourfold / twice * once / twice - 1) < 1e-3)
        self.reach = np.where(self.is_mute, self._by_known, self.reach)
        return bool(self.is_mute.any())

    def measure_reach(self, units: Vector) -> None:
        if np.count_nonzero(units):
            move = off_the_bounds(self.problem, self.sample.x, 0.1 * units * irregular(len(units)))
            self.reach = np.maximum(self.reach, np.nan_to_num(abs(self._change(move)), posinf=0.0))

    def climb(self, columns: Indices, feel: float, needed: float, give_up: float) -> float | None:
        """The multiple of the guess at which `needed` functions change by their reach, or bend.

        It climbs from below, so that the user's functions never see a far point without cause,
        and gives up at the multiple `give_up` if nothing has shown a size.
        """
        problem, x, guess, reach = self.problem, self.sample.x, self.guess[columns], self.reach
        above, below = (problem.upper - x)[columns], (x - problem.lower)[columns]
        direction = np.zeros(problem.n)
        direction[columns] = np.where(above >= below, guess, -guess)
        rung = max(1e-4 / max(1.0, feel), 0.01 * largest(x[columns] / guess))
        highest = min(1e12, (np.maximum(above, below) / guess).min())
        previous = change = np.zeros(len(reach))
        was_linear = tripped = np.zeros(len(reach), bool)
        is_heard = (reach > 0) | ~self.is_mute
        while rung <= highest:
            change = self._change(rung * direction)
            is_linear = (abs(change - 10 * previous) < 5 * abs(previous)) & is_heard
            has_bent = was_linear & ~is_linear
            tripped = tripped | np.where(reach > 0, abs(change) > reach / 3, has_bent)
            if np.count_nonzero(tripped) >= needed:
                break
            if not math.isfinite(largest(change[1 if len(problem.kept) else 0 :])):
                if not np.count_nonzero(abs(change) + abs(previous) > 0):
                    return None
                break
            # A constant or a pure square has no size of its own, and tells no more further out.
            if rung >= give_up and not (is_linear.any() or np.count_nonzero(change[reach > 0])):
                return None
            previous, was_linear, rung = change, is_linear, 10 * rung
        if (found := min(rung, highest)) >= 1e12:
            return None
        self.reach = np.where(reach > 0, reach, np.nan_to_num(abs(change), posinf=0.0))
        return 1.0 if 0.05 < found < 20 else found
