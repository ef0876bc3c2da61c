"""The derivatives of one function from `torch.func`, as dense arrays, sparse arrays or products."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from typing import Any

import numpy as np
import torch
from scipy.sparse.linalg import LinearOperator

from .._arrays import Matrix, Vector
from .failures import first_line, runs
from .torch_tensors import BATCH, Function, matrix_of, on_tensors, stacked, to_array, to_tensor

# A Hessian matrix needs a pass for each variable. Beyond this, products cost less.
MOST_HESSIAN_MATRIX = 2000

IN_DOUBLE = (
    "It must work in float64: use `copy.deepcopy(module).double()` in place of a module, and make "
    "tensors with `dtype=torch.float64`."
)
IN_TORCH = (
    "Write it with `torch`, its data included, and join values with `torch.stack`, not `float` or "
    '`torch.tensor`. Or pass its `jac` and `hess="2-point"`.'
)
WITHOUT_HESSIAN = 'Pass its `hess`, or `hess="2-point"` to do without.'


class Taped:
    """A function of the user's, whose operations PyTorch records anew at each point.

    So it may branch on its values, and it is called only at the points that the solver asks for.
    """

    def __init__(self, name: str, fun: Function, start: Callable[[], Vector]) -> None:
        self.name, self.fun, self._start = name, fun, start
        self._has_worked: set[str] = set()
        self._is_recorded = False  # whether a value has been seen to depend on x
        self._constant: Vector | None = None  # until then, the first finite value

    def value(self, x: Vector) -> Vector:
        with self._explained("value", x):
            if self._is_recorded:
                values = self._values(to_tensor(x))
            else:
                values = torch.func.vjp(self._watched, to_tensor(x), has_aux=True)[2]
        if values.is_floating_point() and values.dtype != torch.float64:
            raise TypeError(f"{self.name} returned {values.dtype}. {IN_DOUBLE}")
        array = to_array(values)
        if not self._is_recorded and np.isfinite(array).all():
            # PyTorch takes what went through `float` or `torch.tensor` for a constant.
            if self._constant is not None and not np.array_equal(array, self._constant):
                raise TypeError(f"{self.name} changes in a way that PyTorch cannot see. {IN_TORCH}")
            self._constant = array.copy()
        return array

    def adapted(self, given: Function) -> Function:
        return partial(on_tensors, given)

    def jacobian(self) -> Function:
        return self._jacobian

    def hessian(self) -> Function | None:
        return None if self._has_one_derivative else self._hessian

    @cached_property
    def _has_one_derivative(self) -> bool:
        """`torch.func` gives zeros for the derivative of a backward that is once-differentiable."""
        with suppress(AttributeError, RuntimeError, TypeError), torch.enable_grad():
            x = to_tensor(self._start()).requires_grad_()
            rows = self._rows(x)
            weights = torch.ones_like(rows, requires_grad=True)
            return _holds_an_error(torch.autograd.grad(rows, x, weights, create_graph=True)[0])
        return False  # the solver's own calls will explain the failure

    def _values(self, x: Any) -> Any:
        return stacked(self.fun(x.clone()))  # the function may assign to its argument

    def _watched(self, x: Any) -> tuple[Any, Any]:
        values = self._values(x)
        self._is_recorded = values.requires_grad
        return x, values

    def _rows(self, x: Any) -> Any:
        return self._values(x).to(torch.float64).reshape(-1)

    def _jacobian(self, x: Vector) -> Matrix:
        with self._explained("jac", x):
            values, pull_back = torch.func.vjp(self._rows, to_tensor(x))
            m, n, name = len(values), len(x), f"The Jacobian of {self.name}"
            if m > max(n, BATCH) and not self._has_one_derivative:
                # Columns are fewer. `pull_back` is linear, so its own derivative is its transpose,
                # unless an operation has no second derivative.
                with suppress(RuntimeError):
                    push = torch.func.vjp(lambda v: pull_back(v)[0], torch.ones_like(values))[1]
                    return matrix_of(push, n, m, name).T
            return matrix_of(pull_back, m, n, name)

    def _hessian(self, x: Vector, weights: Vector) -> Matrix:
        n, gradient = len(x), torch.func.grad(lambda x: to_tensor(weights) @ self._rows(x))
        with self._explained("hess", x):
            pull_back = torch.func.vjp(gradient, to_tensor(x))[1]
            if n <= MOST_HESSIAN_MATRIX:
                return matrix_of(pull_back, n, n, f"The Hessian of {self.name}")

            def times(vector: Vector) -> Vector:
                return to_array(pull_back(to_tensor(vector.ravel()))[0])

            return LinearOperator((n, n), times, times, dtype=float)

    @contextmanager
    def _explained(self, part: str, x: Vector) -> Iterator[None]:
        """If a part fails at its first call through no fault of the function's, say what to do."""
        try:
            yield
        except (AttributeError, RuntimeError, TypeError) as error:
            if part in self._has_worked or (advice := self._advice(part, x)) is None:
                raise
            raise TypeError(f"{advice} PyTorch says: {first_line(error)}") from error
        self._has_worked.add(part)

    def _advice(self, part: str, x: Vector) -> str | None:
        if runs(self.fun, to_tensor(x)):
            instead = WITHOUT_HESSIAN if part == "hess" else IN_TORCH
            return f"PyTorch cannot differentiate {self.name}. {instead}"
        if runs(self.fun, to_tensor(x).float()):
            return f"{self.name} works only in float32. {IN_DOUBLE}"
        if runs(self.fun, np.array(x)):
            return f"{self.name} does not take a tensor. {IN_TORCH}"
        return None


def _holds_an_error(tensor: Any) -> bool:
    """Whether its graph has the node that `once_differentiable` leaves in place of a derivative."""
    seen, nodes = set(), [tensor.grad_fn]
    while nodes:
        node = nodes.pop()
        if node is not None and node not in seen:
            if node.name().endswith("::Error"):
                return True
            seen.add(node)
            nodes += [earlier for earlier, _ in node.next_functions]
    return False
