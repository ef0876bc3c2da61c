"""Where the solves start."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from .._arguments.variables import read_bounds, read_x0, real_array
from .._arrays import Vector

# On a side without a bound, the starts reach from 1 to this many times max(1, |x0|): the user's
# sizes are only a hint at where the minima lie.
MOST_REACH = 10.0
NO_BOUND = 1e6  # in the same unit; a bound beyond this only stands for infinity


class Starts(NamedTuple):
    """All are within the bounds."""

    total: int
    first: Vector  # the user's `x0`
    points: Iterator[Vector]  # that and the further ones, which are made as they are needed


def read_starts(starts: Any, x0: Any, bounds: Any) -> Starts:
    x0 = read_x0(x0)
    lower, upper = read_bounds(bounds, len(x0))
    x0 = x0.clip(lower, upper)
    if isinstance(starts, Integral) and not isinstance(starts, bool) and int(starts) >= 1:
        return Starts(int(starts), x0, chain([x0], _spread(x0, lower, upper)))
    further = real_array(starts, "`starts`")
    if further.ndim != 2 or further.shape[1] != len(x0) or not np.isfinite(further).all():
        found = f"of shape {further.shape}" if further.ndim else repr(starts)
        raise ValueError(
            "`starts` must be a positive integer, or a finite array with one start in each "
            f"row, of shape (k, {len(x0)}); this one is {found}."
        )
    return Starts(1 + len(further), x0, chain([x0], further.clip(lower, upper)))


def _spread(x0: Vector, lower: Vector, upper: Vector) -> Iterator[Vector]:
    size = np.maximum(abs(x0), 1.0)
    for shares in _latin_hypercubes(1 + len(x0)):
        reach = size * MOST_REACH ** shares[0]
        low = np.where(x0 - lower <= NO_BOUND * size, lower, x0 - reach)
        high = np.where(upper - x0 <= NO_BOUND * size, upper, x0 + reach)
        yield (low + shares[1:] * (high - low)).clip(lower, upper)


def _latin_hypercubes(n: int) -> Iterator[Vector]:
    """Points in the unit cube. Of the first 2^k, each axis has one in each of 2^k slices."""
    random = np.random.default_rng(0)  # the same points each time
    points = random.random((1, n))
    yield points[0]
    while True:
        slices = 2 * len(points)
        empty = (points * slices).astype(int) ^ 1  # the other half of each point's old slice
        new = (random.permuted(empty, axis=0) + random.random(points.shape)) / slices
        yield from new
        points = np.vstack((points, new))
