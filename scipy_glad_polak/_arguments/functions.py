"""The user's functions behind one interface, which copies, counts and checks shapes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import HessianUpdateStrategy
from scipy.sparse.linalg import LinearOperator

from .._arrays import Matrix, Vector, dense
from .matrices import real_matrix
from .options import SCHEMES
from .pair import Pair
from .points import Points
from .variables import real_array

_PLAIN = (float, np.float64)


def unmasked(returned: Any) -> Any:
    """A masked entry marks a failure, as NaN does. NumPy would give the number behind the mask."""
    if isinstance(returned, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(returned), np.nan, returned.data)
    if isinstance(returned, (list, tuple)):
        return [item if type(item) in _PLAIN else unmasked(item) for item in returned]
    return returned


def as_values(returned: Any, name: str, size: int | None) -> Any:
    """What a function returned, as a number if `size` is 1, and else as a new flat array."""
    kind = type(returned)
    if kind in _PLAIN and size == 1:
        return returned
    if kind is np.ndarray and returned.shape == (size,) and returned.dtype.kind == "f":
        return float(returned.item()) if size == 1 else returned.astype(float)
    values = real_array(unmasked(returned), f"The value of {name}")
    if size is not None and values.size != size:
        wanted = "a scalar" if size == 1 else f"shape ({size},), as it did at `x0`"
        raise ValueError(f"{name} returned shape {values.shape}, but must return {wanted}.")
    return values.item() if size == 1 else values.ravel()


def _as_matrix(returned: Any, name: str, shape: tuple[int, int]) -> Matrix:
    if type(returned) is np.ndarray and returned.dtype.kind in "fi":
        matrix = returned.astype(float, "C")
    else:
        matrix = real_matrix(unmasked(returned), f"The value of {name}")
    if matrix.shape == shape:
        return matrix
    if shape[0] == 1 and matrix.shape == shape[1:]:
        return matrix[None]
    # With one row or one column, the meaning of a flat array is beyond doubt.
    if matrix.ndim < 2 and matrix.size == shape[0] * shape[1] and (1 in shape or not matrix.size):
        return matrix.reshape(shape)
    raise ValueError(f"{name} returned shape {matrix.shape}, but must return shape {shape}.")


class Function:
    """The objective or one constraint: a vector of `size` rows, with its derivatives."""

    # How to difference it, when there is no `jac`.
    scheme: str | None = None
    rel_step: Vector | None = None
    least_rel_step: Vector | None = None
    sparsity: Matrix = None
    first_value: Vector
    # The constant Jacobian of a linear constraint.
    matrix: Matrix = None
    # Shared by all the functions of a problem. Each call tests it inline, which saves time.
    points: Points

    def __init__(self, label: str, fun: Any, jac: Any, hess: Any, args: tuple[Any, ...]) -> None:
        self.label = label
        if not callable(fun):
            raise TypeError(f"{self.name('fun')} must be callable, not {fun!r}.")
        self.fun: Callable[..., Any] = fun
        self.args = args
        if jac is True:
            self.fun = self._pair = Pair(fun, self.name("fun"))
            jac = self._derivative_of_pair
        self.jac = self._derivative("jac", jac)
        self.hess = self._derivative("hess", hess)
        if isinstance(jac, str) and jac != "2-point":
            self.scheme = jac
        self.fun_name, self.jac_name = self.name("fun"), self.name("jac")
        self.hess_name = self.name("hess")
        self.size = 1
        self.nfev = self.njev = self.nhev = 0

    def name(self, part: str) -> str:
        return f"`{part}` of {self.label}"

    def _derivative(self, part: str, given: Any) -> Callable[..., Any] | None:
        if callable(given):
            return given
        if given is None or given is False or isinstance(given, HessianUpdateStrategy):
            return None
        if isinstance(given, str) and given in SCHEMES:
            return None
        raise ValueError(f"{self.name(part)} must be callable or one of {SCHEMES}, not {given!r}.")

    def _derivative_of_pair(self, x: Vector, *args: Any) -> Any:
        if self._pair.point != x.tobytes():
            self.value(x)
        return self._pair.derivative

    def value(self, x: Vector) -> Any:
        if (point := x.tobytes()) != self.points.last:
            self.points.move_to(point)
        self.nfev += 1
        return as_values(self.fun(x.copy(), *self.args), self.fun_name, self.size)

    def jacobian(self, x: Vector) -> Matrix:
        assert self.jac is not None
        if (point := x.tobytes()) != self.points.last:
            self.points.move_to(point)
        self.njev += 1
        return _as_matrix(self.jac(x.copy(), *self.args), self.jac_name, (self.size, len(x)))

    def hessian(self, x: Vector, weights: Vector) -> Matrix:
        """The rows' Hessians, weighted and summed: dense, sparse or an operator."""
        assert self.hess is not None
        if (point := x.tobytes()) != self.points.last:
            self.points.move_to(point)
        self.nhev += 1
        return self.as_hessian(self.hess(x.copy(), weights.copy()), len(x))

    def as_hessian(self, returned: Any, n: int) -> Matrix:
        if type(returned) is np.ndarray or not isinstance(returned, LinearOperator):
            return _as_matrix(returned, self.hess_name, (n, n))
        if returned.shape != (n, n):
            raise ValueError(
                f"{self.hess_name} returned shape {returned.shape}, but must return shape {(n, n)}."
            )
        if np.dtype(returned.dtype).kind != "c":
            return returned
        name = f"The value of {self.hess_name}"
        return LinearOperator((n, n), lambda p: real_array(returned.matvec(p), name), dtype=float)


