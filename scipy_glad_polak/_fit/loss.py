"""The cost of a vector of residuals, and its derivatives in each of them."""

from __future__ import annotations

import math
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from .._arguments.variables import real_array
from .._arrays import Vector
from .._problem.sample import Outer

# From the squared residuals z: rho(z) and its first two derivatives.
Rho = Callable[[Vector], Any]


def _soft_l1(z: Vector) -> Any:
    root = np.sqrt(1 + z)
    return 2 * z / (root + 1), 1 / root, -0.5 / root**3  # 2 (root - 1) would cancel for small z


def _huber(z: Vector) -> Any:
    is_outlier, root = z > 1, np.sqrt(np.maximum(z, 1.0))
    return np.where(is_outlier, 2 * root - 1, z), 1 / root, -0.5 * is_outlier / root**3


def _cauchy(z: Vector) -> Any:
    slope = 1 / (1 + z)
    return np.log1p(z), slope, -slope * slope


def _arctan(z: Vector) -> Any:
    slope = 1 / (1 + z * z)
    return np.arctan(z), slope, -2 * z * slope * slope


NAMED: dict[str, Rho | None] = {
    "linear": None,
    "soft_l1": _soft_l1,
    "huber": _huber,
    "cauchy": _cauchy,
    "arctan": _arctan,
}


class Loss:
    def __init__(self, loss: Any, f_scale: Any) -> None:
        if not (callable(loss) or (isinstance(loss, str) and loss in NAMED)):
            raise ValueError(f"`loss` must be callable or one of {tuple(NAMED)}, not {loss!r}.")
        self._rho: Rho | None = loss if callable(loss) else NAMED[loss]
        f_scale = f_scale[()] if isinstance(f_scale, np.ndarray) else f_scale
        if self._rho is not None and not (
            isinstance(f_scale, Real) and 0 < float(f_scale) < math.inf
        ):
            raise ValueError(f"`f_scale` must be a finite number > 0, not {f_scale!r}.")
        self._scale = f_scale

    def __call__(self, residuals: Vector) -> Outer:
        ones = np.ones(len(residuals))
        with np.errstate(all="ignore"):  # a trial point may overflow
            squares = float(residuals.dot(residuals))
            # A bounded loss would give infinite residuals a finite cost.
            if self._rho is None or not math.isfinite(squares):
                return Outer(squares / 2, residuals, ones, ones)
            z = (residuals / self._scale) ** 2
            rho = real_array(self._rho(z.copy()), "The value of `loss`")
            if rho.shape != (3, len(z)):
                raise ValueError(f"`loss` returned shape {rho.shape}, but must return {3, len(z)}.")
            cost = float(self._scale**2 * rho[0].sum() / 2)
            return Outer(cost, rho[1] * residuals, rho[1] + 2 * z * rho[2], abs(rho[1]))
