"""Run the method on a fit, from one start."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy.optimize import OptimizeResult

from .._arguments.callback import Callback
from .._arguments.options import Options
from .._arrays import Vector
from .._derivatives.hessian_model import HessianModel
from .._derivatives.jacobians import Jacobians
from .._method.diagnosis import solve
from .._method.history import History
from .._method.iterate import Iterate
from .._method.loop import minimise
from .._method.oracle import Oracle
from .._method.verdict.outcomes import Verdict
from .._problem.earlier import check_earlier
from .._problem.problem import Problem
from .._result.finish import finish, interrupted
from .._result.interruption import attach_result
from .._result.monitor import Monitor
from .._status import Status, Stop
from .fields import as_fit, with_residuals
from .gauss_newton import GaussNewtonModel
from .given import NOT_FINITE, Fit


def solve_fit(
    fit: Fit, listener: Callback | None, problem: Problem, options: Options
) -> OptimizeResult:
    """The result as `glad_polak` gives it, with what `as_fit` needs attached."""
    if options.warm_start is not None:
        check_earlier(problem, options.warm_start)
    oracle = Oracle(Jacobians(problem, options), options)

    def tell(x: Vector, so_far: Callable[[], OptimizeResult], iterate: Iterate) -> None:
        assert listener is not None
        listener(x, lambda: as_fit(with_residuals(so_far(), oracle, iterate, fit)))

    def run(oracle: Oracle, model: HessianModel, history: History) -> Verdict | None:
        monitor.model = model
        return minimise(oracle, model, history)

    def so_far(error: BaseException) -> OptimizeResult:
        result = interrupted(error, oracle, monitor.model, history)
        return with_residuals(result, oracle, history.latest and history.best(), fit)

    monitor = Monitor(oracle, listener and tell)
    report = monitor.report if monitor.is_wanted else None
    history = History(problem, options.maxiter, options.tolerance, report)
    with np.errstate(all="ignore"), problem.workers:
        try:
            ending = solve(run, oracle, history, _model_for)
            if ending.status is Status.EVALUATION_LIMIT:
                _refine_the_last_jacobian(ending.oracle, history)
            result, iterate = finish(ending, history)
        except BaseException as error:
            attach_result(error, so_far)
            raise
        if iterate is None and fit.fails_at_x0(problem):
            raise ValueError(NOT_FINITE)
        return with_residuals(result, ending.oracle, iterate, fit)


def _model_for(oracle: Oracle) -> GaussNewtonModel:
    return GaussNewtonModel(oracle.jacobians)


def _refine_the_last_jacobian(oracle: Oracle, history: History) -> None:
    """For the result's `jac`. `max_nfev` does not count differences, but the other limits do."""
    if history.latest is not None:
        with suppress(Stop):
            history.note(oracle.accurate(history.latest))