class Objective(Function):
    """The function to minimise."""

    def __init__(self, fun: Any, jac: Any, hess: Any, hessp: Any, args: Any) -> None:
        super().__init__("", fun, jac, hess, args if isinstance(args, tuple) else (args,))
        if hessp is not None and not callable(hessp):
            raise ValueError(f"`hessp` must be callable, not {hessp!r}.")
        self.hessp = hessp if self.hess is None else None
        if self.hess is None:
            self.hess = hessp

    def name(self, part: str) -> str:
        return f"`{part}`"

    def measure(self, x0: Vector) -> None:
        """Make the first call."""
        self.first_value = self.value(x0)

    def jacobian(self, x: Vector) -> Matrix:
        """The gradient, always as a dense 1 x n array."""
        assert self.jac is not None
        if (point := x.tobytes()) != self.points.last:
            self.points.move_to(point)
        self.njev += 1
        gradient = self.jac(x.copy(), *self.args)
        shape = getattr(gradient, "shape", None)
        if shape == x.shape and type(gradient) is np.ndarray and gradient.dtype.kind == "f":
            return gradient.astype(float)[None]
        if shape == (len(x), 1):  # SLSQP takes a column, too
            return dense(_as_matrix(gradient, "`jac`", shape)).reshape(1, -1)
        return dense(_as_matrix(gradient, "`jac`", (1, len(x))))

    def hessian(self, x: Vector, weights: Vector) -> Matrix:
        assert self.hess is not None
        n, weight, hessp = len(x), weights.item(), self.hessp
        if hessp is None:
            if (point := x.tobytes()) != self.points.last:
                self.points.move_to(point)
            self.nhev += 1
            hessian = self.as_hessian(self.hess(x.copy(), *self.args), n)
            return hessian if weight == 1 else hessian * weight

        def product(p: Vector) -> Vector:
            if (point := x.tobytes()) != self.points.last:
                self.points.move_to(point)
            self.nhev += 1
            returned = hessp(x.copy(), p.flatten(), *self.args)
            image = real_array(unmasked(returned), "The value of `hessp`")
            if image.size != n:
                raise ValueError(f"`hessp` returned shape {image.shape}, but must return ({n},).")
            return weight * image.ravel()

        return LinearOperator((n, n), product, dtype=float)
