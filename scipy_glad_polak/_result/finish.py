"""The one exit: choose the point to return, and explain it."""

from __future__ import annotations

import numpy as np
from scipy.optimize import OptimizeResult

from .._arguments.functions import Function
from .._method import warm_start
from .._method.recovery import sharpen_derivatives
from .._method.run import Run
from .._method.step import fitted_multipliers, qp_step
from .._method.stopping import is_solution
from .._problem.verify import is_suspect, wrong_functions
from .._status import Status, Stop
from .dependence import conflicting_rows, fixed_variables_in, redundant_rows
from .fields import describe, name_row
from .messages import MESSAGES, all_fixed_message, conflict_sentence
from .sensitivity import sensitivities

# With these, the last point is the answer or the evidence. Otherwise the best point is returned.
AT_LAST_POINT = (Status.SUCCESS, Status.INFEASIBLE, Status.UNBOUNDED)
MAY_BE_WRONG_DERIVATIVES = (Status.STALLED, Status.INFEASIBLE, Status.ITERATION_LIMIT)


def finish(run: Run, status: Status, detail: str) -> OptimizeResult:
    problem = run.problem
    if run.has_begun and run.sample.given:
        status, detail = _audit_derivatives(run, status, detail)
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


def _audit_derivatives(run: Run, status: Status, detail: str) -> tuple[Status, str]:
    """Check the given derivatives if there is cause, and drop a verdict built on wrong ones."""
    if status is Status.SUCCESS:
        has_cause = run.telling_step is not None and is_suspect(*run.telling_step)
    else:
        has_cause = status in MAY_BE_WRONG_DERIVATIVES and run.has_struggled
    if not has_cause:
        return status, detail
    wrong: list[Function] = []
    try:
        wrong = wrong_functions(run.problem, run.sample)
        if not wrong and status is not Status.SUCCESS and run.sample is not run.first.sample:
            wrong = wrong_functions(run.problem, run.first.sample)
        holds = not wrong or (status is Status.SUCCESS and _is_solution_without(run, wrong))
    except Stop:  # the limits leave no room for it
        holds = not wrong
    if not holds and status in (Status.SUCCESS, Status.INFEASIBLE):
        status = Status.STALLED
    return status, "".join(
        f"{function.jac_name} disagrees with differences and is probably wrong. "
        for function in wrong
    )


def _is_solution_without(run: Run, wrong: list[Function]) -> bool:
    """Test again with differences, as a derivative that is off by a factor still finds x."""
    if run.problem.is_sparse:  # that could take n evaluations and a dense Jacobian
        return False
    run.problem.distrust(wrong, run.options)
    run.problem.differentiate(run.sample)
    sharpen_derivatives(run)
    run.has_stalled = True
    step = qp_step(run)
    return step is not None and is_solution(run, step)
