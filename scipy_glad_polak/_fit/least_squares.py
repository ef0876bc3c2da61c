"""The entry point for residuals."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arguments.callback import Callback, read_callback
from .._arguments.constraints import listed
from .._arguments.options import Options, read_options
from .._arguments.quantities import read_quantities
from .._arguments.variables import reusable
from .._checkpoint.solves import with_checkpoint_in_place
from .._intervals.estimate import USUAL_LEVEL
from .._intervals.search import add_quantities
from .._posing import on_problem
from .._result.interruption import attach_result, attached_result
from .._result.resume import resumed
from .._starts.points import read_starts
from .._starts.search import solve_from_starts
from . import arguments
from .data import Curve
from .fields import as_fit
from .given import Fit
from .loss import Loss
from .result import FitResult
from .solve import solve_fit
from .statistics import estimate_of, scaled_covariance


def least_squares(
    fun: Callable[..., Any],
    x0: ArrayLike,
    jac: Any = "2-point",
    bounds: Any = (-np.inf, np.inf),
    method: str = "trf",
    ftol: float | None = 1e-8,
    xtol: float | None = 1e-8,
    gtol: float | None = 1e-8,
    x_scale: Any = None,
    loss: Any = "linear",
    f_scale: float = 1.0,
    diff_step: Any = None,
    tr_solver: str | None = None,
    tr_options: dict[str, Any] | None = None,
    jac_sparsity: Any = None,
    max_nfev: int | None = None,
    verbose: int = 0,
    args: Any = (),
    kwargs: dict[str, Any] | None = None,
    callback: Callable[..., Any] | None = None,
    workers: Any = None,
    *,
    constraints: Any = (),
    starts: Any = None,
    variable_names: Any = None,
    intervals: float | None = None,
    derived: Any = None,
    maxtime: float | None = None,
    maxpoints: int | None = None,
    checkpoint: Any = None,
    warm_start: Any = None,
    autodiff: str | None = None,
) -> FitResult:
    """Minimise half a sum of squared residuals under bounds and constraints.

    It takes the arguments of `scipy.optimize.least_squares`, and runs `glad_polak`'s method.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args, **kwargs)`` gives the residuals as a flat array.
    x0 : array_like
        The start. It must lie within the bounds, but may break the constraints.
    jac : {"2-point", "3-point", "cs"} or callable
        How to difference `fun`, or its Jacobian as a dense array, a sparse one or an operator.
    bounds : (lb, ub) or Bounds
        `fun` is called only strictly inside them. Equal bounds fix a parameter.
    method, x_scale, tr_solver, tr_options
        Accepted and ignored, as they tune SciPy's own algorithms.
    ftol, xtol, gtol : float or None
        The tightest of those that you change becomes the one tolerance.
    loss : {"linear", "soft_l1", "huber", "cauchy", "arctan"} or callable
        A function of each squared residual, which can limit the pull of outliers.
    f_scale : float
        The size of residual at which a robust loss sets in.
    diff_step : float or array_like, optional
        The least difference step, relative to each parameter. Otherwise steps are measured.
    jac_sparsity : array_like or sparse array, optional
        Which residuals depend on which parameters, to save calls when differencing.
    max_nfev : int, optional
        The limit on ``nfev``, which leaves out the calls for differences. For n parameters the
        default is 200 (n + 1), and at most 2,000.
    verbose : {0, 1, 2}
        1 prints a summary, and 2 also a line for each iteration.
    args, kwargs
        Passed on to `fun` and `jac`, but not to the constraints.
    callback : callable, optional
        Takes x, or ``intermediate_result``, after each iteration. `StopIteration` ends the fit.
    workers : int or map-like callable, optional
        Spreads the differences, or the fits of `starts`, over processes.
    constraints : constraint or sequence of constraints, optional
        In any form that `glad_polak` takes.
    starts : int or array_like, optional
        Fits from `x0` and from ``starts - 1`` well-spread points, or from the rows of this array.
        The result is the best fit, and its ``minima`` lists the distinct minima.
    variable_names : sequence of str, optional
        For messages, warnings, ``intervals`` and ``report()``.
    intervals : float, optional
        A level such as 0.95. It adds ``intervals``: each parameter's least and greatest value
        among the fits that are not significantly worse, under all bounds and constraints.
    derived : dict, optional
        Functions of the array of parameters, by name. It adds ``derived``, with the value and the
        standard error of each, and they get intervals too.
    maxtime, maxpoints, checkpoint, warm_start, autodiff
        As the options of `glad_polak`.

    Returns
    -------
    FitResult
        With SciPy's fields, and ``multipliers``, ``v``, ``conflicts``, ``cov`` and ``stderr``.
        ``status`` is 1 for success, 0 at a limit, -1 for an infeasible or stalled fit, and -2 if
        the callback stopped it. ``cov`` is scaled by the residuals' variance.

    Examples
    --------
    Three measured angles of a triangle, which must add up to 180 degrees:

    >>> from scipy.optimize import LinearConstraint
    >>> from scipy_glad_polak import least_squares
    >>> triangle = LinearConstraint([1, 1, 1], 180, 180)
    >>> fit = least_squares(lambda x: x - [61, 72, 50], [60, 60, 60], constraints=triangle)
    >>> fit.x.round(6), fit.stderr.round(3)
    (array([60., 71., 49.]), array([1.414, 1.414, 1.414]))
    """
    start = arguments.read_start(x0, "`x0`")
    arguments.check_choice("method", method, "trf", "dogbox", "lm")
    arguments.check_choice("tr_solver", tr_solver, None, "exact", "lsmr")
    arguments.check_choice("verbose", verbose, 0, 1, 2)
    arguments.check_x_scale(x_scale, len(start))
    residuals = arguments.with_arguments(fun, "fun", args, kwargs)
    fit = Fit(
        arguments.read_source(jac, residuals, diff_step, jac_sparsity, len(start)),
        Loss(loss, f_scale),
        start,
        arguments.bounds_around(start, bounds),
        listed(constraints),
        fun if isinstance(fun, Curve) else None,
    )
    limit = arguments.read_limit(max_nfev, len(start))
    options = read_options(
        {
            "tol": arguments.read_tolerance(ftol=ftol, xtol=xtol, gtol=gtol),
            "maxfev": limit,
            "maxiter": None if max_nfev is None else max(limit, Options().maxiter),
            "verbose": verbose if starts is not None or verbose == 2 else 0,
            "workers": workers,
            "variable_names": reusable(variable_names),
            "starts": starts,
            "intervals": intervals,
            "derived": derived,
            "maxtime": maxtime,
            "maxpoints": maxpoints,
            "checkpoint": checkpoint,
            "warm_start": warm_start,
            "autodiff": autodiff,
        }
    )
    quantities, deadline = read_quantities(options, len(start)), time.time() + options.maxtime
    options = with_checkpoint_in_place(options)
    result = _fitted(fit, read_callback(callback), options, has_own_limit=max_nfev is not None)
    if quantities:
        if max_nfev is None:  # the default limit is for the fit alone
            options = options._replace(maxfev=math.inf)
        estimate = estimate_of(result, options.intervals or USUAL_LEVEL)
        covariance = scaled_covariance(result)
        add_quantities(result, quantities, estimate, covariance, fit, options, deadline)
    if verbose and starts is None:
        print(
            f"{result.message}\nCost {result.cost:.10g} and optimality {result.optimality:.2e}, "
            f"after {result.nit} iterations and {result.npoints} points."
        )
    return result


def _fitted(
    fit: Fit, listener: Callback | None, options: Options, has_own_limit: bool
) -> FitResult:
    start = fit.x0
    if options.warm_start is not None:
        start, options = resumed(start, options)
    solve_one = partial(on_problem, fit, start, partial(solve_fit, fit, listener))
    try:
        if options.starts is None:
            return as_fit(solve_one(start, options))
        points = read_starts(options.starts, start, fit.bounds)
        if not has_own_limit:
            options = options._replace(maxfev=options.maxfev * points.total)
        if options.maxfev <= points.total:
            raise ValueError(
                f"`max_nfev` is split among the {points.total} `starts`, so it must be more."
            )
        leave_at = None if options.autodiff else fit.call_fun
        return as_fit(solve_from_starts(solve_one, points, options, leave_at, listener is not None))
    except BaseException as error:
        attach_result(error, lambda error: as_fit(attached_result(error, len(start))))
        raise
