"""Run a method to its end, and find out whether a wrong derivative is to blame for a failure."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from .._arguments.functions import Function
from .._arrays import largest
from .._derivatives.hessian_model import HessianModel, LagrangianModel
from .._derivatives.jacobians import Jacobians
from .._derivatives.sizes import guessed_sizes
from .._derivatives.verify import wrong_functions
from .._status import Status, Stop
from .history import History
from .measurement.scales import Measured
from .oracle import Oracle
from .start import fresh_iterate
from .steps.fast import newton_step
from .verdict.outcomes import Accept, Reason, Undecided, Verdict

Method = Callable[[Oracle, HessianModel, History], Verdict | None]
ModelFor = Callable[[Oracle], HessianModel]
NEARLY_SOLVED = 1e-3  # a KKT error
MOST_TO_DIFFERENCE = 150  # variables
SUSPECT = (Status.STALLED, Status.INFEASIBLE, Status.ITERATION_LIMIT)


class Ending(NamedTuple):
    status: Status
    oracle: Oracle
    model: HessianModel
    verdict: Verdict | None = None
    detail: str = ""  # for the message, from the `Stop` that ended the solve
    wrong: tuple[Function, ...] = ()  # those whose `jac` disagrees with differences


def lagrangian_model(oracle: Oracle) -> HessianModel:
    options = oracle.options
    return LagrangianModel(
        oracle.hessians, options.hessian == "numdifftools" or options.variant == "paper"
    )


def solve(
    method: Method, oracle: Oracle, history: History, model_for: ModelFor = lagrangian_model
) -> Ending:
    model, problem = model_for(oracle), oracle.problem
    if not problem.n and math.isfinite(largest(problem.first.values)):  # there is no other point
        holds = problem.limits.violation(problem.first) <= oracle.tolerance
        return Ending(Status.SUCCESS if holds else Status.INFEASIBLE, oracle, model)
    ending = _ending(method, oracle, model, history)
    wrong = _wrong_derivatives(ending, history)
    if wrong and ending.status is not Status.ITERATION_LIMIT:
        ending = _finish_by_differences(method, model_for, ending, history)
    return ending._replace(wrong=wrong) if wrong else ending


def _ending(method: Method, oracle: Oracle, model: HessianModel, history: History) -> Ending:
    try:
        verdict = method(oracle, model, history)
    except Stop as stop:
        return Ending(stop.status, oracle, model, detail=stop.detail)
    status = Status.SUCCESS if isinstance(verdict, Accept) else Status.STALLED
    return Ending(status, oracle, model, verdict)


def _wrong_derivatives(ending: Ending, history: History) -> tuple[Function, ...]:
    """Those that the verdict found, or else those that are wrong at the end or at the start."""
    verdict, oracle = ending.verdict, ending.oracle
    if isinstance(verdict, Undecided) and verdict.reason is Reason.WRONG_DERIVATIVE:
        return verdict.functions
    if history.latest is None or ending.status not in SUSPECT or not oracle.jacobians.with_jac:
        return ()
    if ending.status is Status.ITERATION_LIMIT and not history.gives_cause_for_doubt():
        return ()
    try:
        wrong = wrong_functions(oracle.near(history.latest.point))
        if not wrong and history.nit:
            wrong = wrong_functions(oracle.near(history.start.point))
    except Stop:  # the limits leave no room for it
        return ()
    return tuple(wrong)


def _finish_by_differences(
    method: Method, model_for: ModelFor, ending: Ending, history: History
) -> Ending:
    """A derivative that is off by a factor still leads to the solution; differences can finish."""
    assert history.latest is not None
    last, old = history.latest, ending.oracle
    stalled = Ending(Status.STALLED, old, ending.model)
    if old.limits.n > MOST_TO_DIFFERENCE or last.point.violation > NEARLY_SOLVED:
        return stalled
    # All are differenced: one model may stand behind them, and a `jac` may rely on the one before.
    options = old.options._replace(tol=old.tolerance)  # not eased, as `jac` was given
    oracle = Oracle(Jacobians(old.problem, options, old.jacobians.with_jac), options)
    model, sizes = model_for(oracle), guessed_sizes(old.problem)
    try:
        sample = oracle.jacobians.accurate(oracle.jacobians.at(last.sample, sizes), sizes)
        start = Measured(sample, sizes, last.frame.objective)
        iterate, step = newton_step(oracle, model, fresh_iterate(oracle, model, start, last.c))
    except Stop:
        return stalled
    if step is None or not step.error <= NEARLY_SOLVED:
        return stalled
    history.note(iterate)
    history.gains.begin_again()
    return _ending(method, oracle, model, history)
