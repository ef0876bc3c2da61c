"""The arguments that have one entry for each variable: `x0`, `bounds` and difference steps."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from .._arrays import Vector, largest

HUGE = sys.float_info.max
NO_LIMIT = HUGE / 2  # beyond this a limit stands for infinity: the width between two would overflow


def real_array(value: Any, name: str) -> Vector:
    """A C-ordered float64 copy of `value`, or an error that names it."""
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O" and any(item is None for item in array.flat):
            raise TypeError("found None")
        if array.dtype.kind != "c":
            return array.astype(float, order="C")
    except (TypeError, ValueError) as error:
        raise type(error)(f"{name} must hold real numbers: {error}") from None
    # Where complex arithmetic fails, NaN spills into the imaginary part; that is a failed point.
    is_complex = (array.imag != 0) & np.isfinite(array.real)
    if is_complex.any():
        raise ValueError(
            f"{name} must hold real numbers, not complex ones such as {array[is_complex][0]}."
        )
    return array.real.astype(float, order="C")


def spread(values: Any, size: int, name: str) -> Any:
    """`values` with `size` entries, from one entry or from that many."""
    if values.shape == (size,):
        return values
    if values.size == 1:
        return values.repeat(size)
    if values.size != size or size not in values.shape:
        raise ValueError(f"{name} has shape {values.shape}, but must have shape ({size},) or (1,).")
    return values.ravel()


def read_x0(x0: Any, name: str = "`x0`") -> Vector:
    x = real_array(x0, name)
    x = x if x.ndim else x.reshape(1)
    if x.ndim != 1 or not x.size:
        raise ValueError(f"{name} must have one dimension and not be empty; got shape {x.shape}.")
    if not math.isfinite(largest(x)):
        raise ValueError(f"{name} must be finite, but holds NaN or infinity.")
    return x


def read_steps(steps: Any, n: int, name: str) -> Vector | None:
    if steps is None:
        return None
    sizes = abs(spread(real_array(steps, name), n, name))
    if not (np.isfinite(sizes) & (sizes > 0)).all():
        raise ValueError(f"{name} must be finite and not zero.")
    return sizes


def read_bounds(bounds: Any, n: int, names: list[str] | None = None) -> tuple[Vector, Vector]:
    """The lower and upper bound of each variable, infinite where there is none."""
    if bounds is None:
        return (lower := np.zeros(n) - np.inf), -lower
    sides = (bounds.lb, bounds.ub) if isinstance(bounds, Bounds) else _sides_of_pairs(bounds)
    lower, upper = (real_array(side, "`bounds`") for side in sides)
    if not {lower.size, upper.size} <= {1, n}:
        raise ValueError(
            "The number of bounds is not compatible with the length of `x0`. "
            f"`bounds` has shape {lower.shape} and `x0` has shape ({n},)."
        )
    lower, upper = spread(lower, n, "`bounds`"), spread(upper, n, "`bounds`")
    # To SLSQP, NaN is no bound: it is what None becomes in an array of floats.
    return read_limits(np.fmax(lower, -np.inf), np.fmin(upper, np.inf), "`bounds`", names)


def reusable(given: Any) -> Any:
    """An argument in a form that can be read more than once, which `zip(low, high)` cannot."""
    return list(given) if isinstance(given, Iterator) else given


def read_limits(
    lower: Vector, upper: Vector, name: str, names: list[str] | None
) -> tuple[Vector, Vector]:
    """Check the limits, and in place make those infinite that stand for infinity."""
    sound = np.maximum(lower, -HUGE) <= np.minimum(upper, HUGE)
    if np.count_nonzero(sound) < len(sound):
        i = int(sound.argmin())
        fault = "A limit is NaN, or infinite on the wrong side."
        if lower[i] > upper[i]:
            fault = "An upper bound is less than the corresponding lower bound."
        entry = f"Entry {i} of {name}" + (f", {names[i]!r}," if names else "")
        raise ValueError(f"{fault} {entry} has lb = {lower[i]} and ub = {upper[i]}.")
    lower[lower < -NO_LIMIT] = -np.inf
    upper[upper > NO_LIMIT] = np.inf
    return lower, upper


def _number(value: Any) -> Any:
    return value if type(value) in (float, int) else np.asarray(value).item()


def _sides_of_pairs(bounds: Any) -> tuple[list[Any], list[Any]]:
    if not np.iterable(bounds):
        raise TypeError(f"`bounds` must be a `Bounds` or (low, high) pairs, not {bounds!r}.")
    lower, upper = [], []
    for i, pair in enumerate(bounds):
        try:
            low, high = pair
            lower.append(-np.inf if low is None else _number(low))
            upper.append(np.inf if high is None else _number(high))
        except (TypeError, ValueError) as error:
            message = f"Entry {i} of `bounds` must be a (low, high) pair, not {pair!r}."
            raise type(error)(message) from None
    return lower, upper
