"""A fit's arguments that are the same for every start, and the problem that they pose."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds, OptimizeResult

from .._adapters.autodiff import as_native, derivatives_from
from .._arguments.options import Options
from .._arrays import Vector
from .._derivatives.jacobians import Jacobians
from .._method.oracle import Oracle
from .._problem.problem import Problem
from .._result.finish import interrupted_at_start
from .data import Curve
from .fields import with_residuals
from .function import Residuals, Source, WithArguments
from .loss import Loss

HAIR = 1e-20  # the distance that is kept from a bound of zero, as a share of the parameter's size
NOT_FINITE = "Residuals are not finite in the initial point `x0`."  # SciPy's words


class Fit(NamedTuple):
    source: Source
    loss: Loss
    x0: Vector
    bounds: Bounds | None
    constraints: list[Any]
    curve: Curve | None  # if the residuals are those of `curve_fit`

    @property
    def is_absolute(self) -> bool:
        return self.curve is not None and self.curve.is_absolute

    @contextmanager
    def prepared(self, library: str | None, x0: Vector) -> Iterator[Fit]:
        if library is None:
            yield self
            return
        source, curve = self.source, self.curve
        # A curve's data are weighted by NumPy, so the library sees only its model.
        fun = (
            source.fun
            if curve is None
            else partial(_at, curve.model, as_native(library, curve.data.x))
        )
        jac = source.jac if curve is None or isinstance(source.jac, str) else "3-point"
        arguments = fun, x0, (), jac, "2-point", None, self._inner_bounds(), self.constraints
        with derivatives_from(library, *arguments) as filled:
            if filled.fun is not fun:
                source = self._with_derivatives(filled.fun, filled.jac)
            yield self._replace(source=source, constraints=filled.constraints)

    def _with_derivatives(self, fun: Any, jac: Any) -> Source:
        if self.curve is not None:
            fun = replace(self.curve, model=partial(_as_model, fun))
            jac = partial(self.curve.data.jacobian, partial(_as_model, jac), False)
        return self.source._replace(fun=WithArguments(fun, (), {}), jac=WithArguments(jac, (), {}))

    def posed(self, options: Options, safe_x0: Vector | None, x0: Vector) -> Problem:
        residuals, bounds = Residuals(self.source), self._inner_bounds()
        problem = Problem(residuals, x0, bounds, self.constraints, options, safe_x0, self.loss)
        # A start on a bound may be moved inside first.
        if np.array_equal(problem.full_x0, self.x0) and self.fails_at_x0(problem):
            raise ValueError(NOT_FINITE)
        return problem

    def interrupted_at_start(
        self, options: Options, problem: Problem, error: BaseException
    ) -> OptimizeResult:
        oracle = Oracle(Jacobians(problem, options), options)
        return with_residuals(interrupted_at_start(error, oracle), oracle, None, self)

    def call_fun(self, x: Vector) -> None:
        self.source.fun(x)

    def fails_at_x0(self, problem: Problem) -> bool:
        """Whether the problem starts at the user's own start, and the residuals fail there."""
        if np.isfinite(problem.objective.first_value).all():
            return False
        return np.array_equal(
            problem.first.x, self.x0[problem.free].clip(problem.lower, problem.upper)
        )

    def _inner_bounds(self) -> Bounds | None:
        """The bounds, a hair tighter. Users bound a width that they divide by at exactly zero."""
        if self.bounds is None:
            return None
        lb, ub, hair = self.bounds.lb, self.bounds.ub, HAIR * np.where(self.x0, abs(self.x0), 1.0)
        lower = np.where(np.isinf(lb), lb, np.nextafter(lb + hair, np.inf))
        upper = np.where(np.isinf(ub), ub, np.nextafter(ub - hair, -np.inf))
        has_room = lower < upper
        return Bounds(np.where(has_room, lower, lb), np.where(has_room, upper, ub))


def _at(model: Any, xdata: Any, parameters: Any) -> Any:
    return model(xdata, *parameters)


def _as_model(function: Any, xdata: Any, *parameters: float) -> Any:
    return function(np.array(parameters))
