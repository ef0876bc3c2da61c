"""The one exit: choose the point to return, and explain it."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
from scipy.optimize import OptimizeResult

from .._arrays import Indices
from .._method import warm_start
from .._method.diagnosis import Outcome
from .._method.iterate import Iterate
from .._method.journal import Journal
from .._method.step import fitted_multipliers
from .._problem.problem import Problem
from .._scaling.scaling import scaling_at
from .._status import Status, Stop
from .dependence import conflicting_rows, fixed_variables_in, redundant_rows
from .fields import describe, name_row
from .messages import MESSAGES, all_fixed_message, conflict_sentence
from .sensitivity import sensitivities
from .steps import warn_of_steps

# With these, the last point is the answer or the evidence. Otherwise the best point is returned.
AT_LAST_POINT = (Status.SUCCESS, Status.INFEASIBLE, Status.UNBOUNDED)
NEARLY_ACTIVE = 1e-4  # the slack of the rows that get multipliers, where there is no solution


def finish(outcome: Outcome, journal: Journal) -> OptimizeResult:
    status, detail, oracle, model = outcome
    problem, iterate = oracle.problem, _returned(outcome, journal)
    sample = problem.first if iterate is None else iterate.sample

    conflicts, redundant = [], []
    if status is Status.INFEASIBLE:
        rows = conflicting_rows(oracle, iterate)
        fixed = [(len(problem.constraints), i) for i in fixed_variables_in(problem, sample, rows)]
        conflicts = sorted(_named(problem, rows) + fixed)
        detail = conflict_sentence(conflicts, len(problem.constraints))
    elif iterate is not None:
        with suppress(Stop):  # the limits leave no room
            redundant = _named(problem, redundant_rows(oracle, iterate))
            if status is Status.SUCCESS or status is Status.STALLED:
                warn_of_steps(oracle, iterate)
    message = MESSAGES[status].format(detail=detail).strip()
    if not problem.n and status is not Status.NOT_FINITE:
        message = all_fixed_message(status, bool(problem.constraints), detail)
    extras = {}
    if oracle.options.sensitivity:
        extras["dx_dlimit"], why_not = sensitivities(oracle, iterate, status)
        if why_not:
            message += f" The sensitivities are undefined (NaN): {why_not}."

    problem.leave_at(sample.x)
    y, c = np.zeros(oracle.rows.count), float(oracle.options.initial_constr_penalty)
    if iterate is not None and journal.latest is not None:
        y, c = iterate.point.scaling.user_multipliers(iterate.multipliers), journal.latest.c
    result = describe(oracle.jacobians, sample, y, c, journal.nit)
    result.update(success=status is Status.SUCCESS, status=status, message=message)
    result.update(conflicts=conflicts, redundant=redundant, **extras)
    if iterate is not None:
        vars(result)[warm_start.ATTRIBUTE] = warm_start.remember(oracle, model, iterate)
    return result


def _returned(outcome: Outcome, journal: Journal) -> Iterate | None:
    """The iterate to report, with its multipliers; None if the method never began."""
    iterate, oracle = journal.latest, outcome.oracle
    if iterate is None or outcome.status is Status.SUCCESS:
        return iterate
    if outcome.status not in AT_LAST_POINT and journal.best().sample.x is not iterate.sample.x:
        best = journal.best()
        iterate = best.at(best.sample, scaling_at(oracle.jacobians, best.sample))
    with suppress(Stop):  # the time is up, so the last QP's multipliers must do
        return iterate._replace(
            multipliers=fitted_multipliers(oracle, iterate.point, NEARLY_ACTIVE)
        )
    return iterate


def _named(problem: Problem, rows: Indices) -> list[tuple[int, int]]:
    return [name_row(problem, source) for source in sorted(set(problem.rows.source[rows].tolist()))]
