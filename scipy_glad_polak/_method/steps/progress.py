"""What the last steps show: a series to sum, or that they have stopped getting anywhere."""

from __future__ import annotations

import math

from ..._arrays import Vector
from ..history import NEARLY_FEASIBLE
from ..subproblem import Step

MOST_IDLE = 5  # steps that lower neither F nor the error, or that leave the violation as it is
ROUGH_STEPS = 3
WINDOW = 30  # steps, in which the error must fall to `FALL` of what it was
FALL = 0.3
RATIOS = 0.4, 0.9  # of successive steps; Newton's method has 1/2 to 1 at a singular solution
STEADY, PARALLEL = 0.05, 0.995


class Progress:
    """`learning` is how many steps a model may need to learn the Hessian.

    With none, every Hessian was given, and the functions are taken to be smooth until a step fails.
    """

    def __init__(self, learning: int) -> None:
        self._window = WINDOW + learning
        self._rough, self._most_rough = 0, ROUGH_STEPS if learning else math.inf
        self._least_error = self._milestone = self._least_violation = math.inf
        self._idle = self._blocked = self._slow = 0
        self._full_step: Vector | None = None
        self._length = self._ratio = self._size = 0.0

    def extrapolation(self, step: Step) -> float:
        """The multiple of the step that sums its series, if steps shrink steadily along a line."""
        before, earlier_ratio, d = self._full_step, self._ratio, step.direction
        self._ratio = ratio = step.size / self._length if self._length else 0.0
        if (
            before is None
            or not RATIOS[0] < ratio < RATIOS[1]
            or abs(ratio - earlier_ratio) > STEADY
            or d.dot(before) < PARALLEL * math.sqrt(d.dot(d) * before.dot(before))
        ):
            return 1.0
        self._ratio = 0.0
        return (1 - STEADY) / (1 - ratio)

    def is_rough(self, is_uneven: bool) -> bool:
        """Whether enough steps have been uneven to look for a kink. Each look raises the bar."""
        self._rough += is_uneven
        if self._rough < self._most_rough:
            return False
        self._rough, self._most_rough = 0, 2 * self._most_rough
        return True

    def has_stagnated(self, step: Step, length: float, violation: float, fell: bool) -> bool:
        """Judge the step just taken. `fell` says whether F fell by more than its noise."""
        self._length = length
        self._full_step = step.direction if step.size * PARALLEL <= length else None
        self._idle += 1
        if fell or step.error < self._least_error / 2:
            self._idle, self._least_error = 0, step.error
        self._slow += 1
        if step.error < FALL * self._milestone:
            self._milestone, self._slow = step.error, 0
        if violation < RATIOS[1] * self._least_violation or violation < NEARLY_FEASIBLE:
            self._least_violation, self._blocked = violation, 0
        # Newton's steps grow on the way into a trap. If they shrink, small shares still get there.
        elif step.is_relaxed or max(self._size, 100 * length) < step.size:
            self._blocked += 1
        self._size = step.size
        return max(self._idle, self._blocked) >= MOST_IDLE or self._slow >= self._window
