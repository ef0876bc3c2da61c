"""A fit's result: SciPy's fields with their meanings, from those of `glad_polak`."""

from __future__ import annotations

import re
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, OptimizeResult

from .._arrays import EPS, Matrix, Vector, dense, largest, rescaled
from .._derivatives.linearisation import Linearisation
from .._method import warm_start
from .._method.iterate import Iterate
from .._method.oracle import Oracle
from .._problem.problem import Problem
from .._problem.sample import Sample
from .._result import report, resume
from .._status import Status
from .covariance import AtMinimum
from .result import FitResult
from .statistics import ATTRIBUTE, can_afford_errors, say_undetermined, unit_covariances

_FIELDS = "_residual_fields"  # of a result on its way from `with_residuals` to `as_fit`
KEPT = (
    "multipliers",
    "v",
    "constr",
    "constr_violation",
    "conflicts",
    "redundant",
    "nit",
    "npoints",
)
CODES = {
    Status.SUCCESS: 1,
    Status.ITERATION_LIMIT: 0,
    Status.EVALUATION_LIMIT: 0,
    Status.TIME_LIMIT: 0,
    Status.CALLBACK: -2,
}
FAILED = -1
HIDDEN = (
    ATTRIBUTE,
    report.ATTRIBUTE,
    report.MULTIPLIER_SIZES,
    resume.ATTRIBUTE,
    warm_start.ATTRIBUTE,
)


class Described(Protocol):
    """What a result tells of the user's arguments."""

    @property
    def bounds(self) -> Bounds | None: ...

    @property
    def is_absolute(self) -> bool: ...


def with_residuals(
    result: OptimizeResult, oracle: Oracle, iterate: Iterate | None, fit: Described
) -> OptimizeResult:
    """Attach what the residuals add to a result. Without an iterate, it is that of the start."""
    problem = oracle.problem
    sample = problem.first if iterate is None else iterate.sample
    assert sample.outer is not None
    # As in SciPy, jac' jac is the Gauss-Newton Hessian of the cost, whatever the loss.
    roots = np.sqrt(np.maximum(sample.outer.curvatures, EPS))
    jacobian = rescaled(_whole_jacobian(problem, sample), roots, np.ones(len(result.x)))
    residuals = sample.values[problem.blocks[0][1]].copy()
    own = {"fun": residuals, "jac": jacobian, "grad": result.grad}
    vars(result)[_FIELDS] = own | {"active_mask": _active_mask(result, problem)}
    vars(result)[ATTRIBUTE] = None
    if result.get("success"):
        kept = _at_minimum(oracle, iterate, jacobian[:, problem.free])
        vars(result)[ATTRIBUTE] = kept._replace(is_absolute=fit.is_absolute)._asdict()
    if fit.bounds is not None:
        vars(result)[report.ATTRIBUTE] = _with_bounds(problem, fit.bounds)
    result.update(nfev=problem.trials)
    return result


def _whole_jacobian(problem: Problem, sample: Sample) -> Matrix:
    """In the storage that the user chose, with NaN for what could not be differenced."""
    residuals, block = problem.blocks[0]
    if sample.given and residuals in sample.given:
        return sample.given[residuals]
    n = len(problem.full_x0)
    if sample.jacobian is None:
        return np.full((residuals.size, n), np.nan)
    own = sample.jacobian[block]
    if residuals.sparsity is None:
        whole = np.full((residuals.size, n), np.nan)
        whole[:, problem.free] = dense(own)
        return whole
    spread = sparse.eye_array(n, format="csr")[problem.free]
    unknown = np.full(n, np.nan)
    unknown[problem.free] = 0.0
    missing = rescaled(residuals.sparsity.astype(float), None, unknown)
    return sparse.csr_array(sparse.csr_array(own) @ spread + missing)


def _at_minimum(oracle: Oracle, iterate: Iterate | None, jacobian: Matrix) -> AtMinimum:
    problem, limits = oracle.problem, oracle.limits
    if iterate is None:  # every parameter is fixed
        return AtMinimum(jacobian, problem.first.values.item(0))
    n, sample, start = problem.n, iterate.sample, problem.first.x
    (active,) = ((iterate.multipliers != 0) | ~limits.is_inequality).nonzero()
    normals = np.zeros((0, n))
    if len(active):
        of_constraints = sparse.csr_array(sample.jacobian[limits.constraints])
        normals = sparse.vstack((sparse.eye_array(n), of_constraints), format="csr")[active]
    point = Linearisation(sample)
    return AtMinimum(
        jacobian,
        sample.values.item(0),
        normals,
        errors=oracle.near(iterate.point).column_errors(point),
        sizes=np.maximum(abs(sample.x), np.where(abs(start) > EPS, abs(start), 1.0)),
        gradient=point.gradient(),
        is_inequality=limits.is_inequality[active],
    )


def _with_bounds(problem: Problem, bounds: Bounds) -> dict[str, object]:
    """The statement for the report, with the user's own bounds in place of the tighter ones."""
    statement, count = dict(problem.statement), 1 + problem.limits.m
    for name, side in ("lower", bounds.lb), ("upper", bounds.ub):
        statement[name] = np.concatenate((statement[name][:count], side[problem.free]))
    return statement


def as_fit(result: OptimizeResult) -> FitResult:
    hidden = vars(result)
    fit = FitResult(x=result.x, cost=float(result.fun), **hidden[_FIELDS])
    fit.__dict__.update({name: hidden[name] for name in HIDDEN if name in hidden})
    fit.update(optimality=_optimality(result))
    fit.update({name: result[name] for name in ("nfev", "njev", *KEPT) if name in result})
    if "status" in result:
        message = re.sub("`maxfev`, pass `jac`|`maxiter`", "`max_nfev`", result.message)
        fit.update(status=CODES.get(result.status, FAILED), success=result.success, message=message)
    if not fit.get("success"):  # though the best of several starts was one
        fit.__dict__[ATTRIBUTE] = None
    if can_afford_errors(fit):
        is_undetermined = unit_covariances(fit)[0].is_undetermined
        if is_undetermined.any():
            fit.message += f" The minimum is flat: {say_undetermined(fit, is_undetermined)}."
    if "minima" in result:
        fit["minima"] = [as_fit(minimum) for minimum in result.minima]
    return fit


def _optimality(result: OptimizeResult) -> float:
    """The largest entry of the Lagrangian's gradient, which is SciPy's measure without limits."""
    return largest(result.lagrangian_grad)


def _active_mask(result: OptimizeResult, problem: Problem) -> Vector:
    x = result.x
    if not problem.has_bounds:
        return np.zeros(len(x), int)
    lower, upper = x.copy(), x.copy()
    lower[problem.free], upper[problem.free] = problem.lower, problem.upper
    push = result.v[-1] if result.get("success") else 0 * x
    return np.where((x <= lower) | (push < 0), -1, np.where((x >= upper) | (push > 0), 1, 0))
