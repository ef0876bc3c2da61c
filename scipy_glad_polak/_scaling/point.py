"""A sample in the method's units."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._arrays import Matrix, Vector, largest, peak, row_peaks
from .._problem.sample import Sample
from .frame import NO_LIMIT, Frame, size_if_flat

DRIFT = 32.0  # how far a length or a constraint's size may wander before it is scaled again
DRIFT_OF_F = 1e3
VANISHED = 1e-150  # a constraint of so small a size has none to scale by


class Point(NamedTuple):
    """A step d meets the linearised rows if below <= B d <= above."""

    sample: Sample
    frame: Frame
    x: Vector
    f: float
    below: Vector  # each row's lower limit, less its value
    above: Vector  # the same for its upper limit
    overshoot: Vector  # the paper's g at the nearer limit, or |h|
    violation: float
    gradient: Any = None
    jacobian: Matrix = None  # of the constraints: A
    rows: Any = None  # the Jacobian of all rows: B = [I; A]
    transpose: Any = None  # B'

    def with_derivatives(self, sample: Sample) -> Point:
        """The same point, once its sample has been differentiated."""
        gradient, jacobian, rows = self.frame.derivatives(sample.jacobian)
        return Point(sample, *self[1:8], gradient, jacobian, rows, rows.T)

    def excess(self) -> Vector:
        """By how much each row is above its upper limit, or minus how much below its lower one."""
        return -np.minimum(np.maximum(self.below, 0.0), self.above)

    def sides(self) -> Vector:
        """1 for the rows that are nearer to their upper limit, and -1 for the others."""
        return np.copysign(1.0, -self.above - self.below)

    def levels(self) -> Vector:
        """The rows' values."""
        return self.frame.limits.levels(self.sample) / self.frame.row_size

    def residual(self, multipliers: Vector) -> Vector:
        """The Lagrangian's gradient, the left side of (3)."""
        return self.gradient + self.transpose.dot(multipliers)

    def slacks_of(self, multipliers: Vector) -> Vector:
        """Each row's distance inside the limit that its multiplier pushes against."""
        return np.where(multipliers > 0, self.above, -self.below)

    def has_drifted(self, curvature: float) -> bool:
        """Whether the scaling no longer suits this point. `curvature` is as for `frame_at`."""
        frame = self.frame
        size = max(largest(self.gradient), curvature / frame.objective)
        if size > DRIFT_OF_F or 0 < size < 1 / DRIFT_OF_F:
            return True
        if peak(frame.sizes.lengths.at(self.sample.x) / frame.unit) > DRIFT:
            return True
        sizes = np.maximum(row_peaks(self.jacobian), size_if_flat(self.overshoot[len(self.x) :]))
        has_size = (sizes > VANISHED) & (sizes < NO_LIMIT)
        return bool(np.count_nonzero(has_size & ((sizes > DRIFT) | (sizes < 1 / DRIFT))))


def point_at(sample: Sample, frame: Frame) -> Point:
    values = sample.values
    levels = np.concatenate((sample.x, values[frame.limits.constraints])) / frame.row_size
    below = frame.lower - levels
    above = frame.upper - levels
    overshoot = np.maximum(below, -above)
    x = levels[: len(sample.x)]
    f = values.item(0) / frame.objective
    point = Point(sample, frame, x, f, below, above, overshoot, max(peak(overshoot), 0.0))
    return point if sample.jacobian is None else point.with_derivatives(sample)
