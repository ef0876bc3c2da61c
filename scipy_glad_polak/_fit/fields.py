"""A fit's result: SciPy's fields with their meanings, from those of `glad_polak`."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult

from .._arrays import EPS, Matrix, Vector, largest, rescaled
from .._problem.sample import Sample
from .._result import report
from .._status import Status
from .method.cost import Cost
from .residuals.factors import SIGMAS, is_affordable
from .result import ATTRIBUTE, FitResult, covariance_of, say_undetermined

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
    Status.CALLBACK: -2,
}
FAILED = -1
NOISY = 1e-6  # noise in the cost beyond this share of it is mentioned
# In place of the messages of `glad_polak` whose advice does not suit a fit.
MESSAGES = {
    Status.ITERATION_LIMIT: "Iteration limit reached. Raise `max_nfev`, or go on from `x`.",
    Status.EVALUATION_LIMIT: "Evaluation limit reached. Raise `max_nfev`, or go on from `x`.",
}


def with_residuals(result: OptimizeResult, cost: Cost, sample: Sample | None) -> OptimizeResult:
    """Attach what the residuals add to a result. `sample` is the last, if the solve has ended."""
    problem, evaluation = cost.problem, cost.residuals.latest
    x, n = result.x, len(result.x)
    point = cost.known_at(x)
    if point is None and np.isfinite(evaluation.loss.cost):
        point = cost.derivatives.at(x)
    if "status" in result:
        cost.derivatives.return_to(x)
    if point is None:
        residuals, jacobian = evaluation.residuals, np.full((len(evaluation.residuals), n), np.nan)
        gradient = np.full(n, np.nan)
    else:
        residuals, gradient = point.residuals.copy(), point.gradient.copy()
        # As in SciPy, jac' jac is the Gauss-Newton Hessian of the cost, whatever the loss.
        jacobian = rescaled(point.jacobian, np.sqrt(np.maximum(point.bends, EPS)), np.ones(n))
    stored = None
    if result.get("success") and point is not None:
        stored = {
            "jacobian": rescaled(jacobian, None, np.ones(n))[:, problem.free],
            "errors": point.column_errors[problem.free],
            "normals": _active_normals(result, cost, sample),
            "sizes": cost.sizes_at(x)[problem.free],
            "cost": point.cost,
        }
        if (noise := SIGMAS * point.cost_noise) > NOISY * abs(point.cost) and point.is_noisy:
            result.message += f" The residuals are noisy, so the cost is uncertain by {noise:.0e}."
    if problem.has_fixed and cost.derivatives.source.jac is None:  # they could not be moved
        unknown = np.full(n, np.nan)
        unknown[problem.free] = 1.0
        jacobian, gradient = rescaled(jacobian, None, unknown), gradient * unknown
    vars(result)[_FIELDS] = {"fun": residuals, "jac": jacobian, "grad": gradient}
    vars(result)[ATTRIBUTE] = stored
    result.update(njev=cost.derivatives.count, npoints=result.nfev + cost.residuals.other_calls)
    return result


def _active_normals(result: OptimizeResult, cost: Cost, sample: Sample | None) -> Matrix:
    """The gradients of the equalities, and of the limits that hold the fit back."""
    problem = cost.problem
    if sample is None:  # every parameter is fixed
        return sparse.csr_array((0, 0))
    count, statement = len(problem.constraints), problem.statement
    of_bounds = result.v[count][problem.free] if problem.has_bounds else np.zeros(problem.n)
    multipliers = np.concatenate([[0.0], *result.v[:count], of_bounds])
    is_active = (multipliers != 0) | (statement["lower"] == statement["upper"])
    return sparse.csr_array(sample.jacobian[is_active.nonzero()[0]])


def as_fit(result: OptimizeResult) -> FitResult:
    own, hidden = vars(result)[_FIELDS], (report.ATTRIBUTE, ATTRIBUTE)
    fit = FitResult(x=result.x, cost=float(result.fun), **own)
    fit.__dict__.update({name: vars(result)[name] for name in hidden})
    fit.update(optimality=_optimality(result), active_mask=_active_mask(result))
    fit.update({name: result[name] for name in ("nfev", "njev", *KEPT) if name in result})
    if "status" in result:
        message = result.message
        if result.status in MESSAGES:  # only the first sentence and the advice are replaced
            message = MESSAGES[result.status] + "".join(message.partition(" Of ")[1:])
        fit.update(status=CODES.get(result.status, FAILED), success=result.success, message=message)
    if result.get("success") and is_affordable(fit.jac):
        is_undetermined = covariance_of(fit).is_undetermined
        if is_undetermined.any():
            fit.message += f" The minimum is flat: {say_undetermined(fit, is_undetermined)}."
    if "minima" in result:
        fit["minima"] = [as_fit(minimum) for minimum in result.minima]
    return fit


def _bounds(result: OptimizeResult) -> tuple[Vector, Vector]:
    statement = vars(result)[report.ATTRIBUTE]
    bounds, free = np.array([result.x, result.x]), statement["free"]
    for side, name in zip(bounds, ("lower", "upper"), strict=True):
        side[free] = statement[name][len(statement[name]) - len(free) :]
    return bounds[0], bounds[1]


def _optimality(result: OptimizeResult) -> float:
    """The largest entry of the Lagrangian's gradient, which is SciPy's measure without limits."""
    return largest(result.lagrangian_grad)


def _active_mask(result: OptimizeResult) -> Vector:
    (lower, upper), x = _bounds(result), result.x
    count = len(vars(result)[report.ATTRIBUTE]["constraint_names"])
    push = result.v[count] if result.get("success") and len(result.v) > count else 0 * x
    return np.where((x <= lower) | (push < 0), -1, np.where((x >= upper) | (push > 0), 1, 0))
