"""Run the method on a fit, from one start."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds, OptimizeResult

from .._arguments.callback import Callback
from .._arguments.options import Options
from .._arrays import Vector
from .._derivatives.jacobians import Jacobians
from .._method.diagnosis import solve
from .._method.history import History
from .._method.iterate import Iterate
from .._method.loop import minimise
from .._method.oracle import Oracle
from .._problem.problem import Problem
from .._result.finish import finish, interrupted
from .._result.interruption import attach_result
from .._result.monitor import Monitor
from .._status import Status
from .fields import as_fit, with_residuals
from .function import Residuals, Source
from .gauss_newton import GaussNewtonModel
from .loss import Loss

HAIR = 1e-20  # the distance that is kept from a bound of zero, as a share of the parameter's size
NOT_FINITE = "Residuals are not finite in the initial point `x0`."  # SciPy's words


class Fit(NamedTuple):
    """The arguments that are the same for every start."""

    source: Source
    loss: Loss
    x0: Vector
    bounds: Bounds | None
    constraints: list[Any]


def solve_fit(fit: Fit, listener: Callback | None, x0: Vector, options: Options) -> OptimizeResult:
    """The result as `glad_polak` gives it, with what `as_fit` needs attached."""
    problem = _posed(fit, x0, options)
    oracle = Oracle(Jacobians(problem, options), options)

    def tell(x: Vector, so_far: Callable[[], OptimizeResult], iterate: Iterate) -> None:
        assert listener is not None
        listener(x, lambda: as_fit(with_residuals(so_far(), oracle, iterate, fit.bounds)))

    def so_far(error: BaseException) -> OptimizeResult:
        best = history.latest and history.best()
        result = interrupted(error, oracle, None, history)
        return as_fit(with_residuals(result, oracle, best, fit.bounds))

    monitor = Monitor(oracle, listener and tell)
    report = monitor.report if monitor.is_wanted else None
    history = History(problem, options.maxiter, options.tolerance, report)
    with np.errstate(all="ignore"), problem.workers:
        try:
            ending = solve(minimise, oracle, history, _model_for)
            if ending.status is Status.EVALUATION_LIMIT and history.latest is not None:
                history.note(ending.oracle.accurate(history.latest))  # for the result's `jac`
            result, iterate = finish(ending, history)
        except BaseException as error:
            attach_result(error, so_far, "its `x` as the start.")
            raise
        if iterate is None and _is_undefined(fit, problem, x0):
            raise ValueError(NOT_FINITE)
        return with_residuals(result, ending.oracle, iterate, fit.bounds)


def _model_for(oracle: Oracle) -> GaussNewtonModel:
    return GaussNewtonModel(oracle.jacobians)


def _posed(fit: Fit, x0: Vector, options: Options) -> Problem:
    safe_x0 = None if np.array_equal(x0, fit.x0) else fit.x0
    bounds = fit.bounds and _inside(fit.bounds, fit.x0)
    residuals = Residuals(fit.source)
    problem = Problem(residuals, x0, bounds, fit.constraints, options, safe_x0, fit.loss)
    # A start on a bound may be moved inside first.
    if np.array_equal(problem.full_x0, x0) and _is_undefined(fit, problem, x0):
        raise ValueError(NOT_FINITE)
    return problem


def _is_undefined(fit: Fit, problem: Problem, x0: Vector) -> bool:
    """Whether the residuals fail at the user's own start."""
    return np.array_equal(x0, fit.x0) and not np.isfinite(problem.objective.first_value).all()


def _inside(bounds: Bounds, x0: Vector) -> Bounds:
    """The bounds, a hair tighter. Users bound a width that they divide by at exactly zero."""
    hair = HAIR * np.where(x0, abs(x0), 1.0)
    lower = np.where(np.isinf(bounds.lb), bounds.lb, np.nextafter(bounds.lb + hair, np.inf))
    upper = np.where(np.isinf(bounds.ub), bounds.ub, np.nextafter(bounds.ub - hair, -np.inf))
    has_room = lower < upper
    return Bounds(np.where(has_room, lower, bounds.lb), np.where(has_room, upper, bounds.ub))
