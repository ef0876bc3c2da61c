"""The entry point for residuals."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arguments.callback import read_callback
from .._arguments.constraints import listed
from .._arguments.options import Options, read_options
from .._arguments.variables import reusable
from .._starts.points import start_points
from .._starts.search import solve_from_starts
from . import arguments
from .fields import as_fit
from .loss import Loss
from .result import FitResult
from .solve import Fit, solve_fit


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
        For messages, warnings and ``report()``.

    Returns
    -------
    FitResult
        With SciPy's fields, and ``multipliers``, ``v``, ``conflicts`` and ``cov``. ``status`` is
        1 for success, 0 at a limit, -1 for an infeasible or stalled fit, and -2 if the callback
        stopped it. ``cov`` is the parameters' covariance, scaled by the residuals' variance.

    Examples
    --------
    Three measured angles of a triangle, which must add up to 180 degrees:

    >>> import numpy as np
    >>> from scipy.optimize import LinearConstraint
    >>> from scipy_glad_polak import least_squares
    >>> triangle = LinearConstraint([1, 1, 1], 180, 180)
    >>> fit = least_squares(lambda x: x - [61, 72, 50], [60, 60, 60], constraints=triangle)
    >>> fit.x.round(6), np.sqrt(fit.cov.diagonal()).round(3)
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
    )
    limit = arguments.read_limit(max_nfev, len(start))
    options = read_options(
        {
            "tol": arguments.read_tolerance(ftol=ftol, xtol=xtol, gtol=gtol),
            "maxfev": limit,
            "maxiter": None if max_nfev is None else max(limit, Options().maxiter),
            "verbose": 2 if verbose == 2 and starts is None else 0,
            "workers": workers,
            "variable_names": reusable(variable_names),
        }
    )
    solve_one = partial(solve_fit, fit, read_callback(callback))
    if starts is None:
        result = as_fit(solve_one(start, options))
    else:
        points = start_points(starts, start, fit.bounds)
        if max_nfev is None:
            options = options._replace(maxfev=limit * len(points))
        if options.maxfev <= len(points):
            raise ValueError(
                f"`max_nfev` is split among the {len(points)} `starts`, so it must be more."
            )
        options = options._replace(verbose=verbose)
        result = as_fit(
            solve_from_starts(solve_one, points, options, residuals, callback is not None)
        )
    if verbose and starts is None:
        print(
            f"{result.message}\nCost {result.cost:.10g} and optimality {result.optimality:.2e}, "
            f"after {result.nit} iterations and {result.npoints} points."
        )
    return result
