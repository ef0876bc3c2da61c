"""The method's own units, in which x, f and each constraint all vary by about 1."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._arrays import Matrix, Vector, identity, rescaled, row_peaks
from .._derivatives.sizes import Sizes
from .._linalg.stacked import Stacked
from .._problem.limits import Limits
from .._problem.sample import Sample

MOST_VIOLATION = 100.0  # a flat constraint is scaled so that its violation is no larger
NO_LIMIT = 1e30  # stands for infinity, which would make 0 * slack undefined
TINY = 1e-300


class _DenseFactors(NamedTuple):
    of_jacobian: Vector  # that of f and the constraints
    of_hessian: Vector
    identity: Vector


class Frame(NamedTuple):
    """The sizes, the noise and the scaling, as one value. Measurement makes a new one.

    f = objective * scaled f, and each row = row_size * scaled row.
    """

    sizes: Sizes
    limits: Limits
    objective: float
    row_size: Vector
    unit: Vector  # the variables' part of `row_size`
    lower: Vector  # the scaled limits
    upper: Vector
    multiplier_size: Vector  # objective / row_size
    dense: _DenseFactors | None

    def derivatives(self, jacobian: Matrix) -> tuple[Vector, Matrix, Any]:
        """The scaled gradient, the constraints' scaled Jacobian A, and [I; A]."""
        if self.dense is not None:
            scaled = jacobian[: 1 + self.limits.m] * self.dense.of_jacobian
            own = scaled[1:]
            return scaled[0], own, np.concatenate((self.dense.identity, own))
        n, m = self.limits.n, self.limits.m
        starts = jacobian.indptr[1 : m + 2]
        stored = slice(n, starts[-1])
        own = sparse.csr_array(
            (jacobian.data[stored], jacobian.indices[stored], starts - n), (m, n)
        )
        own = rescaled(own, 1 / self.row_size[n:], self.unit)
        return jacobian.data[:n] * self.unit / self.objective, own, Stacked(own)

    def hessian(self, unscaled: Matrix) -> Matrix:
        if self.dense is not None:
            return unscaled * self.dense.of_hessian
        by_row = self.unit / self.objective
        if isinstance(unscaled, np.ndarray):
            return rescaled(unscaled, by_row, self.unit)
        return unscaled.rescaled(by_row, self.unit)

    def user_multipliers(self, multipliers: Vector) -> Vector:
        return multipliers * self.multiplier_size

    def own_multipliers(self, multipliers: Vector) -> Vector:
        return multipliers / self.multiplier_size

    def weights(self, sample: Sample, multipliers: Vector, of_objective: float = 1.0) -> Vector:
        """The weight of each unscaled value in `of_objective` f + multipliers . rows."""
        return sample.weights((multipliers * self.multiplier_size)[self.limits.n :], of_objective)


def frame_of(
    limits: Limits, sizes: Sizes, objective: float, row_size: Vector, is_dense: bool
) -> Frame:
    unit = row_size[: limits.n]
    lower = np.maximum(limits.lower / row_size, -NO_LIMIT)
    upper = np.minimum(limits.upper / row_size, NO_LIMIT)
    dense = None
    if is_dense:
        factors = unit / np.concatenate(((objective,), row_size[limits.n :]))[:, None]
        dense = _DenseFactors(factors, factors[0] * unit[:, None], identity(limits.n))
    return Frame(
        sizes, limits, objective, row_size, unit, lower, upper, objective / row_size, dense
    )


def users_frame(limits: Limits, sizes: Sizes) -> Frame:
    """No scaling, for dense problems."""
    return frame_of(limits, sizes, 1.0, np.ones(len(limits.lower)), True)


def frame_at(
    limits: Limits,
    sample: Sample,
    sizes: Sizes,
    curvature: float = 0.0,
    constraint_sizes: Vector | None = None,
) -> Frame:
    """Scale by the gradients here. Where f's is small, its `curvature` over a unit sizes f."""
    unit = _power_of_two(sizes.lengths.at(sample.x))
    slopes = row_peaks(rescaled(sample.jacobian[: 1 + limits.m], None, unit))
    if constraint_sizes is None:
        values = sample.values[limits.constraints]
        overshoot = np.maximum(limits.lower[limits.n :] - values, values - limits.upper[limits.n :])
        constraint_sizes = np.maximum(slopes[1:], size_if_flat(overshoot))
        constraint_sizes[~((constraint_sizes > TINY) & (constraint_sizes < np.inf))] = 1.0
    objective = max(slopes.item(0), curvature)
    if not TINY < objective < 1 / TINY:
        objective = abs(sample.values.item(0)) or 1.0
    row_size = np.concatenate((unit, _power_of_two(constraint_sizes)))
    return frame_of(limits, sizes, objective, row_size, isinstance(sample.jacobian, np.ndarray))


def size_if_flat(overshoot: Vector) -> Vector:
    """What sizes a constraint whose gradient is flat: its slack, or a part of its violation."""
    return np.maximum(overshoot / MOST_VIOLATION, -overshoot)


def _power_of_two(sizes: Vector) -> Vector:
    """Scaling by these is exact, so a row on its limit stays exactly there."""
    return np.exp2(np.rint(np.log2(sizes)))
