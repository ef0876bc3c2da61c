"""The `OptimizeResult`, with SLSQP's and trust-constr's fields in their orders and signs."""

from __future__ import annotations

import math

import numpy as np
from scipy.optimize import OptimizeResult

from .._arrays import Vector, dense, largest
from .._derivatives.jacobians import Jacobians
from .._problem.problem import Problem
from .._problem.sample import Sample
from . import report
from .display import Result


def describe(jacobians: Jacobians, sample: Sample, y: Vector, c: float, nit: int) -> OptimizeResult:
    """The fields for a point, with the rows' multipliers y in the user's units."""
    problem, n = jacobians.problem, jacobians.problem.n
    x = problem.expand(sample.x).copy()
    stationarity = np.full(n, math.nan)
    if sample.jacobian is not None:
        stationarity = sample.weights(y[n:]) @ sample.jacobian + y[:n]
    gradient = _gradient(jacobians, sample)
    v = [y[problem.rows_of(block)].copy() for _, block in problem.blocks[1:]]
    constr = [sample.values[block].copy() for _, block in problem.blocks[1:]]
    lagrangian_grad = stationarity
    if problem.has_fixed:
        lagrangian_grad = np.zeros(len(x))
        lagrangian_grad[problem.free] = stationarity
    if problem.has_bounds:
        v.append(_of_bounds(problem, sample, y))
        constr.append(x.copy())
    violation = np.float64(problem.limits.violation(sample))
    objective, constraints, no_calls = (
        problem.objective,
        problem.constraints,
        [0] * problem.has_bounds,
    )
    result = Result(
        x=x,
        fun=sample.values[0],
        nit=nit,
        niter=nit,
        jac=gradient,
        grad=gradient.copy(),
        lagrangian_grad=lagrangian_grad,
        multipliers=_as_slsqp(problem, y[n:]),
        v=v,
        constr=constr,
        optimality=np.float64(largest(stationarity)),
        constr_violation=violation,
        maxcv=violation,
        penalty=c,
        constr_penalty=c,
        nfev=objective.nfev,
        npoints=problem.points.count,
        njev=objective.njev,
        nhev=objective.nhev,
        constr_nfev=[c.nfev * (c.matrix is None) for c in constraints] + no_calls,
        constr_njev=[c.njev for c in constraints] + no_calls,
        constr_nhev=[c.nhev for c in constraints] + no_calls,
        execution_time=problem.elapsed(),
    )
    result.__dict__[report.ATTRIBUTE] = problem.statement
    return result


def _gradient(jacobians: Jacobians, sample: Sample) -> Vector:
    """As in SLSQP, a fixed variable's entry is NaN if any derivative was differenced."""
    problem = jacobians.problem
    if sample.given and problem.objective in sample.given and not jacobians.groups:
        given = sample.given[problem.objective]
        return given[0].copy() if sample.outer is None else sample.outer.slopes @ given
    gradient = np.full(len(problem.full_x0), math.nan)
    if sample.jacobian is not None:
        gradient[problem.free] = dense(sample.jacobian[:1])[0]
    return gradient


def _of_bounds(problem: Problem, sample: Sample, y: Vector) -> Vector:
    if not problem.has_fixed:
        return y[: problem.n].copy()
    given, weights = sample.given or {}, sample.weights(y[problem.n :])
    # A fixed variable's bound takes up whatever is left of (3); unknown if that was differenced.
    v = np.zeros(len(problem.full_x0))
    for function, block in problem.blocks:
        if np.count_nonzero(weights[block]):
            matrix = given.get(function, function.matrix)
            v -= math.nan if matrix is None else matrix.T.dot(weights[block])
    v[problem.free] = y[: problem.n]
    return v


def _as_slsqp(problem: Problem, y: Vector) -> Vector:
    """All equalities, then each constraint's lower sides and upper sides, for rows c >= 0.

    The inequalities of a constraint that also has equalities come last.
    """
    n = problem.n
    lower, upper = problem.limits.lower[n:], problem.limits.upper[n:]
    is_equality = lower == upper
    has_lower, has_upper = (lower > -np.inf) & ~is_equality, (upper < np.inf) & ~is_equality
    of_equalities, of_lower = 0.0 - y[is_equality], np.maximum(0.0 - y, 0.0)
    if not np.count_nonzero(has_upper) and all(c.size == 1 for c in problem.constraints):
        return np.concatenate((of_equalities, of_lower[has_lower]))  # they are already in order
    plain: list[Vector] = []
    mixed: list[Vector] = []
    for _, block in problem.blocks[1:]:
        own = slice(block.start - 1, block.stop - 1)
        sides = mixed if np.count_nonzero(is_equality[own]) else plain
        sides += of_lower[own][has_lower[own]], np.maximum(y[own][has_upper[own]], 0.0)
    return np.concatenate((of_equalities, *plain, *mixed))
