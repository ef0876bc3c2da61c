"""Where the solves start."""

from __future__ import annotations

from numbers import Integral
from typing import Any

import numpy as np

from .._arguments.variables import read_bounds, read_x0, real_array
from .._arrays import Vector

# On a side without a bound, the starts reach from the least to the most of these multiples of
# max(1, |x0|): the user's sizes are only a hint at where the minima lie.
LEAST_REACH, MOST_REACH = 1.0, 10.0
NO_BOUND = 1e6  # in the same unit; a bound beyond this only stands for infinity


def start_points(starts: Any, x0: Any, bounds: Any) -> Vector:
    """`x0` and the further starts, one in each row and all within the bounds."""
    x0 = read_x0(x0)
    lower, upper = read_bounds(bounds, len(x0))
    x0 = x0.clip(lower, upper)
    if isinstance(starts, Integral) and not isinstance(starts, bool) and int(starts) >= 1:
        further = _spread(int(starts) - 1, x0, lower, upper)
    else:
        further = real_array(starts, "`starts`")
        if further.ndim != 2 or further.shape[1] != len(x0) or not np.isfinite(further).all():
            found = f"of shape {further.shape}" if further.ndim else repr(starts)
            raise ValueError(
                "`starts` must be a positive integer, or a finite array with one start in each "
                f"row, of shape (k, {len(x0)}); this one is {found}."
            )
    return np.vstack([x0, further.clip(lower, upper)])


def _spread(count: int, x0: Vector, lower: Vector, upper: Vector) -> Vector:
    """A Latin hypercube: each variable has one start in each of `count` slices of its range."""
    random = np.random.default_rng(0)  # the same points each time
    slices = random.permuted(np.tile(np.arange(count), (len(x0), 1)), axis=1).T
    shares = (slices + random.random(slices.shape)) / count
    size = np.maximum(abs(x0), 1.0)
    reach = size * np.geomspace(MOST_REACH, LEAST_REACH, count)[::-1, None]
    low = np.where(x0 - lower <= NO_BOUND * size, lower, x0 - reach)
    high = np.where(upper - x0 <= NO_BOUND * size, upper, x0 + reach)
    return low + shares * (high - low)
