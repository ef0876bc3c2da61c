"""The method's view of a fit, in which a second-order correction bends steps along valleys.

The residuals at the end of a step show how far they have left their tangent. A second move cancels
that, for one call and no Jacobian, much as Transtrum and Sethna's geodesic acceleration does.
"""

from __future__ import annotations

import math

import numpy as np

from ..._arguments.options import Options
from ..._arrays import Indices, Matrix, Vector, dense
from ..._derivatives.hessians import Hessians
from ..._derivatives.jacobians import Jacobians
from ..._linalg.composite import Composite, Product
from ..._method.oracle import Oracle
from ..._problem.sample import Sample
from ..._scaling.scaling import Point
from ..residuals.linearisation import Linearisation
from .cost import Cost
from .hessian import Trial

MOST_CORRECTIONS = 3
ENOUGH = 0.25  # the share of its promised gain at which a step is left as it is
MOST_BEND = 0.5  # as a share of the step; a longer correction means that the step is too long


def _long_rows(at: Linearisation, free: Indices) -> list[Product]:
    """The part of J'J that `gauss_newton` leaves out, if there is any."""
    if not at.is_long.any():
        return []
    rows, weights = at.jacobian[at.is_long.nonzero()[0]][:, free], abs(at.weights[at.is_long])
    return [lambda v: rows.T.dot(weights * rows.dot(v))]


class _FitHessians(Hessians):
    def __init__(self, cost: Cost, jacobians: Jacobians) -> None:
        super().__init__(jacobians)
        self._cost = cost

    def affordable(self, sample: Sample, weights: Vector) -> Matrix:
        """The Hessian for a step. Asking for it is what makes a sample the model's iterate."""
        self._cost.model.move_to(point := self._cost.linearised(sample.x))
        hessian = super().affordable(sample, weights)
        for product in _long_rows(point, self.problem.free):
            hessian = hessian + product
        return hessian


class FitOracle(Oracle):
    is_monotone = True
    is_judging = False  # while the verdict probes, no point is the end of a step

    def __init__(self, cost: Cost, jacobians: Jacobians, options: Options) -> None:
        super().__init__(jacobians, options)
        self.cost, self.hessians = cost, _FitHessians(cost, jacobians)

    def evaluate(self, near: Point, x: Vector) -> Point:
        """The first point after a Hessian is the end of a step. Only that one is corrected."""
        trial, model = super().evaluate(near, x), self.cost.model
        start = model.point
        is_step = model.trial is None and not self.is_judging
        if is_step and start is not None and np.array_equal(self._full(near), start.x):
            move = self._full(trial) - start.x
            trial = self._corrected(near, trial, start, move)
            model.trial = Trial(move, self._full(trial))
        return trial

    def _corrected(self, near: Point, trial: Point, start: Linearisation, move: Vector) -> Point:
        model, image, straight = self.cost.model, start.jacobian.dot(move), trial.x
        promised = -float(start.gradient.dot(move) + abs(start.weights).dot(image**2) / 2)
        for _ in range(MOST_CORRECTIONS if start.can_show(promised) else 0):
            if not -math.inf < start.cost - trial.sample.values[0] < ENOUGH * promised:
                break
            missed = self.cost.residuals.latest.residuals - start.residuals - image
            correction = self._cancelling(missed, near, trial, start)
            if correction is None:
                break
            bend = np.zeros(len(move))
            bend[self.problem.free] = (trial.x + correction - straight) * near.scaling.unit
            if not model.length(bend) < MOST_BEND * model.length(move):
                break
            corrected = super().evaluate(near, trial.x + correction)
            if not corrected.f < trial.f:
                break
            trial = corrected
        return trial

    def _cancelling(
        self, missed: Vector, near: Point, trial: Point, start: Linearisation
    ) -> Vector | None:
        """The damped least-squares move against `missed`, within the linearised constraints."""
        scaling, free = near.scaling, self.problem.free
        hessian = self.scaled(self.cost.model.damped(start.gauss_newton), start, near)
        gradient = start.jacobian.T.dot(start.weights * missed)[free]
        quadratic = self.algebra.quadratic(hessian, near.jacobian, np.zeros(self.rows.count))
        solution = quadratic.solve(gradient * scaling.unit / scaling.objective, trial.rows, np.inf)
        return None if solution is None else solution[0]

    def scaled(self, hessian: Matrix, at: Linearisation, point: Point) -> Matrix:
        """A Hessian over all the user's parameters, in the method's units and storage."""
        problem = self.problem
        if problem.has_fixed:
            hessian = hessian[problem.free][:, problem.free]
        if not self.jacobians.is_sparse:
            return point.scaling.hessian(dense(hessian))
        hessian = hessian if isinstance(hessian, np.ndarray) else hessian.tocsr()
        parts = [hessian, *_long_rows(at, problem.free)]
        return point.scaling.hessian(Composite.sum_of(parts, problem.n))

    def _full(self, point: Point) -> Vector:
        return self.problem.expand(point.sample.x)
