"""`autodiff="jax"`: the arguments of `minimize`, with the missing derivatives filled in."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import HessianUpdateStrategy, NonlinearConstraint

from .._arguments.constraints import listed
from .._arguments.variables import read_bounds, read_x0
from .._arrays import Vector, irregular
from .extras import require

# How far, relative to a variable's size, the point that is probed lies from the start.
PROBE_DISTANCE = 1e-3


class Arguments(NamedTuple):
    """Replacements for the arguments of the same names."""

    fun: Any
    args: tuple[Any, ...]
    jac: Any
    hess: Any
    hessp: Any
    constraints: list[Any]


@contextmanager
def jax_derivatives(
    fun: Any, x0: Any, args: Any, jac: Any, hess: Any, hessp: Any, bounds: Any, constraints: Any
) -> Iterator[Arguments]:
    """Fill in the derivatives, which may be called inside the `with` block.

    What is malformed is passed on, for the solver to report.
    """
    require("jax", "asdex", extra="jax", note=" (Python 3.11 or later)")
    from .jax_compile import double_precision

    with double_precision():
        yield _completed(fun, x0, args, jac, hess, hessp, bounds, constraints)


def _completed(
    fun: Any, x0: Any, args: Any, jac: Any, hess: Any, hessp: Any, bounds: Any, constraints: Any
) -> Arguments:
    x = _generic_point(x0, bounds)
    args = args if isinstance(args, tuple) else (args,)
    # Given `jac=True`, `minimize` wraps the function in a cache that JAX cannot trace.
    pair = fun.fun if type(fun).__name__ == "MemoizeJac" else None
    fun, jac, hess, hessp, pair = (
        _with_args(given, args) for given in (fun, jac, hess, hessp, pair)
    )
    second = hessp if hessp is not None and _is_missing_hessian(hess) else hess
    if pair is None:
        fun, jac, completed = _complete("`fun`", x, fun, jac, second)
    else:
        completed = _complete("`fun`", x, pair, True, second)[2]
    if completed is not second:
        hess = partial(_with_unit_weight, completed)
    constraints = [_constraint(given, i, x) for i, given in enumerate(listed(constraints))]
    return Arguments(fun, (), jac, hess, hessp, constraints)


def _with_unit_weight(hessian: Any, x: Vector) -> Any:
    return hessian(x, np.ones(1))


def _generic_point(x0: Any, bounds: Any) -> Vector:
    """A point near the start and inside the bounds, free of the zeros and ties of most starts."""
    start = read_x0(x0)
    lower, upper = read_bounds(bounds, len(start))
    start = start.clip(lower, upper)
    distance = PROBE_DISTANCE * np.where(start == 0, 1.0, abs(start))
    room = np.where(start < upper, upper - start, lower - start)
    return start + abs(irregular(len(start))) * room.clip(-distance, distance)


def _with_args(given: Any, args: tuple[Any, ...]) -> Any:
    return (lambda *leading: given(*leading, *args)) if args and callable(given) else given


def _is_missing_jacobian(jac: Any) -> bool:
    """A `NonlinearConstraint` that was given no `jac` holds "2-point"."""
    return jac is None or jac is False or (isinstance(jac, str) and jac == "2-point")


def _is_missing_hessian(hess: Any) -> bool:
    """A `NonlinearConstraint` that was given no `hess` holds a `BFGS`."""
    return hess is None or hess is False or isinstance(hess, HessianUpdateStrategy)


def _complete(name: str, x: Vector, fun: Any, jac: Any, hess: Any) -> tuple[Any, Any, Any]:
    """`fun`, `jac` and `hess`. A Hessian from JAX takes x and the weights of the rows."""
    from .jax_derivatives import Traced

    needs_jac = _is_missing_jacobian(jac)
    # Whoever names a difference scheme for `jac` wants the function to be left alone.
    needs_hess = _is_missing_hessian(hess) and (needs_jac or jac is True or callable(jac))
    if not callable(fun) or not (needs_jac or needs_hess):
        return fun, jac, hess
    if jac is True:
        return fun, jac, Traced(name, lambda x: fun(x)[0], x).hessian()
    traced = Traced(name, fun, x)
    jac = traced.jacobian() if needs_jac else jac
    return traced.value, jac, traced.hessian() if needs_hess else hess


def _constraint(given: Any, index: int, x: Vector) -> Any:
    args: Any = ()
    if isinstance(given, NonlinearConstraint):
        constraint = copy.copy(given)
    elif isinstance(given, Mapping) and _is_well_formed(given):
        upper = 0.0 if given["type"].lower() == "eq" else np.inf
        constraint = NonlinearConstraint(given["fun"], 0.0, upper, given.get("jac"))
        args = tuple(given.get("args", ()))
    else:
        return given
    constraint.fun, constraint.jac, constraint.hess = _complete(
        f"`fun` of constraint {index}",
        x,
        _with_args(constraint.fun, args),
        _with_args(constraint.jac, args),
        constraint.hess,
    )
    return constraint


def _is_well_formed(given: Mapping[str, Any]) -> bool:
    kind = given.get("type")
    is_known = isinstance(kind, str) and kind.lower() in ("eq", "ineq")
    return is_known and "fun" in given and np.iterable(given.get("args", ()))
