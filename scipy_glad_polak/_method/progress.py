"""What the last steps show: a series to sum, or that they have stopped getting anywhere."""

from __future__ import annotations

import math
from enum import Enum, auto

from .._arrays import Vector
from .journal import NEARLY_FEASIBLE
from .step import Step

IDLE_STEPS = 5
BLOCKED_STEPS = 5
ROUGH_STEPS = 3
WINDOW = 30
RATIOS = 0.4, 0.9  # of successive steps; Newton's method has 1/2 to 1 at a singular solution
STEADY, PARALLEL = 0.05, 0.995


class Trouble(Enum):
    IDLE = auto()  # neither F nor the error falls
    BLOCKED = auto()  # the violation does not fall
    ROUGH = auto()  # the values and the slopes of short steps disagree
    SLOW = auto()  # F falls, but the error does not


class Progress:
    """`learning` is how many steps a model may need to learn the Hessian.

    With none, every Hessian was given, and the functions are taken to be smooth until a step fails.
    """

    def __init__(self, learning: int) -> None:
        self._window = WINDOW + learning
        self._rough, self._most_rough = 0, ROUGH_STEPS if learning else math.inf
        self.reset()

    def reset(self) -> None:
        self._least_error = self._milestone = self._least_violation = math.inf
        self._idle = self._blocked = self._slow = 0
        self._full_step: Vector | None = None
        self._length = self._ratio = self._size = 0.0

    def extrapolation(self, step: Step) -> float:
        """The multiple of the step that sums its series, if steps shrink steadily along a line."""
        before, earlier_ratio = self._full_step, self._ratio
        self._ratio = ratio = step.size / self._length if self._length else 0.0
        if (
            before is None
            or not RATIOS[0] < ratio < RATIOS[1]
            or abs(ratio - earlier_ratio) > STEADY
        ):
            return 1.0
        d = step.direction
        if d.dot(before) < PARALLEL * math.sqrt(d.dot(d) * before.dot(before)):
            return 1.0
        self._ratio = 0.0
        return 0.95 / (1 - ratio)

    def trouble(
        self, step: Step, length: float, violation: float, fell: bool, is_rough: bool
    ) -> Trouble | None:
        """Judge the step just taken. `fell` says whether F fell by more than its noise."""
        self._length = length
        self._full_step = step.direction if step.size <= 1.01 * length else None
        self._idle += 1
        if fell or step.error < 0.5 * self._least_error:
            self._idle, self._least_error = 0, step.error
        self._slow += 1
        if step.error < 0.3 * self._milestone:
            self._milestone, self._slow = step.error, 0
        if violation < 0.9 * self._least_violation or violation < NEARLY_FEASIBLE:
            self._least_violation, self._blocked = violation, 0
        # Newton's steps grow on the way into a trap. If they shrink, small shares still get there.
        elif step.is_relaxed or max(self._size, 100 * length) < step.size:
            self._blocked += 1
        self._size = step.size

        self._rough += is_rough
        if self._rough >= self._most_rough:
            self._rough, self._most_rough = 0, 2 * self._most_rough  # in case it is a false alarm
            return Trouble.ROUGH
        if self._blocked >= BLOCKED_STEPS:
            self._blocked = 0
            return Trouble.BLOCKED
        if self._idle >= IDLE_STEPS:
            self._idle = 0
            return Trouble.IDLE
        return Trouble.SLOW if self._slow >= self._window else None
