"""The method's state between two steps, as one value that is never changed."""

from __future__ import annotations

from typing import NamedTuple

from .._arrays import Vector
from .._problem.sample import Sample
from .._scaling.scaling import Point, Scaling
from .penalty import Solve

RHO = 1e-4  # see `Penalty`
FIRST_RADIUS = 10.0


class Iterate(NamedTuple):
    """All in the units of `point.scaling`."""

    point: Point
    multipliers: Vector  # the latest QP's
    c: float
    rho: float = RHO
    radius: float = FIRST_RADIUS  # of the box around a step
    recent: tuple[float, ...] = ()  # the last values of this F, for the search
    solve: Solve | None = None  # with N at this point, if it has been factorised

    @property
    def scaling(self) -> Scaling:
        return self.point.scaling

    @property
    def sample(self) -> Sample:
        return self.point.sample

    def weights(self) -> Vector:
        """The weight of each of the problem's values in the Lagrangian."""
        return self.point.scaling.weights(self.multipliers)

    def at(self, sample: Sample, scaling: Scaling | None = None) -> Iterate:
        """The same multipliers and penalty at another sample, or in other units."""
        old = self.point.scaling
        multipliers = self.multipliers
        if scaling is not None:
            multipliers = scaling.own_multipliers(old.user_multipliers(multipliers))
        return Iterate(Point(sample, scaling or old), multipliers, self.c, self.rho, self.radius)
