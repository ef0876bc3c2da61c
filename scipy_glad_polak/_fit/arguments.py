"""The arguments of `least_squares` whose form is not that of `minimize`."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds

from .._arguments.matrices import real_matrix
from .._arguments.options import DEFAULT_TOLERANCE, SCHEMES
from .._arguments.variables import read_bounds, read_steps, read_x0, real_array
from .._arrays import EPS, Vector
from .function import Source, WithArguments

TIGHTEST = 1e-12  # a tighter tolerance could only ask the constraints for more than rounding allows
LOOSEST = 1e-4  # noisy data have a cost of which the whole fit gains only a small share
# The default limit on `nfev`. It is above SciPy's, as it counts the verdict's probes too.
CALLS_PER_PARAMETER, MOST_CALLS = 200, 2000


def read_start(x0: Any, name: str) -> Vector:
    start = read_x0(x0, name)
    if np.iscomplexobj(x0):  # the imaginary parts would stay at zero unnoticed
        raise ValueError(f"{name} must be real. Fit real and imaginary parts as two parameters.")
    return start


def with_arguments(function: Any, name: str, args: Any, kwargs: Any) -> WithArguments:
    if not callable(function):
        raise TypeError(f"`{name}` must be callable, not {function!r}.")
    if not np.iterable(args):
        raise TypeError(f"`args` must be a tuple, not {args!r}.")
    if not (kwargs is None or isinstance(kwargs, Mapping)):
        raise TypeError(f"`kwargs` must be a dict, not {kwargs!r}.")
    return WithArguments(function, tuple(args), dict(kwargs or {}))


def read_source(jac: Any, fun: WithArguments, diff_step: Any, sparsity: Any, n: int) -> Source:
    steps = None
    if diff_step is not None:  # zero stands for the default
        given = real_array(diff_step, "`diff_step`")
        steps = read_steps(np.where(given == 0, EPS, given), n, "`diff_step`")
    if sparsity is not None:
        if not isinstance(sparsity, np.ndarray):  # as floats, a mask would take 8 times the room
            sparsity = real_matrix(sparsity, "`jac_sparsity`")
        sparsity = sparsity if sparse.issparse(sparsity) else np.atleast_2d(sparsity)
        sparsity = sparse.csr_array(sparse.csr_array(sparsity) != 0)
    if callable(jac):
        return Source(fun, WithArguments(jac, fun.args, fun.kwargs), steps, sparsity)
    if not (isinstance(jac, str) and jac in SCHEMES):
        raise ValueError(f"`jac` must be callable or one of {SCHEMES}, not {jac!r}.")
    return Source(fun, jac, steps, sparsity)


def read_sides(bounds: Any, n: int) -> tuple[Vector, Vector]:
    """The lower and upper bounds, from a `Bounds` or from the pair (lb, ub)."""
    if not isinstance(bounds, Bounds):
        sides = list(bounds) if np.iterable(bounds) else []
        if len(sides) != 2:
            raise ValueError(
                "`bounds` must be a `Bounds` or the pair (lb, ub). Unlike `minimize`, a fit does "
                "not take a pair for each parameter."
            )
        sides = [real_array(side, "`bounds`") for side in sides]
        for side in sides:
            if side.shape not in ((), (n,)):
                raise ValueError(
                    f"A side of `bounds` has shape {side.shape}, but must be a number or have "
                    f"shape ({n},)."
                )
        bounds = Bounds(*sides)
    return read_bounds(bounds, n)


def bounds_around(x0: Vector, bounds: Any) -> Bounds | None:
    lower, upper = read_sides(bounds, len(x0))
    if (is_outside := (x0 < lower) | (x0 > upper)).any():
        i = is_outside.argmax()
        raise ValueError(  # it begins as SciPy's does, since callers match on that
            f"Initial guess is outside of provided bounds: parameter {i} starts at {x0[i]}, "
            f"and its `bounds` are {lower[i]} and {upper[i]}."
        )
    return Bounds(lower, upper) if np.isfinite([lower, upper]).any() else None


def read_tolerance(**named: Any) -> float | None:
    """The tightest of those that were changed from the default, if any was."""
    for name, value in named.items():
        if not (value is None or (isinstance(value, Real) and float(value) >= 0)):
            raise ValueError(f"`{name}` must be None or a number >= 0, not {value!r}.")
    if not any(value is not None and value >= EPS for value in named.values()):
        raise ValueError("At least one of `ftol`, `xtol` and `gtol` must be above machine epsilon.")
    changed = [value for value in named.values() if value and value != DEFAULT_TOLERANCE]
    return min(max(min(changed), TIGHTEST), LOOSEST) if changed else None


def read_limit(max_nfev: Any, n: int) -> float:
    if max_nfev is None:
        return min(CALLS_PER_PARAMETER * (n + 1), MOST_CALLS)
    if not (isinstance(max_nfev, Real) and float(max_nfev) >= 1):
        raise ValueError(f"`max_nfev` must be None or a positive integer, not {max_nfev!r}.")
    return float(max_nfev)


def check_choice(name: str, value: Any, *choices: Any) -> None:
    if not (np.isscalar(value) or value is None) or value not in choices:
        raise ValueError(f"`{name}` must be one of {choices}, not {value!r}.")


def check_x_scale(x_scale: Any, n: int) -> None:
    """It is ignored, but a wrong one is often an argument in the wrong place."""
    if x_scale is None or (isinstance(x_scale, str) and x_scale == "jac"):
        return
    scale = real_array(x_scale, "`x_scale`")
    if scale.shape not in ((), (n,)) or not (np.isfinite(scale) & (scale > 0)).all():
        raise ValueError(f"`x_scale` must be 'jac', or one or {n} positive numbers.")
