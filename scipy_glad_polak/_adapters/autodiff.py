"""`autodiff`: the arguments of `minimize`, with the missing derivatives filled in."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.optimize import HessianUpdateStrategy, NonlinearConstraint

from .._arguments.constraints import listed
from .._arguments.variables import read_bounds, read_x0
from .._arrays import Vector, irregular
from .extras import require

# How far, relative to a variable's size, the point that is probed lies from the start.
PROBE_DISTANCE = 1e-3

Function = Callable[..., Any]


class Arguments(NamedTuple):
    """Replacements for the arguments of the same names."""

    fun: Any
    args: tuple[Any, ...]
    jac: Any
    hess: Any
    hessp: Any
    constraints: list[Any]


class Differentiable(Protocol):
    """One function of the user's, as a library sees it. All that it gives takes NumPy arrays."""

    @property
    def value(self) -> Function: ...

    def jacobian(self) -> Function: ...

    def hessian(self) -> Function | None:
        """A function of x and of the rows' weights; None if the library cannot give it."""

    def adapted(self, given: Function) -> Function:
        """A derivative that the user wrote in the same library."""


# Takes the function's name for messages, and the function.
Library = Callable[[str, Function], Differentiable]


@contextmanager
def derivatives_from(
    library: str,
    fun: Any,
    x0: Any,
    args: Any,
    jac: Any,
    hess: Any,
    hessp: Any,
    bounds: Any,
    constraints: Any,
) -> Iterator[Arguments]:
    """Fill in the derivatives from "jax" or "torch". They may be called inside the `with` block.

    What is malformed is passed on, for the solver to report.
    """
    if library == "torch":
        require("torch", extra="torch")
        from .torch_derivatives import Taped

        taped = partial(Taped, start=partial(_within_bounds, x0, bounds))
        yield _completed(taped, fun, args, jac, hess, hessp, constraints)
        return
    require("jax", "asdex", extra="jax", note=" (Python 3.11 or later)")
    from .jax_compile import double_precision
    from .jax_derivatives import Traced

    with double_precision():
        traced = partial(Traced, x=_generic_point(x0, bounds))
        yield _completed(traced, fun, args, jac, hess, hessp, constraints)


def as_native(library: str, data: Any) -> Any:
    """Data as the library's functions take them. JAX takes NumPy's arrays as they are."""
    if library != "torch" or not isinstance(data, np.ndarray):
        return data
    require("torch", extra="torch")
    from .torch_tensors import to_tensor

    return to_tensor(data)


def _completed(
    library: Library, fun: Any, args: Any, jac: Any, hess: Any, hessp: Any, constraints: Any
) -> Arguments:
    args = args if isinstance(args, tuple) else (args,)
    # Given `jac=True`, `minimize` wraps the function in a cache that no library can see through.
    if type(fun).__name__ == "MemoizeJac":
        fun, jac = fun.fun, True
    fun, jac, hess, hessp = (_with_args(given, args) for given in (fun, jac, hess, hessp))
    if hessp is not None and _is_missing_hessian(hess):
        fun, jac, hessp = _complete(library, "`fun`", fun, jac, hessp)
    else:
        was_missing = _is_missing_hessian(hess)
        fun, jac, hess = _complete(library, "`fun`", fun, jac, hess)
        if was_missing and not _is_missing_hessian(hess):
            hess = partial(_with_unit_weight, hess)
    constraints = [_constraint(library, given, i) for i, given in enumerate(listed(constraints))]
    return Arguments(fun, (), jac, hess, hessp, constraints)


def _with_unit_weight(hessian: Any, x: Vector) -> Any:
    return hessian(x, np.ones(1))


def _within_bounds(x0: Any, bounds: Any) -> Vector:
    start = read_x0(x0)
    return start.clip(*read_bounds(bounds, len(start)))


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


def _complete(library: Library, name: str, fun: Any, jac: Any, hess: Any) -> tuple[Any, Any, Any]:
    """`fun`, `jac` and `hess`. A Hessian from the library takes x and the weights of the rows."""
    needs_jac = _is_missing_jacobian(jac)
    # Whoever names a difference scheme for `jac` wants the function to be left alone.
    needs_hess = _is_missing_hessian(hess) and (needs_jac or jac is True or callable(jac))
    if not callable(fun) or not (needs_jac or needs_hess):
        return fun, jac, hess
    if jac is True:
        first = library(name, lambda x: fun(x)[0])
        return first.adapted(fun), jac, first.hessian()
    function = library(name, fun)
    jac, hess = (function.adapted(given) if callable(given) else given for given in (jac, hess))
    jac = function.jacobian() if needs_jac else jac
    return function.value, jac, function.hessian() if needs_hess else hess


def _constraint(library: Library, given: Any, index: int) -> Any:
    args: Any = ()
    if isinstance(given, NonlinearConstraint):
        constraint = copy.copy(given)
    elif isinstance(given, Mapping) and _is_well_formed(given):
        upper = 0.0 if given["type"].lower() == "eq" else np.inf
        constraint = NonlinearConstraint(given["fun"], 0.0, upper, given.get("jac"))
        constraint.name = given.get("name")
        args = tuple(given.get("args", ()))
    else:
        return given
    constraint.fun, constraint.jac, constraint.hess = _complete(
        library,
        f"`fun` of constraint {index}",
        _with_args(constraint.fun, args),
        _with_args(constraint.jac, args),
        constraint.hess,
    )
    return constraint


def _is_well_formed(given: Mapping[str, Any]) -> bool:
    kind = given.get("type")
    is_known = isinstance(kind, str) and kind.lower() in ("eq", "ineq")
    return is_known and "fun" in given and np.iterable(given.get("args", ()))
