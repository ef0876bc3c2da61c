"""Intervals and derived quantities for `minimize`, whose f is then a negative log-likelihood."""

from __future__ import annotations

import time
from collections.abc import Callable

from scipy.optimize import OptimizeResult
from scipy.special import ndtri

from .._arguments.options import Options
from .._posing import Given, on_problem
from .._problem.problem import Problem
from .._result.report import bounds_of
from .counts import LEAST_CALLS, add_counts
from .estimate import USUAL_LEVEL, Estimate

MOST_VARIABLES = 300  # for which the inverse Hessian is worth its calls


def normal_allowance(level: float) -> float:
    """z^2 / 2."""
    return float(ndtri((1 + level) / 2)) ** 2 / 2


def estimate_of(
    result: OptimizeResult,
    given: Given,
    solve: Callable[[Problem, Options], OptimizeResult],
    options: Options,
    deadline: float,
) -> Estimate:
    """It measures the inverse Hessian by one more solve, whose calls are added to the result."""
    inverse = result.get("hess_inv")
    again = options._replace(
        maxfev=options.maxfev - result.nfev - 1,
        maxpoints=options.maxpoints - result.npoints - 1,
        maxtime=max(deadline - time.time(), 0.0),
        warm_start=None if options.variant == "paper" else result,
        hess_inv=True,
        sensitivity=False,
        history=False,
        verbose=0,
        disp=False,
    )
    is_affordable = (
        len(result.x) <= MOST_VARIABLES and min(again.maxfev, again.maxpoints) >= LEAST_CALLS
    )
    if inverse is None and result.success and is_affordable:
        measured = on_problem(given, None, solve, result.x, again, "inverse Hessian")
        inverse = measured.hess_inv
        add_counts(result, measured)
    allowance = normal_allowance(options.intervals or USUAL_LEVEL)
    return Estimate(result.x, float(result.fun), allowance, *bounds_of(result), inverse)
