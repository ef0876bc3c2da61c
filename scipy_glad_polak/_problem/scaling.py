"""The problem in the method's own units, in which x, f and each row all vary by about 1."""

from __future__ import annotations

import math

import numpy as np

from .._arrays import Matrix, Vector, entries, largest, peak, rescaled, row_peaks, with_entries
from .problem import Problem
from .rows import Rows
from .sample import Sample

DRIFT = 1e3  # how far a size may wander before the problem is scaled again
VIOLATION_REACH = 100.0


def _least_size(values: Vector, rows: Rows) -> Vector:
    """What sets a row's size where its gradient is flat: its slack, or a part of its violation."""
    return np.maximum(abs(values) / VIOLATION_REACH, -values * rows.is_inequality)


class Point:
    """A sample in the method's units.

    `rows` is (h, g), `jacobian` is the paper's A, and `slacks` is s = (0, g), whose squares are the
    G of (8).
    """

    gradient: Vector
    jacobian: Matrix
    transpose: Matrix
    slacks: Vector

    def __init__(self, sample: Sample, x: Vector, f: float, rows: Vector, excess: Vector) -> None:
        self.sample, self.x, self.f, self.rows = sample, x, f, rows
        self.excess, self.violation = excess, peak(excess)  # by how much each row is broken


class Scaling:
    """x = unit * scaled x, f = objective * scaled f, and row = row_size * scaled row."""

    def __init__(self, problem: Problem, unit: Vector, objective: float, row_size: Vector) -> None:
        self.problem, self.rows = problem, problem.rows
        self.unit, self.objective, self.row_size = unit, objective, row_size
        self.lower, self.upper = problem.lower / unit, problem.upper / unit
        self.factor = self.rows.sign / row_size
        self._weight_factor = self.factor * objective
        self._gradient_factor, self._planned_for = unit / objective, None
        if not problem.is_sparse:
            self._jacobian_factor = self.factor[:, None] * unit
            self._hessian_factor = unit[:, None] * self._gradient_factor

    @classmethod
    def none(cls, problem: Problem) -> Scaling:
        return cls(problem, np.ones(problem.n), 1.0, np.ones(problem.rows.count))

    @classmethod
    def at(cls, problem: Problem, sample: Sample, bend: float = 0.0) -> Scaling:
        """Scale by the gradients here; `bend` is f's variation where its gradient is small."""
        # Powers of two, so that a variable on its bound stays exactly there.
        unit = np.exp2(np.log2(np.maximum(abs(sample.x), problem.least_unit)).round())
        rows = problem.rows
        slopes = row_peaks(rescaled(sample.jacobian, None, unit))
        row_size = slopes[rows.source]
        general = row_size[: rows.general]
        np.maximum(general, _least_size(rows.of(sample.values), rows)[: rows.general], out=general)
        general += general < 1e-300
        objective = max(slopes.item(0), bend)
        if objective < 1e-300:
            objective = abs(sample.values.item(0)) or 1.0
        return cls(problem, unit, objective, row_size)

    def has_drifted(self, point: Point, bend: float) -> bool:
        variation = max(largest(point.gradient), bend / self.objective)
        return variation > DRIFT or 0 < variation < 1 / DRIFT or self.has_drifted_besides_f(point)

    def has_drifted_besides_f(self, point: Point) -> bool:
        if largest(point.x) > DRIFT / 30:
            return True
        general = self.rows.general
        size = np.maximum(
            row_peaks(point.jacobian)[:general], _least_size(point.rows, self.rows)[:general]
        )
        return peak(size) > DRIFT or peak(size * (size < 1 / DRIFT)) > 1e-200

    def point(self, sample: Sample) -> Point:
        """The scaled point, with derivatives if the sample has them."""
        values, rows = sample.values, self.rows
        scaled_rows = (values[rows.source] - rows.limit) * self.factor
        x, f = sample.x / self.unit, values.item(0) / self.objective
        point = Point(sample, x, f, scaled_rows, rows.violations(scaled_rows))
        if sample.jacobian is not None:
            self._scale_derivatives(point)
        return point

    def evaluate(self, x: Vector) -> Point:
        return self.point(self.problem.evaluate(x * self.unit))

    def differentiate(self, point: Point) -> bool:
        """Add the derivatives to a point, and say whether they are finite."""
        self.problem.differentiate(point.sample)
        self._scale_derivatives(point)
        stored = entries(point.sample.jacobian)
        return math.isfinite(stored.dot(stored))

    def _scale_derivatives(self, point: Point) -> None:
        jacobian = point.sample.jacobian
        if self.problem.is_sparse:
            gradient, point.jacobian = jacobian.data[: self.rows.n], self._sparse_rows(jacobian)
        else:
            gradient = jacobian[0]
            point.jacobian = jacobian.take(self.rows.source, 0) * self._jacobian_factor
        point.gradient, point.transpose = gradient * self._gradient_factor, point.jacobian.T
        point.slacks = self.rows.slacks(point.rows)

    def _sparse_rows(self, jacobian: Matrix) -> Matrix:
        """Pick and scale the rows, by a plan that is made once for each pattern."""
        if jacobian.indices is not self._planned_for:
            self._planned_for = jacobian.indices
            numbers = with_entries(jacobian, np.arange(1.0, jacobian.nnz + 1))[self.rows.source]
            self._picks = numbers.data.astype(np.intp) - 1
            self._factors = rescaled(
                with_entries(numbers, np.ones(numbers.nnz)), self.factor, self.unit
            )
        return with_entries(self._factors, jacobian.data[self._picks] * self._factors.data)

    def weights(self, multipliers: Vector, objective: float = 1.0) -> Vector:
        """The user's-unit weight of each value in `objective` f + multipliers . rows."""
        return self.rows.weights(multipliers * self._weight_factor, objective)

    def hessian(self, unscaled: Matrix) -> Matrix:
        if self.problem.is_sparse:
            return unscaled.rescaled(self.unit / self.objective, self.unit)
        return unscaled * self._hessian_factor

    def user_multipliers(self, multipliers: Vector) -> Vector:
        return multipliers * self.objective / self.row_size

    def own_multipliers(self, multipliers: Vector) -> Vector:
        return multipliers * self.row_size / self.objective
