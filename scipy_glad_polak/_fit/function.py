"""The user's residuals and their Jacobian, with their shapes checked."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._arguments.functions import Objective, as_values, unmasked
from .._arguments.matrices import real_matrix
from .._arrays import Matrix, Vector, refuse_if_too_large

COMPLEX = (
    "The residuals of `fun` must hold real numbers, not complex ones. Stack their parts, as in "
    "`np.concatenate([r.real, r.imag])`, which gives the same sum of squares."
)


@dataclass(frozen=True)
class WithArguments:
    """A function of x alone, which workers can be sent."""

    function: Callable[..., Any]
    args: tuple[Any, ...]
    kwargs: dict[str, Any]

    def __call__(self, x: Vector) -> Any:
        return self.function(x, *self.args, **self.kwargs)


class Source(NamedTuple):
    """The residuals, and where their Jacobian comes from: `least_squares`' arguments, checked."""

    fun: WithArguments
    jac: WithArguments | str
    diff_step: Vector | None
    sparsity: Matrix


class Residuals(Objective):
    """An objective that returns a vector, to which the problem applies the loss."""

    def __init__(self, source: Source) -> None:
        super().__init__(source.fun, source.jac, None, None, ())
        self.least_rel_step = source.diff_step
        self.sparsity = source.sparsity

    def measure(self, x0: Vector) -> None:
        self.nfev += 1
        returned = self.fun(x0.copy())
        if np.iscomplexobj(returned):  # the imaginary parts may be zero only here
            self.fun, returned = partial(_of_real_x, self.fun), _unless_complex(returned)
        if np.ndim(returned) > 1:
            raise ValueError(
                f"`fun` returned shape {np.shape(returned)}, but must return a flat array of "
                "residuals. Apply `ravel` to it."
            )
        self.first_value = np.atleast_1d(as_values(returned, "`fun`", None))
        self.size = len(self.first_value)
        if not self.size:
            raise ValueError("`fun` returned no residuals.")
        shape = self.size, len(x0)
        if self.sparsity is not None and self.sparsity.shape != shape:
            raise ValueError(
                f"`jac_sparsity` has shape {self.sparsity.shape}, but must have shape {shape}."
            )
        if self.jac is None and self.sparsity is None:
            refuse_if_too_large(*shape, "Differencing `fun`", "Pass `jac_sparsity`, or a `jac`.")

    def jacobian(self, x: Vector) -> Matrix:
        """As a dense or a CSR array."""
        assert self.jac is not None
        if (point := x.tobytes()) != self.points.last:
            self.points.move_to(point)
        self.njev += 1
        returned, shape = self.jac(x.copy()), (self.size, len(x))
        if isinstance(returned, LinearOperator) and returned.shape == shape:
            instead = "Return a sparse array instead."
            refuse_if_too_large(max(shape), shape[1], "A `LinearOperator` from `jac`", instead)
            returned = returned.matmat(np.eye(shape[1]))
        if not isinstance(returned, LinearOperator):
            returned = real_matrix(unmasked(returned), "The value of `jac`")
        if returned.shape == shape:
            return returned
        if returned.ndim < 2 and min(shape) == 1 and returned.size == max(shape):
            return returned.reshape(shape)
        raise ValueError(f"`jac` returned shape {returned.shape}, but must return shape {shape}.")


def _unless_complex(residuals: Any) -> Any:
    if np.any((np.imag(residuals) != 0) & np.isfinite(residuals)):
        raise ValueError(COMPLEX)
    return residuals


def _of_real_x(fun: Callable[..., Any], x: Vector) -> Any:
    """A complex step must give complex residuals."""
    return fun(x) if np.iscomplexobj(x) else _unless_complex(fun(x))
