"""A fit as a problem for the method: its cost, with a gradient and a Hessian from the residuals."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._arguments.functions import Objective
from ..._arguments.options import Options
from ..._arrays import Matrix, Vector
from ..._derivatives.jacobians import Jacobians
from ..._problem.problem import Problem
from ..residuals.derivatives import Derivatives, Source
from ..residuals.function import Residuals, WithArguments
from ..residuals.linearisation import Linearisation
from ..residuals.loss import Loss
from .hessian import FitHessian


class Fit(NamedTuple):
    """The arguments that are the same for every start."""

    fun: WithArguments
    source: Source
    loss: Loss
    x0: Vector
    bounds: Any
    constraints: list[Any]


class Cost:
    """Owns the problem of one start, and what is known of its residuals."""

    def __init__(self, fit: Fit, x0: Vector, options: Options) -> None:
        self._fit = fit
        self.residuals = Residuals(fit.fun, fit.loss)
        objective = Objective(self.residuals, self._gradient, self._hessian, None, ())
        if fit.source.jac is None:
            objective.jac_name = "`fun`'s differenced Jacobian"
        safe_x0 = None if np.array_equal(x0, fit.x0) else fit.x0
        self.problem = Problem(objective, x0, fit.bounds, fit.constraints, options, safe_x0)
        self.derivatives = Derivatives(self.problem, self.residuals, fit.source, self._room)
        start = self.problem.full_x0
        self._sizes = np.where(start, abs(start), 1.0)
        self.model = FitHessian(fit.loss.is_robust, self._sizes)

    def sizes_at(self, x: Vector) -> Vector:
        """Each parameter's size: its value here or at the start, and 1 for a start at zero."""
        return np.maximum(abs(x), self._sizes)

    def known_at(self, x: Vector) -> Linearisation | None:
        """The last point that was differentiated or the last iterate, if it is x."""
        points = self.derivatives.latest, self.model.point
        return next((p for p in points if p is not None and np.array_equal(p.x, x)), None)

    def linearised(self, x: Vector, must_be_accurate: bool = False) -> Linearisation:
        """At the method's x, which lacks the fixed parameters."""
        known = self.known_at(full := self.problem.expand(x))
        if known is not None and (known.is_accurate or not must_be_accurate):
            return known
        self.problem.return_to(x)
        return self.derivatives.at(full, must_be_accurate)

    def _gradient(self, x: Vector) -> Vector:
        point = self.known_at(x) or self.derivatives.at(x, is_cramped=self.model.is_cramped)
        return point.gradient

    def _hessian(self, x: Vector) -> Matrix:
        point = self.known_at(x) or self.derivatives.at(x)
        with np.errstate(all="ignore"):
            return self.model.at(point)

    @cached_property
    def _of_constraints(self) -> Jacobians:
        """The constraints alone, as the method is in the middle of a call when these are needed."""
        level = Objective(lambda x: 0.0, np.zeros_like, None, None, ())
        fit, options = self._fit, Options()
        problem = Problem(level, self.problem.full_x0, fit.bounds, fit.constraints, options)
        return Jacobians(problem, options)

    def _room(self, x: Vector, steps: Vector) -> Vector:
        jacobians, free, shift = self._of_constraints, self.problem.free, np.zeros(len(x))
        sample = jacobians.at(jacobians.problem.evaluate(x[free]))
        shift[free] = jacobians.room(sample, steps[free])
        return shift
