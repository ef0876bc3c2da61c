"""The entry point for a model and its data."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arguments.callback import signature
from .._arguments.constraints import listed
from .._arrays import Vector
from .._result.interruption import attach_result
from .arguments import read_sides, read_start
from .data import Curve, read_data
from .least_squares import least_squares
from .result import FitResult

IGNORED = ("epsfcn", "factor", "diag")  # these tune MINPACK


def curve_fit(
    f: Callable[..., Any],
    xdata: Any,
    ydata: ArrayLike,
    p0: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = (-np.inf, np.inf),
    method: str | None = None,
    jac: Any = None,
    *,
    full_output: bool = False,
    nan_policy: str | None = None,
    constraints: Any = (),
    **kwargs: Any,
) -> tuple[Any, ...]:
    """Fit a model to data under bounds and constraints, with the parameters' covariance.

    It takes the arguments of `scipy.optimize.curve_fit`, and calls our `least_squares`.

    Parameters
    ----------
    f : callable
        The model, called as ``f(xdata, *parameters)``.
    xdata, ydata : array_like
        The data. An `xdata` that is not an array, a list or a tuple goes to `f` as it is.
    p0 : array_like, optional
        The start. The default is 1 for each parameter of `f`, or a point inside the bounds.
    sigma : float or array_like, optional
        The standard deviations of `ydata`, or its covariance matrix.
    absolute_sigma : bool, default False
        Whether `sigma` is true as it stands. Otherwise it is scaled to match the residuals.
    check_finite : bool, optional
        Refuses data with NaN or infinity. It is on unless `nan_policy` is given.
    bounds : (lb, ub) or Bounds
        `f` is never called outside them. Equal bounds fix a parameter.
    method : str, optional
        Accepted and ignored.
    jac : {"2-point", "3-point", "cs"} or callable, optional
        How to difference `f`, or ``jac(xdata, *parameters)`` with a column for each parameter.
    full_output : bool, default False
        Adds ``infodict``, ``mesg`` and ``ier`` to what is returned.
    nan_policy : {None, "raise", "omit"}
        "omit" leaves out the points at which `xdata` or `ydata` is NaN.
    constraints : constraint or sequence of constraints, optional
        Functions of the array of parameters, in any form that `glad_polak` takes.
    **kwargs
        Passed to `least_squares`, such as `loss`, `max_nfev` (or `maxfev`), `starts`, `intervals`,
        `derived` and `checkpoint`.

    Returns
    -------
    popt : ndarray
        The best parameters.
    pcov : ndarray
        Their covariance along the equalities, and the limits that the data clearly push against.
        Parameters that the data do not determine have infinite entries, and a warning names them.
    infodict, mesg, ier
        With `full_output`. ``infodict`` has ``nfev``, the weighted residuals ``fvec``, and the
        ``result`` of `least_squares`.

    Raises
    ------
    RuntimeError
        If the fit does not succeed. Its attribute ``glad_polak_result`` is the `FitResult`.

    Examples
    --------
    >>> from scipy_glad_polak import curve_fit
    >>> through = {"type": "eq", "fun": lambda p: p[0] + p[1] - 3}  # the line meets (1, 3)
    >>> line = lambda x, a, b: a * x + b
    >>> popt, pcov = curve_fit(line, [0, 2, 3], [1.2, 4.8, 7.1], constraints=through)
    >>> popt.round(3), (pcov.diagonal() ** 0.5).round(3)
    (array([1.967, 1.033]), array([0.083, 0.083]))
    """
    if not callable(f):
        raise TypeError(f"`f` must be callable, not {f!r}.")
    for name in ("args", "kwargs"):
        if name in kwargs:
            raise ValueError(f"`curve_fit` takes no `{name}`. Bind them to `f` with a lambda.")
    names = _parameter_names(f)
    if p0 is None and not names:
        raise ValueError("The signature of `f` does not show its parameters, so pass `p0`.")
    start = (
        _inside(*read_sides(bounds, len(names))) if p0 is None else read_start(np.ravel(p0), "`p0`")
    )
    data = read_data(xdata, ydata, sigma, check_finite, nan_policy)
    constraints, is_bounded = listed(constraints), np.isfinite(read_sides(bounds, len(start))).any()
    # As in SciPy. A single `ydata` may stand for a whole array of that value.
    if 1 < data.y.size < len(start) and method in (None, "lm") and not (constraints or is_bounded):
        raise TypeError(
            f"The number of func parameters={len(start)} is more than the {data.y.size} points of "
            "`ydata` can determine. Add data, bounds or constraints."
        )

    settings = {name: value for name, value in kwargs.items() if name not in IGNORED}
    if limit := settings.pop("maxfev", None):  # to MINPACK, 0 is the default
        settings.setdefault("max_nfev", limit)
    if len(names) >= len(start):
        settings.setdefault("variable_names", names[: len(start)])
    is_transposed = bool(settings.pop("col_deriv", False))
    if callable(jac):
        jac = partial(data.jacobian, jac, is_transposed)
    result = least_squares(
        Curve(f, data, bool(absolute_sigma)),
        start,
        "2-point" if jac is None else jac,
        bounds,
        "trf" if method is None else method,
        constraints=constraints,
        **settings,
    )
    if not result.success:
        raise _failure(result)
    if not full_output:
        return result.x, result.cov
    information = {"nfev": result.nfev, "fvec": result.fun, "result": result}
    return result.x, result.cov, information, result.message, result.status


def _failure(result: FitResult) -> RuntimeError:
    words = "Optimal parameters not found: "
    if "`max_nfev`" in result.message:  # SciPy's words, which xarray looks for
        words += f"Number of calls to function has reached maxfev = {result.nfev}. "
    error = RuntimeError(words + result.message)
    attach_result(error, lambda error: result)
    return error


def _parameter_names(f: Callable[..., Any]) -> list[str]:
    try:
        parameters = signature(f).parameters.values()
    except (TypeError, ValueError):
        return []
    kinds = inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD
    return [parameter.name for parameter in parameters if parameter.kind in kinds][1:]


def _inside(lower: Vector, upper: Vector) -> Vector:
    """SciPy's default start: the middle of two bounds, 1 inside a single one, and else 1."""
    has_lower, has_upper = np.isfinite(lower), np.isfinite(upper)
    low, high = np.where(has_lower, lower, 0.0), np.where(has_upper, upper, 0.0)
    return np.where(has_upper, np.where(has_lower, (low + high) / 2, high - 1), low + 1)
