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
    problem, rows = jacobians.problem, jacobians.problem.rows
    x = problem.expand(sample.x).copy()
    weights = rows.weights(y * rows.sign, 1.0)
    stationarity = np.full(problem.n, math.nan)
    if sample.jacobian is not None:
        stationarity = sample.jacobian.T.dot(weights)
    gradient = _gradient(jacobians, sample)
    v = [weights[block] for _, block in problem.blocks[1:]]
    constr = [sample.values[block].copy() for _, block in problem.blocks[1:]]
    lagrangian_grad = stationarity
    if problem.has_fixed:
        lagrangian_grad = np.zeros(len(x))
        lagrangian_grad[problem.free] = stationarity
    if problem.has_bounds:
        v.append(_of_bounds(problem, sample, weights))
        constr.append(x.copy())
    violation = np.float64(rows.violation(rows.of(sample.values)))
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
        multipliers=_as_slsqp(problem, y),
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
        return dense(sample.given[problem.objective])[0].copy()
    gradient = np.full(len(problem.full_x0), math.nan)
    if sample.jacobian is not None:
        gradient[problem.free] = dense(sample.jacobian[:1])[0]
    return gradient


def _of_bounds(problem: Problem, sample: Sample, weights: Vector) -> Vector:
    given = sample.given or {}
    if not problem.has_fixed:
        return weights[problem.variables]
    # A fixed variable's bound takes up whatever is left of (3); unknown if that was differenced.
    v = np.zeros(len(problem.full_x0))
    for function, block in problem.blocks:
        if np.count_nonzero(weights[block]):
            matrix = given.get(function, function.matrix)
            v -= math.nan if matrix is None else matrix.T.dot(weights[block])
    v[problem.free] = weights[problem.variables]
    return v


def _as_slsqp(problem: Problem, y: Vector) -> Vector:
    """All equalities, then each constraint's lower sides and upper sides, for rows c >= 0.

    The inequalities of a constraint that also has equalities come last.
    """
    rows, split = problem.rows, problem.rows.equalities
    if split == rows.general:
        return 0.0 - y[:split]
    if not split and not np.count_nonzero(rows.sign[: rows.general] - rows.sign.item(0)):
        return y[: rows.general]  # all on one side, so already in order
    ends = np.array([block.stop for _, block in problem.blocks])
    owner = ends.searchsorted(rows.source[: rows.general], "right")
    is_mixed = np.zeros(len(ends), bool)
    is_mixed[owner[:split]] = True
    order = np.lexsort((rows.sign[split : rows.general], owner[split:], is_mixed[owner[split:]]))
    return np.concatenate((0.0 - y[:split], y[split:][order]))
