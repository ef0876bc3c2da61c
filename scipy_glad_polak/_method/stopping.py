"""The one rule for stopping: work that has long gained nothing material ends the solve."""

from __future__ import annotations

import numpy as np

from .._arrays import Vector, peak
from .._problem.problem import Problem
from .._scaling.point import Point
from .iterate import Iterate
from .oracle import SIGMAS

MATERIAL = 1e-6  # the share of f's size that is a gain
VANISHED = 1e-14  # the share of its fall below which f has no size left
NEARER = 0.5  # a violation that falls to this share is a gain
FEASIBLE = 1e-8  # in the method's units; a smaller violation is not worth lowering
PATIENCE = 4.0  # times the calls at the last gain
# The least patience is enough for a few rounds of measurement and of the paper's steps. Each figure
# is a fixed part, and a part for each variable.
LEAST_CALLS, LEAST_GRADIENTS = (500, 40), (60, 10)
MOST_ROUNDS = 2  # without a gain
MOST_VARIABLES = 60  # that such a round measures


class Gains:
    """Notes the count of calls at the last material gain.

    An iterate gains if it has a lower f or a smaller violation than each one that gained before
    it, as in a filter method. So steps that go round in a circle gain nothing.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._filter: list[tuple[float, float]] = []
        self._calls_at_gain = 0
        self._rounds = 0  # of all the means of solving, since then

    def note(self, iterate: Iterate, fall: float) -> None:
        point = iterate.point
        f, violation = point.sample.values.item(0), 0.0
        margin = MATERIAL * min(abs(f), point.frame.objective) + VANISHED * fall
        blur = _blur(point)
        margin += float(abs(iterate.weights()).dot(blur))
        if point.violation > FEASIBLE:
            broken = np.maximum(point.overshoot, 0.0)
            beyond_noise = broken * point.frame.row_size
            beyond_noise[len(point.x) :] -= blur[point.frame.limits.constraints]
            violation = max(peak(beyond_noise), 0.0)
            f += float(abs(iterate.multipliers).dot(broken)) * point.frame.objective
        if all(f < old_f - margin or violation < NEARER * old for old_f, old in self._filter):
            self._filter = [(a, b) for a, b in self._filter if a < f or b < violation]
            self._filter.append((f, violation))
            self.begin_again()

    def note_round(self) -> None:
        self._rounds += 1

    def begin_again(self) -> None:
        """For other means of solving, which deserve their own patience."""
        self._calls_at_gain, self._rounds = self._problem.points.count, 0

    def have_ended(self, gradient_cost: int) -> bool:
        """`gradient_cost` is the number of calls that one gradient takes."""
        n = min(self._problem.n, MOST_VARIABLES)
        least = LEAST_CALLS[0] + LEAST_CALLS[1] * n
        least += gradient_cost * (LEAST_GRADIENTS[0] + LEAST_GRADIENTS[1] * n)
        most = max(PATIENCE * self._calls_at_gain, self._calls_at_gain + least)
        return self._problem.points.count > most or self._rounds > MOST_ROUNDS


def _blur(point: Point) -> Vector:
    """How far measured noise may move each value. A change within that is no gain."""
    sizes = point.frame.sizes
    return SIGMAS * sizes.noise_at(point.sample) if sizes.is_noisy else 0 * point.sample.values
