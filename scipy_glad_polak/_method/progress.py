"""Notice when accepted steps have stopped getting anywhere."""

from __future__ import annotations

import math
from enum import Enum, auto

from .quasi_newton import LimitedMemory
from .run import Run
from .step import Step

IDLE_STEPS = 5
BLOCKED_STEPS = 5
WINDOW = 30


class Trouble(Enum):
    IDLE = auto()  # neither F nor the error falls
    BLOCKED = auto()  # the violation does not fall
    SLOW = auto()  # F falls, but the error does not


class Progress:
    def __init__(self, run: Run) -> None:
        self.run = run
        self.window = WINDOW + (0 if run.model.learned is None else min(run.rows.n, 1000))
        # With limited memory the error falls unevenly, long after F has stopped showing it.
        self.most_idle = IDLE_STEPS * (5 if isinstance(run.model.learned, LimitedMemory) else 1)
        self.reset()

    def reset(self) -> None:
        self.least_error = self.milestone = self.least_violation = math.inf
        self.idle = self.blocked = self.slow = 0

    def trouble(self, step: Step, fell: bool) -> Trouble | None:
        """Judge the step just taken. `fell` says whether F fell by more than its noise."""
        run = self.run
        violation = run.point.violation
        self.idle = 0 if fell or step.error < 0.9 * self.least_error else self.idle + 1
        self.least_error = min(self.least_error, step.error)
        self.slow += 1
        if step.error < 0.3 * self.milestone:
            self.milestone, self.slow = step.error, 0
        if violation < 0.9 * self.least_violation or violation < 1e-6:
            self.least_violation, self.blocked = violation, 0
        elif step.relaxation is not None or run.step_size < 0.01 * step.size:
            self.blocked += 1

        if self.blocked >= BLOCKED_STEPS:
            return Trouble.BLOCKED
        if self.idle >= self.most_idle:
            return Trouble.IDLE
        return Trouble.SLOW if self.slow >= self.window else None
