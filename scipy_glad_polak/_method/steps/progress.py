"""Whether the fast steps are still getting anywhere."""

from __future__ import annotations

import math

from ..._derivatives.hessian_model import HessianModel
from ..history import NEARLY_FEASIBLE
from ..subproblem import Step

MOST_IDLE = 5  # steps that lower neither F nor the error, or that leave the violation as it is
SHORT_STEP = 0.01  # over which a smooth function is close to a parabola
WINDOW = 30  # steps, in which the error must fall to `FALL` of what it was
FALL = 0.3
LESS = 0.9  # a violation that falls to this share has fallen


class Progress:
    def __init__(self, model: HessianModel) -> None:
        self._model = model
        self._least_error = self._milestone = self._least_violation = math.inf
        self._idle = self._blocked = self._slow = self._cut = 0
        self._size = 0.0

    def has_stagnated(self, step: Step, length: float, violation: float, fell: bool) -> bool:
        """Judge the step just taken. `fell` says whether F fell by more than its noise."""
        self._idle += 1
        if fell or step.error < self._least_error / 2:
            self._idle = 0
            self._least_error = step.error
        self._slow += 1
        if step.error < FALL * self._milestone:
            self._milestone = step.error
            self._slow = 0
        if violation < LESS * self._least_violation or violation < NEARLY_FEASIBLE:
            self._least_violation = violation
            self._blocked = 0
        # Newton's steps grow on the way into a trap. If they shrink, small shares still get there.
        elif step.is_relaxed or max(self._size, 100 * length) < step.size:
            self._blocked += 1
        self._size = step.size
        self._cut += 3 * length < step.size < SHORT_STEP  # as at kinks and jumps
        window = WINDOW + self._model.steps_to_learn()  # colouring may give way to learning
        return max(self._idle, self._blocked, self._cut) >= MOST_IDLE or self._slow >= window
