"""The one probe of values along a line."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from .._arrays import Vector
from .._problem.sample import Sample
from .jacobians import Jacobians


def changes_along(
    jacobians: Jacobians, sample: Sample, move: Vector, stations: Iterable[float]
) -> Vector:
    """The change in each value from the sample to x + t * move, with a row for each station t.

    A jump to a code for failure is an edge of the model's domain, and gives NaN.
    """
    points = [jacobians.problem.evaluate(sample.x + t * move) if t else sample for t in stations]
    changes = np.array([point.values for point in points]) - sample.values
    return np.where(changes < jacobians.ceiling(sample, move), changes, np.nan)
