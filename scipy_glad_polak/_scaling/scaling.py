"""The problem in the method's own units, in which x, f and each row all vary by about 1."""

from __future__ import annotations

import numpy as np

from .._arrays import Matrix, Vector, largest, peak, rescaled, row_peaks, with_entries
from .._derivatives.jacobians import Jacobians
from .._problem.rows import Rows
from .._problem.sample import Sample

DRIFT = 1e3  # how far a size may wander before the problem is scaled again
MOST_VIOLATION = 100.0  # a flat row is scaled so that its violation is no larger
TINY = 1e-300


class Point:
    """A sample in the method's units; never changed.

    `rows` is (h, g), `jacobian` is the paper's A, and `slacks` is s = (0, g), whose squares are the
    G of (8). `excess` says by how much each row is broken.
    """

    def __init__(self, sample: Sample, scaling: Scaling) -> None:
        self.sample = sample
        self.scaling = scaling
        values = sample.values
        rows = scaling.rows
        self.x = sample.x / scaling.unit
        self.f = values.item(0) / scaling.objective
        self.rows = (values[rows.source] - rows.limit) * scaling.factor
        self.excess = rows.violations(self.rows)
        self.violation = peak(self.excess)
        if sample.jacobian is not None:
            self.gradient, self.jacobian = scaling.derivatives(sample.jacobian)
            self.transpose, self.slacks = self.jacobian.T, rows.slacks(self.rows)

    def residual(self, multipliers: Vector) -> Vector:
        """The Lagrangian's gradient, the left side of (3)."""
        return self.gradient + self.transpose.dot(multipliers)

    def has_drifted(self, lengths: Vector, curvature: float) -> bool:
        """Whether the scaling no longer suits this point. `curvature` is as for `scaling_at`."""
        size = max(largest(self.gradient), curvature / self.scaling.objective)
        if (
            size > DRIFT
            or 0 < size < 1 / DRIFT
            or largest(lengths / self.scaling.unit) > DRIFT**0.5
        ):
            return True
        rows = self.scaling.rows
        sizes = np.maximum(row_peaks(self.jacobian), _least_size(self.rows, rows))[: rows.general]
        return peak(sizes) > DRIFT or peak(sizes * (sizes < 1 / DRIFT)) > TINY**0.5


class Scaling:
    """x = unit * scaled x, f = objective * scaled f, and row = row_size * scaled row."""

    def __init__(self, rows: Rows, unit: Vector, objective: float, row_size: Vector) -> None:
        self.rows, self.unit, self.objective, self.row_size = rows, unit, objective, row_size
        self.factor = rows.sign / row_size
        self._weight_factor = self.factor * objective
        self._gradient_factor = unit / objective
        self._planned_for: object = None

    @classmethod
    def none(cls, rows: Rows) -> Scaling:
        return cls(rows, np.ones(rows.n), 1.0, np.ones(rows.count))

    def derivatives(self, jacobian: Matrix) -> tuple[Vector, Matrix]:
        """The scaled gradient and A. A sparse one has a plan, made once for each pattern."""
        source = self.rows.source
        if type(jacobian) is np.ndarray:
            scaled = jacobian.take(source, 0) * self.factor[:, None] * self.unit
            return jacobian[0] * self._gradient_factor, scaled
        if jacobian.indices is not self._planned_for:
            self._planned_for = jacobian.indices
            numbers = with_entries(jacobian, np.arange(1.0, jacobian.nnz + 1))[source]
            self._picks = numbers.data.astype(np.intp) - 1
            ones = with_entries(numbers, np.ones(numbers.nnz))
            self._factors = rescaled(ones, self.factor, self.unit)
        scaled = with_entries(self._factors, jacobian.data[self._picks] * self._factors.data)
        return jacobian.data[: self.rows.n] * self._gradient_factor, scaled

    def weights(self, multipliers: Vector, objective: float = 1.0) -> Vector:
        """The user's-unit weight of each value in `objective` f + multipliers . rows."""
        return self.rows.weights(multipliers * self._weight_factor, objective)

    def hessian(self, unscaled: Matrix) -> Matrix:
        if type(unscaled) is np.ndarray:
            return unscaled * self._gradient_factor * self.unit[:, None]
        return unscaled.rescaled(self._gradient_factor, self.unit)

    def user_multipliers(self, multipliers: Vector) -> Vector:
        return multipliers * self.objective / self.row_size

    def own_multipliers(self, multipliers: Vector) -> Vector:
        return multipliers * self.row_size / self.objective


def scaling_at(
    jacobians: Jacobians, sample: Sample, curvature: float = 0.0, given: Vector | None = None
) -> Scaling:
    """Scale by the gradients here. Where f's is small, its `curvature` over a unit sizes f.

    The sizes of the general rows may be `given`.
    """
    # Powers of two, so that a variable on its bound stays exactly there.
    unit = np.exp2(np.log2(jacobians.lengths(sample.x)).round())
    rows = jacobians.problem.rows
    slopes = row_peaks(rescaled(sample.jacobian, None, unit))
    row_size = slopes[rows.source]
    general = row_size[: rows.general]
    np.maximum(general, _least_size(rows.of(sample.values), rows)[: rows.general], out=general)
    general[:] = general + (general < TINY) if given is None else given
    objective = max(slopes.item(0), curvature)
    if not TINY < objective < 1 / TINY:
        objective = abs(sample.values.item(0)) or 1.0
    return Scaling(rows, unit, objective, row_size)


def _least_size(values: Vector, rows: Rows) -> Vector:
    """What sets a row's size where its gradient is flat: its slack, or a part of its violation."""
    return np.maximum(abs(values) / MOST_VIOLATION, -values * rows.is_inequality)
