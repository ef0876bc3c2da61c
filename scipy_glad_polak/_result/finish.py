"""The one exit: choose the point to return, and explain it."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
from scipy.optimize import OptimizeResult

from .._arrays import Vector, largest
from .._derivatives.hessian_model import HessianModel
from .._method import warm_start
from .._method.diagnosis import Ending
from .._method.history import History
from .._method.iterate import Iterate
from .._method.oracle import Oracle
from .._scaling.point import Point
from .._status import Status, Stop
from . import report
from .dependence import conflicting_rows, fixed_variables_in, limit_moves, redundant_rows
from .explanation import explanation
from .fields import describe
from .hess_inv import inverse_hessian
from .messages import (
    INTERRUPTED,
    MESSAGES,
    all_fixed_message,
    conflict_sentence,
    moves_sentence,
    note_on_optimality,
)
from .resume import UNFINISHED, keep_latest
from .sensitivity import sensitivities
from .steps import warn_of_steps

# With these, the last point is the answer or the evidence. Otherwise the best point is returned.
AT_LAST_POINT = (Status.SUCCESS, Status.INFEASIBLE, Status.UNBOUNDED)
NEARLY_ACTIVE = 1e-4  # the slack of the rows that get multipliers, where there is no solution
OUT_OF_THE_WAY = 1e6  # the slack that the other rows are given


def finish(ending: Ending, history: History) -> tuple[OptimizeResult, Iterate | None]:
    """The result, and the iterate that it describes."""
    status, oracle, model = ending.status, ending.oracle, ending.model
    problem, iterate = oracle.problem, _returned(ending, history)
    detail = explanation(ending, history)
    sample = problem.first if iterate is None else iterate.sample

    conflicts, redundant = [], []
    if status is Status.INFEASIBLE:
        rows = conflicting_rows(oracle, iterate)
        fixed = [(len(problem.constraints), i) for i in fixed_variables_in(problem, sample, rows)]
        conflicts = sorted(problem.entries_of(rows) + fixed)
        detail = conflict_sentence(problem, conflicts)
        detail += moves_sentence(problem, rows, limit_moves(oracle, iterate, rows))
    elif iterate is not None:
        with suppress(Stop):  # the limits leave no room
            redundant = problem.entries_of(redundant_rows(oracle, iterate))
            if status is Status.SUCCESS or status is Status.STALLED:
                warn_of_steps(oracle, iterate)
    limit = "maxpoints" if problem.points.has_run_out else "maxfev"
    message = MESSAGES[status].format(detail=detail, limit=limit).strip()
    if not problem.n and status is not Status.NOT_FINITE:
        message = all_fixed_message(status, bool(problem.constraints), detail)
    extras: dict[str, object] = {}
    if oracle.options.sensitivity:
        extras["dx_dlimit"], why_not = sensitivities(oracle, iterate, status)
        if why_not:
            message += f" `dx_dlimit` has NaN entries, because {why_not}."
    if oracle.options.hess_inv:
        extras["hess_inv"], why_not = inverse_hessian(ending, iterate)
        if why_not:
            message += f" `hess_inv` is NaN, because {why_not}."

    problem.leave_at(sample.x)
    result = _result_at(iterate, status, oracle, model, history)
    if status is Status.SUCCESS:
        message += note_on_optimality(result.optimality, oracle.options.tolerance)
    result.update(message=message, conflicts=conflicts, redundant=redundant, **extras)
    return result, iterate


def interrupted(
    error: BaseException, oracle: Oracle, model: HessianModel | None, history: History
) -> OptimizeResult:
    """The best result so far. It calls none of the user's functions, and solves nothing."""
    best = None if history.latest is None else history.best()
    result = _result_at(best, Status.CALLBACK, oracle, model, history)
    result.update(message=INTERRUPTED.format(type(error).__name__), conflicts=[], redundant=[])
    return result


def interrupted_at_start(error: BaseException, oracle: Oracle) -> OptimizeResult:
    return interrupted(error, oracle, None, History(oracle.problem, 0, oracle.tolerance))


def _result_at(
    iterate: Iterate | None,
    status: Status,
    oracle: Oracle,
    model: HessianModel | None,
    history: History,
) -> OptimizeResult:
    """The fields at an iterate, or else at the start, with all that `warm_start` needs."""
    jacobians, latest = oracle.jacobians, history.latest
    if iterate is None or latest is None:
        c = float(oracle.options.initial_constr_penalty)
        result = describe(jacobians, oracle.problem.first, np.zeros(len(oracle.limits.lower)), c, 0)
    else:
        y = iterate.frame.user_multipliers(iterate.multipliers)
        result = describe(jacobians, iterate.sample, y, latest.c, history.nit)
        vars(result)[report.MULTIPLIER_SIZES] = iterate.frame.multiplier_size
        if status in UNFINISHED:
            iterate, y = latest, latest.frame.user_multipliers(latest.multipliers)
            keep_latest(result, describe(jacobians, latest.sample, y, latest.c, history.nit))
        if model is not None:
            memory = vars(result)[warm_start.ATTRIBUTE] = warm_start.remember(
                oracle, model, iterate
            )
            if status in UNFINISHED:
                memory |= warm_start.remember_progress(oracle.problem, history, iterate)
    result.update(success=status is Status.SUCCESS, status=status)
    return result


def _returned(ending: Ending, history: History) -> Iterate | None:
    """The iterate to report, with its multipliers; None if the method never began."""
    iterate, oracle = history.latest, ending.oracle
    if iterate is None or ending.status is Status.SUCCESS:
        return iterate
    if ending.status not in AT_LAST_POINT and history.best().sample.x is not iterate.sample.x:
        best = history.best()
        iterate = best.at(best.sample, oracle.frame_at(best.sample, best.frame.sizes))
    with suppress(Stop):  # the time is up, so the last QP's multipliers must do
        return iterate._replace(multipliers=_fitted_multipliers(oracle, iterate.point))
    return iterate


def _fitted_multipliers(oracle: Oracle, point: Point) -> Vector:
    """The multipliers of right sign that best meet (3), for the rows that are nearly active."""
    algebra, nothing = oracle.algebra, np.zeros(len(point.below))
    below = np.where(point.below >= -NEARLY_ACTIVE, 0.0, -OUT_OF_THE_WAY)
    above = np.where(point.above <= NEARLY_ACTIVE, 0.0, OUT_OF_THE_WAY)
    is_equality = ~oracle.limits.is_inequality
    below[is_equality] = above[is_equality] = 0.0
    scale = largest(point.gradient) or 1.0
    nearest = algebra.quadratic(algebra.identity(), point.jacobian, nothing)
    arguments = point.gradient / scale, below, above, np.inf
    solution = nearest.solve(*arguments) or nearest.solve(*arguments, 1e-12)
    return nothing if solution is None else solution[1] * scale
