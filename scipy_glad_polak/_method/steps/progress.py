"""Whether the fast steps are still getting anywhere."""

from __future__ import annotations

import math

from ..feasibility import ACCEPTABLE_VIOLATION
from ..subproblem import Step
from .search import Found

MOST_IDLE = 5  # steps that lower neither F nor the error
MOST_BLOCKED = 5  # steps that leave the violation as it is
MOST_CUT = 5  # short steps that had to be cut, as at kinks and jumps
SHORT_STEP = 0.01  # over which a smooth function is close to a parabola
DEEP_CUT, DEEPER_CUT = 1 / 3, 0.01  # shares of a step
WINDOW = 30  # steps, in which the error must fall to `FALL` of what it was
FALL = 0.3
CONVERGING = 4  # such steps, or fewer, show that more of them are worth their calls
LEARNING_SHARE = 0.15
LESS_VIOLATION = 0.9


class Progress:
    """The loop tells it of each step, once."""

    def __init__(self, patience: int = 1) -> None:
        """`patience` multiplies the steps that may be slow or blocked."""
        self._patience = patience
        self.refusals = 0  # searches that have failed since F last fell
        self.next_candidate_error = math.inf
        self._idle = self._blocked = self._cut = self._slow = 0
        self._least_error = self._milestone = self._least_violation = math.inf
        self._last_size = 0.0

    def note_candidate(self, error: float) -> None:
        """If the steps go on after a candidate, the next one must be clearly better."""
        self.next_candidate_error = FALL * error

    def note_new_units(self) -> None:
        self.next_candidate_error = math.inf

    def note_refusal(self) -> None:
        self.refusals += 1

    def note(self, step: Step, found: Found, violation: float) -> None:
        """`violation` is that after the step."""
        error = step.error
        if found.fell:
            self.refusals = 0
        self._idle += 1
        if found.fell or error < self._least_error / 2:
            self._idle, self._least_error = 0, error
        self._slow += 1
        if error < FALL * self._milestone:
            self._slow, self._milestone = 0, error
        if violation < max(LESS_VIOLATION * self._least_violation, ACCEPTABLE_VIOLATION):
            self._blocked, self._least_violation = 0, violation
        # Newton's steps grow on the way into a trap. If they shrink, small shares still get there.
        elif step.is_relaxed or max(self._last_size, found.length / DEEPER_CUT) < step.size:
            self._blocked += 1
        self._last_size = step.size
        if found.length / DEEP_CUT < step.size < SHORT_STEP:
            self._cut += 1

    def is_converging(self, steps_to_learn: int) -> bool:
        """A model that has more to learn is given longer, as measuring it costs more."""
        if self.refusals or self._idle >= MOST_IDLE - 1:  # the verdict is cheaper than a stall
            return False
        return self._slow < CONVERGING + LEARNING_SHARE * steps_to_learn

    def has_stagnated(self, steps_to_learn: int) -> bool:
        """A quasi-Newton model is given its `steps_to_learn` on top of the window."""
        return (
            self._idle >= MOST_IDLE
            or self._blocked >= self._patience * MOST_BLOCKED
            or self._cut >= MOST_CUT
            or self._slow >= self._patience * WINDOW + steps_to_learn
        )
