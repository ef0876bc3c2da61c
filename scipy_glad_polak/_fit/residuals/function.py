"""The user's residuals and their Jacobian, with their shapes checked."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..._arguments.functions import as_values, unmasked
from ..._arguments.matrices import real_matrix
from ..._arrays import Matrix, Vector, refuse_if_too_large
from .loss import Loss, Weighted


@dataclass(frozen=True)
class WithArguments:
    """A function of x alone, which workers can be sent."""

    function: Callable[..., Any]
    args: tuple[Any, ...]
    kwargs: dict[str, Any]

    def __call__(self, x: Vector) -> Any:
        return self.function(x, *self.args, **self.kwargs)


class Evaluation(NamedTuple):
    x: Vector
    residuals: Vector
    loss: Weighted


class Residuals:
    """Called, it gives the cost, and keeps the residuals behind it as `latest`."""

    def __init__(self, fun: Callable[[Vector], Any], loss: Loss) -> None:
        self.fun, self.loss = fun, loss
        self.size: int | None = None
        self.latest: Evaluation
        self.is_at_latest = True  # whether that was the last call, which a model may remember
        self.other_calls = 0  # those that the method does not count, as for differences

    def __call__(self, x: Vector) -> float:
        returned = self.fun(x.copy())
        if self.size is None and np.ndim(returned) > 1:
            raise ValueError(
                f"`fun` returned shape {np.shape(returned)}, but must return a flat array of "
                "residuals. Apply `ravel` to it."
            )
        residuals = np.atleast_1d(as_values(returned, "`fun`", self.size))
        if not len(residuals):
            raise ValueError("`fun` returned no residuals.")
        self.size, self.latest = len(residuals), Evaluation(x, residuals, self.loss(residuals))
        self.is_at_latest = True
        return self.latest.loss.cost

    def as_jacobian(self, returned: Any) -> Matrix:
        """What the user's `jac` returned, as a dense or a CSR array."""
        shape = len(self.latest.residuals), len(self.latest.x)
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
