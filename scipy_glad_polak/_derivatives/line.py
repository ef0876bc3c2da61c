"""The one probe of values along a line."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from .._arrays import Vector
from .._problem.problem import Problem
from .._problem.sample import Sample


def changes_along(
    problem: Problem, sample: Sample, move: Vector, stations: Iterable[float]
) -> Vector:
    """The change in each value from the sample to x + t * move, with a row for each station t."""
    points = [problem.evaluate(sample.x + t * move) if t else sample for t in stations]
    return np.array([point.values for point in points]) - sample.values
