"""The verdict in words: what qualifies a success, or why there was none."""

from __future__ import annotations

import numpy as np

from .._arguments.names import say_list, say_variable
from .._method.diagnosis import Ending
from .._method.history import History
from .._method.verdict.outcomes import Accept, Lower, Reason, Undecided
from .._problem.problem import Problem
from .._status import Status

FLAT = "The minimum is flat in some direction, so `x` is not the only solution. "
ON_A_KINK = "The minimum lies on a kink, and was checked by the gradients around it. "
NOISY = "The values are noisy: f is within about {:.0e} of the minimum{}. "
LIMITED = "No step gains any more: f is within about {:.0e} of the minimum{}. "
BLURRED = ", and {} holds to about {:.0e}"
WORTH_STATING = 1e-2  # in tolerances: an accuracy that is better goes without saying
LEFT = "It is the best point that met the constraints; later steps left them and did not return. "
CREEPING = "Slightly lower points keep turning up, but f has long stopped falling materially. "
NO_HEADWAY = "The steps fail here, even in measured sizes. Look for kinks, jumps or noise. "
WRONG = "{} disagrees with differences and is probably wrong. "
CHECK_DERIVATIVES = "`check_derivatives` can tell whether the given derivatives are right. "
REASONS = {
    Reason.VIOLATION: "It breaks {row} by {amount:.1e}, though there may be a feasible point. ",
    Reason.SLOPE: "No constraint balances the slope of {amount:.1e} along {variable}. ",
    Reason.GAIN: (
        "The slopes promise a gain of {amount:.1e}, most of it along {variable}, but the values do "
        "not bear that out. Look for kinks, jumps or noise there. "
    ),
    Reason.SLACK: "The slopes are balanced only by {row}, which is not at its limit. ",
    Reason.NO_NEWTON_STEP: (
        "No step meets the linearised constraints, whose gradients may vanish or align here. "
    ),
    Reason.CURVATURE: "The curvature is negative in a direction, yet no lower point lies there. ",
    Reason.STEEP: (
        "The slope along {variable} is {amount:.1e} and changes abruptly, as at a pole or a cusp. "
    ),
    Reason.SIZES: "The values' noise, or the difference steps that suit them, keep changing. ",
    Reason.NOISE: "The noise in the values, which could hide {amount:.0e} in f, is too large. ",
    Reason.KINK: (
        "It lies on a kink, where the slopes of the different sides were not seen to cancel. If "
        "you can, write an `abs` or a `max` as several smooth constraints. "
    ),
    Reason.DIFFERENCES: "The values of {functions} are too rough here to be differenced. ",
    Reason.WRONG_DERIVATIVE: "",
}


def explanation(ending: Ending, history: History) -> str:
    """The sentences that go into the message of the ending's status."""
    problem, verdict, status = ending.oracle.problem, ending.verdict, ending.status
    if status is Status.CALLBACK:
        return ending.detail
    words = "".join(WRONG.format(function.jac_name) for function in ending.wrong)
    if isinstance(verdict, Accept):
        return words + _qualifications(problem, verdict, ending.oracle.tolerance)
    if not words and status is Status.STALLED and history.has_left_the_constraints():
        words = LEFT  # the verdict's reason is about the latest iterate, which is not returned
    if not words:
        words = _reason(problem, verdict) if isinstance(verdict, Undecided) else ending.detail
    if not words and status is Status.STALLED:
        words = CREEPING if isinstance(verdict, Lower) else NO_HEADWAY
    if status is Status.STALLED and any(function.jac for function, _ in problem.curved):
        words += CHECK_DERIVATIVES
    return words


def _qualifications(problem: Problem, accept: Accept, tolerance: float) -> str:
    words = FLAT if accept.is_flat else ""
    if accept.is_on_a_kink:
        words += ON_A_KINK
    relative = accept.accuracy / max(abs(accept.iterate.sample.values[0]), 1.0)
    if accept.is_limited and max(relative, accept.blur) > WORTH_STATING * tolerance:
        blur = ""
        if accept.blurred_row is not None and accept.blur > tolerance:
            blur = BLURRED.format(_say_row(problem, accept.blurred_row), accept.blur)
        words += (NOISY if accept.is_noisy else LIMITED).format(accept.accuracy, blur)
    return words


def _reason(problem: Problem, undecided: Undecided) -> str:
    row, names = undecided.row, [function.fun_name for function in undecided.functions]
    variable = ""
    if row is not None and row < problem.n:
        variable = say_variable(problem.variable_names, int(problem.free[row]))
    return REASONS[undecided.reason].format(
        row="" if row is None else _say_row(problem, row),
        variable=variable,
        amount=undecided.amount,
        functions=say_list(names, len(names)) if names else "",
    )


def _say_row(problem: Problem, row: int) -> str:
    return problem.say(problem.entries_of(np.array([row])))
