"""Run a method to its end, and make sure that no verdict rests on a wrong derivative."""

from __future__ import annotations

from collections.abc import Callable

from .._arguments.functions import Function
from .._problem.verify import is_suspect, wrong_functions
from .._status import Status, Stop
from .recovery import sharpen_derivatives
from .run import Run
from .step import qp_step

Method = Callable[[Run], None]
MAY_BE_WRONG_DERIVATIVES = (Status.STALLED, Status.INFEASIBLE, Status.ITERATION_LIMIT)
NEARLY_SOLVED = 1e-3


def verdict(method: Method, run: Run) -> tuple[Status, str]:
    """The status, and any sentences for its message."""
    status, detail = _outcome(method, run)
    wrong = _wrong_derivatives(run, status) if run.has_begun and run.sample.given else []
    if not wrong:
        return status, detail
    if status is not Status.ITERATION_LIMIT:
        status = Status.STALLED
        if _is_nearly_solved_without(run, wrong):
            status, detail = _outcome(method, run)
            if status is Status.CALLBACK:
                return status, detail
    return status, "".join(
        f"{function.jac_name} disagrees with differences and is probably wrong. "
        for function in wrong
    )


def _outcome(method: Method, run: Run) -> tuple[Status, str]:
    try:
        method(run)
    except Stop as stop:
        return stop.status, stop.detail
    return Status.SUCCESS, ""


def _wrong_derivatives(run: Run, status: Status) -> list[Function]:
    """Check the given derivatives, if there is cause."""
    if status is Status.SUCCESS:
        has_cause = run.telling_step is not None and is_suspect(*run.telling_step)
    else:
        has_cause = status in MAY_BE_WRONG_DERIVATIVES and run.has_struggled
    if not has_cause:
        return []
    try:
        wrong = wrong_functions(run.problem, run.sample)
        if not wrong and status is not Status.SUCCESS and run.sample is not run.first:
            return wrong_functions(run.problem, run.first)
    except Stop:  # the limits leave no room for it
        return []
    return wrong


def _is_nearly_solved_without(run: Run, wrong: list[Function]) -> bool:
    """A derivative that is off by a factor still leads to the solution; differences can finish."""
    if run.problem.is_sparse or run.point.violation > NEARLY_SOLVED:
        return False
    run.problem.distrust(wrong, run.options)
    try:
        run.problem.differentiate(run.sample)
        sharpen_derivatives(run)
        step = qp_step(run)
    except Stop:
        return False
    return step is not None and step.error <= NEARLY_SOLVED
