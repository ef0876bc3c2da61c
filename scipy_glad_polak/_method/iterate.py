"""The method's state between two steps, as one value that is never changed."""

from __future__ import annotations

from typing import NamedTuple

from .._arrays import Vector
from .._problem.sample import Sample
from .._scaling.frame import Frame
from .._scaling.point import Point, point_at
from .penalty import Penalty

RHO = 1e-4  # see `Penalty`
FIRST_RADIUS = 10.0


class Iterate(NamedTuple):
    """All in the units of `point.frame`."""

    point: Point
    multipliers: Vector  # the latest QP's
    c: float
    rho: float = RHO
    radius: float = FIRST_RADIUS  # of the box around a step
    recent: tuple[float, ...] = ()  # the last values of this F, for the search
    penalty: Penalty | None = None  # F as it accepted this point

    @property
    def frame(self) -> Frame:
        return self.point.frame

    @property
    def sample(self) -> Sample:
        return self.point.sample

    def weights(self) -> Vector:
        """The weight of each of the problem's values in the Lagrangian."""
        return self.point.frame.weights(self.point.sample, self.multipliers)

    def with_multipliers(self, multipliers: Vector) -> Iterate:
        return Iterate(self.point, multipliers, *self[2:])

    def at(self, sample: Sample, frame: Frame | None = None) -> Iterate:
        """The same multipliers and penalty at another sample, or in another frame."""
        old, multipliers = self.point.frame, self.multipliers
        if frame is not None:
            multipliers = frame.own_multipliers(old.user_multipliers(multipliers))
        return Iterate(point_at(sample, frame or old), multipliers, self.c, self.rho, self.radius)
