"""The one exit: choose the point to return, and explain it."""

from __future__ import annotations

import numpy as np
from scipy.optimize import OptimizeResult

from .._method import warm_start
from .._method.run import Run
from .._method.step import fitted_multipliers
from .._status import Status
from .dependence import conflicting_rows, fixed_variables_in, redundant_rows
from .fields import describe, name_row
from .messages import MESSAGES, all_fixed_message, conflict_sentence
from .sensitivity import sensitivities

# With these, the last point is the answer or the evidence. Otherwise the best point is returned.
AT_LAST_POINT = (Status.SUCCESS, Status.INFEASIBLE, Status.UNBOUNDED)


def finish(run: Run, status: Status, detail: str) -> OptimizeResult:
    problem = run.problem
    if run.has_begun and status is not Status.SUCCESS:
        if status not in AT_LAST_POINT and run.best() is not run.sample:
            run.go_to(run.best())
            run.rescale()
        run.multipliers = fitted_multipliers(run, 1e-4)

    conflicts, redundant = [], []
    if status is Status.INFEASIBLE:
        rows = conflicting_rows(run)
        fixed = [(len(problem.constraints), i) for i in fixed_variables_in(run, rows)]
        conflicts = sorted(_named(run, rows) + fixed)
        detail = conflict_sentence(conflicts, len(problem.constraints))
    elif run.has_begun:
        redundant = _named(run, redundant_rows(run))
    message = MESSAGES[status].format(detail=detail).strip()
    if not problem.n and status is not Status.NOT_FINITE:
        message = all_fixed_message(status, bool(problem.constraints), detail)

    result = describe(run, run.multipliers)
    result.update(success=status is Status.SUCCESS, status=status, message=message)
    result.update(conflicts=conflicts, redundant=redundant)
    if run.options.sensitivity:
        result["dx_dlimit"], why_not = sensitivities(run, status)
        if why_not:
            result["message"] += f" The sensitivities are undefined (NaN): {why_not}."
    if run.has_begun:
        vars(result)[warm_start.ATTRIBUTE] = warm_start.remember(run)
    return result


def _named(run: Run, rows: np.ndarray) -> list[tuple[int, int]]:
    return [name_row(run.problem, source) for source in sorted(set(run.rows.source[rows].tolist()))]
