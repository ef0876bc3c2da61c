"""Run the method on a fit, from one start."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NoReturn

import numpy as np
from scipy.optimize import OptimizeResult

from .._arguments.callback import Callback
from .._arguments.options import Options
from .._arrays import Vector
from .._derivatives.hessian_model import HessianModel
from .._derivatives.jacobians import Jacobians
from .._method.diagnosis import solve
from .._method.history import History
from .._method.loop import minimise
from .._method.oracle import Oracle
from .._method.start import first_sample, fresh_iterate
from .._result.finish import finish
from .._result.monitor import Monitor
from .fields import as_fit, with_residuals
from .method.cost import Cost, Fit
from .method.lengths import shorten_lengths
from .method.oracle import FitOracle
from .method.verdict import FitJudge

WIDE = 1e8  # the first box around a step, in lengths: damping limits a fit's steps instead


class _FitHistory(History):
    def has_run_away(self, *arguments: object) -> bool:
        """A sum of squares is never unbounded, however far its parameters have to go."""
        return False


def solve_fit(fit: Fit, listener: Callback | None, x0: Vector, options: Options) -> OptimizeResult:
    """The result as `glad_polak` gives it, with what `as_fit` needs attached."""
    cost = Cost(fit, x0, options)
    problem, is_first = cost.problem, np.array_equal(x0, fit.x0)
    if is_first and not np.isfinite(cost.residuals.latest.residuals).all():
        raise ValueError("Residuals are not finite in the initial point `x0`.")

    def report(x: Vector, so_far: Callable[[], OptimizeResult]) -> object:
        assert listener is not None
        return listener(x, lambda: as_fit(with_residuals(so_far(), cost, None)))

    oracle = FitOracle(cost, Jacobians(problem, options), options)
    monitor = Monitor(oracle, listener and report)
    history = _FitHistory(
        options.maxiter, options.tolerance, monitor.report if monitor.is_wanted else None
    )
    with np.errstate(all="ignore"), problem.workers:
        result = finish(solve(partial(_minimise, cost), oracle, history), history)
        return with_residuals(result, cost, history.latest and history.latest.sample)


def _minimise(cost: Cost, oracle: Oracle, model: HessianModel, history: History) -> NoReturn:
    if isinstance(oracle, FitOracle):
        _start(cost, oracle, model, history)
    else:  # a given derivative has proved wrong, and the method goes on by differences
        cost.derivatives.distrust_jac()
        oracle = FitOracle(cost, oracle.jacobians, oracle.options)
    minimise(oracle, model, history, FitJudge(oracle, model, history))


def _start(cost: Cost, oracle: Oracle, model: HessianModel, history: History) -> None:
    jacobians, problem, options = oracle.jacobians, oracle.problem, oracle.options
    if problem.n and math.isfinite(problem.first.values[0]):
        shorten_lengths(jacobians, cost.linearised(problem.first.x), problem.first.x)
    sample = first_sample(jacobians, options.tolerance)
    iterate = fresh_iterate(oracle, model, sample, options.initial_constr_penalty, sample.values[0])
    history.note(iterate._replace(radius=WIDE))
