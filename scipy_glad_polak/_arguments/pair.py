"""`jac=True`: one function that returns its value and its derivative together."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from .._arrays import Vector


class Pair:
    """Returns the value, and keeps the derivative of the latest call."""

    def __init__(self, both: Callable[..., Any], name: str) -> None:
        self.both, self.name = both, name
        self.point: bytes | None = None
        self.derivative: Any = None

    def __call__(self, x: Vector, *args: Any) -> Any:
        point = x.tobytes()  # before the call, which may overwrite x
        returned = self.both(x, *args)
        if not isinstance(returned, (tuple, list)) or len(returned) < 2:
            raise TypeError(
                f"With `jac=True`, {self.name} must return a pair (value, derivative), "
                f"but it returned {returned!r:.80}."
            )
        derivative = returned[1]
        if isinstance(derivative, np.ndarray) or sparse.issparse(derivative):
            derivative = derivative.copy()  # another function may write to the same buffer
        self.point, self.derivative = point, derivative
        return returned[0]

    def __reduce__(self) -> tuple[Any, ...]:
        return Pair, (self.both, self.name)  # workers have no use for the derivative


def with_own_cache(fun: Any, jac: Any) -> tuple[Any, Any]:
    """`fun` and `jac` for one of several solves.

    Given `jac=True`, `minimize` puts both behind one cache, which threads must not share.
    """
    if type(fun).__name__ != "MemoizeJac" or not callable(jac):
        return fun, jac
    fresh = type(fun)(fun.fun)
    return fresh, getattr(fresh, jac.__name__)
