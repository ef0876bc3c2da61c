"""Where to place difference points, and how to read slopes from them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._arrays import Vector, peak

# Shares of a step to try where a function fails. Uneven, so that no point is tried twice.
SHORTER = (0.61, 0.013, 1e-4)


class Secants(NamedTuple):
    """Difference quotients over one offset for each variable."""

    slope: Vector
    offset: Vector


def first_offsets(steps: Vector, above: Vector, below: Vector) -> Iterator[Vector]:
    """An offset for each variable that leaves room for a second, and then its substitutes."""
    offset = steps
    if peak(2 * steps - above) > 0:
        steps = np.minimum(steps, np.maximum(above, below) / 2)
        offset = np.where(above >= 2 * steps, steps, -steps)
    yield offset
    other_side = np.where(offset > 0, below, above) >= 2 * steps
    yield np.where(other_side, -offset, offset / 2)
    for share in SHORTER:
        yield share * offset


def second_offsets(first: Vector, above: Vector, below: Vector) -> Iterator[Vector]:
    """The mirror of each first offset, or its double beside a bound, and then substitutes."""
    has_mirror = np.where(first > 0, below, above) >= 4 * abs(first)
    yield np.where(has_mirror, -first, 2 * first)
    yield np.where(has_mirror, 2 * first, first / 2)
    for share in SHORTER:
        yield share * first


def half_curvature(
    near_slope: Vector, near_offset: Vector, far_slope: Vector, far_offset: Vector
) -> Vector:
    """Of the parabola through both points. Its slope is near_slope - near_offset times this."""
    return (near_slope - far_slope) / (near_offset - far_offset)
