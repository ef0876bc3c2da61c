"""The residuals to first order at one point, and what follows from that."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.linalg import norm

from ..._arrays import Mask, Matrix, Vector
from .columns import column_norms, normal_matrix, norms_over_entries, rounding_of
from .differences import Slopes
from .function import Evaluation

LONGEST_ROW = 1000  # entries


class Linearisation:
    """In the user's units, and with every parameter, fixed ones too."""

    def __init__(
        self, at: Evaluation, slopes: Slopes, noise: Vector | float, jump: Vector | float = 0.0
    ) -> None:
        """A `jump` close by blurs the cost as `noise` does, but leaves the differences sharp."""
        self.evaluation, self.x, self.residuals = at, at.x, at.residuals
        self.cost, self.weights, self.bends = at.loss
        self.jacobian, self.is_accurate, self.slopes = slopes.jacobian, slopes.is_accurate, slopes
        self.forces = self.weights * self.residuals  # the cost's slope in each residual
        self.gradient: Vector = self.jacobian.T.dot(self.forces)
        rounding = rounding_of(self.x, self.residuals, self.jacobian)
        self.noise = np.maximum(rounding, noise)
        self.is_noisy = bool((np.maximum(noise, jump) > rounding).any())
        self.cost_noise = float(norm(np.maximum(self.noise, jump) * self.forces))

    @cached_property
    def column_sizes(self) -> Vector:
        return column_norms(self.jacobian, abs(self.weights))

    @cached_property
    def column_errors(self) -> Vector:
        """The likely error of each column of the Jacobian, in the 2-norm."""
        noise = norms_over_entries(self.jacobian, self.noise * np.sqrt(abs(self.weights)))
        return noise / self.slopes.steps + self.slopes.bias * self.column_sizes

    @cached_property
    def gradient_error(self) -> Vector:
        noise = norms_over_entries(self.jacobian, self.noise * self.forces)
        terms = column_norms(self.jacobian, self.forces**2)
        return noise / self.slopes.steps + self.slopes.bias * terms

    @cached_property
    def gauss_newton(self) -> Matrix:
        """J'J, with a robust loss's weights. They keep it semidefinite, unlike its curvatures."""
        return normal_matrix(self.jacobian, abs(self.weights) * ~self.is_long)

    @cached_property
    def is_long(self) -> Mask:
        """The rows that would fill a sparse J'J. They are left out of it, and act by products."""
        if isinstance(self.jacobian, np.ndarray):
            return np.zeros(len(self.residuals), bool)
        return np.diff(self.jacobian.indptr) > LONGEST_ROW

    def can_show(self, change: float) -> bool:
        """Whether the cost's values give a few digits of such a change."""
        return change > 1e3 * self.cost_noise
