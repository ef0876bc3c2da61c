"""The data of `curve_fit`: checked, cleared of NaN, and weighted by their uncertainty."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky, solve_triangular

from .._arguments.functions import unmasked
from .._arguments.variables import real_array
from .._arrays import Vector, dense, rescaled

COMPLEX_DATA = (
    "`ydata` must hold real numbers, not complex ones. Stack their parts, as in "
    "`np.concatenate([y.real, y.imag])`, and let `f` return its values in the same way."
)


class Data(NamedTuple):
    x: Any
    y: Vector
    # None, a standard deviation for all points or for each, or a covariance's Cholesky factor.
    spread: Vector | None

    def residuals(self, model: Callable[..., Any], parameters: Vector) -> Any:
        values = np.asarray(unmasked(model(self.x, *parameters)))
        try:
            errors = values - self.y
        except (TypeError, ValueError):
            errors = None
        if errors is None or errors.ndim > 1:
            raise ValueError(
                f"`f` must return a flat array of numbers like `ydata`, of shape {self.y.shape}, "
                f"but it returned {values.dtype} of shape {values.shape}."
            )
        if self.spread is None:
            return errors
        if self.spread.ndim == 2:
            return solve_triangular(self.spread, errors, lower=True, check_finite=False)
        with np.errstate(over="ignore"):
            return errors / self.spread

    def jacobian(self, jac: Callable[..., Any], is_transposed: bool, parameters: Vector) -> Any:
        matrix = jac(self.x, *parameters)
        matrix = matrix if sparse.issparse(matrix) else np.asarray(matrix)
        matrix, spread = matrix.T if is_transposed else matrix, self.spread
        if spread is None or not spread.ndim:
            return matrix if spread is None else matrix / spread
        if matrix.shape == (len(spread),):
            matrix = matrix[:, None]
        if matrix.shape != (shape := (len(spread), len(parameters))):
            raise ValueError(f"`jac` returned shape {matrix.shape}, but must return shape {shape}.")
        if spread.ndim == 2:
            return solve_triangular(spread, dense(matrix), lower=True, check_finite=False)
        matrix = sparse.csr_array(matrix) if sparse.issparse(matrix) else matrix
        return rescaled(matrix, 1 / spread, np.ones(len(parameters)))


@dataclass(frozen=True)
class Curve:
    """The weighted residuals of a model, as a function of its parameters."""

    model: Callable[..., Any]
    data: Data
    is_absolute: bool  # whether `sigma` is true as it stands

    def __call__(self, parameters: Vector) -> Any:
        return self.data.residuals(self.model, parameters)


def read_data(xdata: Any, ydata: Any, sigma: Any, check_finite: Any, nan_policy: Any) -> Data:
    # These messages begin as SciPy's do, since callers match on them.
    if nan_policy == "propagate":
        raise ValueError("`nan_policy='propagate'` is not supported by this function.")
    if nan_policy not in (None, "raise", "omit"):
        raise ValueError(
            f"nan_policy must be one of {{None, 'raise', 'omit'}}, not {nan_policy!r}."
        )
    arrays = {"`ydata`": _data_array(ydata, "`ydata`")}
    if isinstance(xdata, (list, tuple, np.ndarray)):  # any other object goes to `f` as it is
        arrays["`xdata`"] = xdata = _data_array(xdata, "`xdata`")
    elif nan_policy is not None and hasattr(xdata, "__array__"):
        arrays["`xdata`"] = _data_array(xdata, "`xdata`")
    y = arrays["`ydata`"]
    for name, array in arrays.items():
        if (nan_policy is None if check_finite is None else check_finite) and not np.isfinite(
            array
        ).all():
            raise ValueError(f"{name} must not contain infs or NaNs. See `nan_policy`.")
        if nan_policy == "raise" and np.isnan(array).any():
            raise ValueError(f"The input contains nan values, in {name}.")
    spread = None if sigma is None else _read_sigma(sigma, y.size)
    if nan_policy == "omit" and any(np.isnan(array).any() for array in arrays.values()):
        xdata, y, spread = _without_nan(arrays.get("`xdata`"), y, spread)
    if not y.size:
        raise ValueError("`ydata` must not be empty.")
    return Data(xdata, y, None if spread is None else _checked(spread))


def _data_array(given: Any, name: str) -> Vector:
    """None and masked entries are NaN."""
    given = unmasked(given)
    if name == "`ydata`" and np.iscomplexobj(given) and np.any(np.imag(given)):
        raise ValueError(COMPLEX_DATA)
    if isinstance(given, list) or getattr(given, "dtype", None) == np.dtype(object):
        with suppress(TypeError, ValueError):  # `real_array` says what is wrong
            if np.asarray(given).dtype == object:
                given = np.asarray(given, float)
    return real_array(given, name)


def _read_sigma(sigma: Any, size: int) -> Vector:
    spread = real_array(sigma, "`sigma`")
    if spread.size == 1:
        return spread.reshape(())
    if spread.shape not in ((size,), (size, size)):
        raise ValueError(
            f"`sigma` has shape {spread.shape}, but must be a number or have shape ({size},) or "
            f"{size, size}."
        )
    return spread


def _without_nan(
    x: Vector | None, y: Vector, spread: Vector | None
) -> tuple[Vector, Vector, Vector | None]:
    if x is None or y.ndim != 1 or x.shape[-1:] != y.shape:
        raise ValueError(
            '`nan_policy="omit"` needs `xdata` to be an array whose last axis matches `ydata`.'
        )
    is_kept = ~(np.isnan(y) | np.isnan(x).reshape(-1, len(y)).any(axis=0))
    if spread is not None and spread.ndim:
        spread = spread[np.ix_(*[is_kept] * spread.ndim)]
    return x[..., is_kept], y[is_kept], spread


def _checked(spread: Vector) -> Vector:
    if spread.ndim < 2:
        if not (abs(spread) > 0).all():
            raise ValueError("`sigma` must not hold zero or NaN.")
        return spread
    try:
        return cholesky(spread, lower=True)
    except ValueError as error:  # `LinAlgError` is one, too
        raise ValueError("`sigma` must be finite and positive definite.") from error
