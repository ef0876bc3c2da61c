"""Run a method to its end, and make sure that no verdict rests on a wrong derivative."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, NoReturn

from .._arguments.functions import Function
from .._derivatives.hessian_model import HessianModel
from .._derivatives.jacobians import Jacobians
from .._derivatives.verify import is_suspect, wrong_functions
from .._status import Status, Stop
from .history import History
from .oracle import Oracle
from .start import fresh_iterate
from .subproblem import qp_step

Method = Callable[[Oracle, HessianModel, History], NoReturn]
NEARLY_SOLVED = 1e-3
MOST_TO_DIFFERENCE = 150  # variables


class Outcome(NamedTuple):
    status: Status
    detail: str  # sentences for the message
    oracle: Oracle
    model: HessianModel


def solve(method: Method, oracle: Oracle, history: History) -> Outcome:
    outcome = _outcome(method, oracle, _model_for(oracle), history)
    wrong = _wrong_derivatives(oracle.jacobians, history, outcome.status)
    if not wrong:
        return outcome
    if outcome.status is not Status.ITERATION_LIMIT:
        outcome = _finish_by_differences(method, outcome, history)
        if outcome.status is Status.CALLBACK:
            return outcome
    names = (f"{f.jac_name} disagrees with differences and is probably wrong. " for f in wrong)
    return outcome._replace(detail="".join(names))


def _model_for(oracle: Oracle) -> HessianModel:
    return HessianModel(
        oracle.hessians,
        oracle.options.hessian == "numdifftools" or oracle.options.variant == "paper",
    )


def _outcome(method: Method, oracle: Oracle, model: HessianModel, history: History) -> Outcome:
    try:
        method(oracle, model, history)
    except Stop as stop:
        return Outcome(stop.status, stop.detail, oracle, model)


def _wrong_derivatives(jacobians: Jacobians, history: History, status: Status) -> list[Function]:
    """Check the given derivatives, if there is cause."""
    if history.first is None or history.latest is None or not jacobians.with_jac:
        return []
    has_cause = status in (Status.STALLED, Status.INFEASIBLE)
    if status in (Status.SUCCESS, Status.ITERATION_LIMIT):
        has_cause = history.has_stalled or bool(
            history.long_step and is_suspect(*history.long_step)
        )
    if not has_cause:
        return []
    try:
        wrong = wrong_functions(jacobians, history.latest.sample)
        if not wrong and status is not Status.SUCCESS and history.nit:
            return wrong_functions(jacobians, history.first.sample)
    except Stop:  # the limits leave no room for it
        return []
    return wrong


def _finish_by_differences(method: Method, outcome: Outcome, history: History) -> Outcome:
    """A derivative that is off by a factor still leads to the solution; differences can finish."""
    assert history.latest is not None
    stalled = outcome._replace(status=Status.STALLED)
    last = history.latest
    old = outcome.oracle
    if old.rows.n > MOST_TO_DIFFERENCE or last.point.violation > NEARLY_SOLVED:
        return stalled
    # All are differenced: one model may stand behind them, and a `jac` may rely on the one before.
    options = old.options._replace(tol=old.options.tolerance)  # not eased, as `jac` was given
    oracle = Oracle(Jacobians(old.problem, options, old.jacobians.with_jac), options)
    model = _model_for(oracle)
    try:
        sample = oracle.jacobians.accurate(oracle.jacobians.at(last.sample))
        iterate = fresh_iterate(oracle, model, sample, last.c, last.point.scaling.objective)
        hessian = iterate.scaling.hessian(model.at(sample, iterate.weights()))
    except Stop:
        return stalled
    step = qp_step(oracle, iterate, hessian)
    if step is None or not step.error <= NEARLY_SOLVED:
        return stalled
    history.note(iterate)
    return _outcome(method, oracle, model, history)
