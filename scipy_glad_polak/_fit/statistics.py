"""What a finished fit says of its own uncertainty. None of it costs a call."""

from __future__ import annotations

import math

import numpy as np
from scipy.optimize import OptimizeResult
from scipy.special import stdtrit

from .._arguments.names import say_list, say_variable
from .._arguments.warn import warn_user
from .._arrays import Indices, Mask, Vector, norm, refuse_if_too_large
from .._intervals.estimate import Estimate
from .._intervals.likelihood import normal_allowance
from .._linalg.factors import is_affordable
from .._result import report
from .covariance import AtMinimum, Covariance, covariances

# These hold plain dicts and tuples, so that stored results always open.
ATTRIBUTE = "_fit"  # the fields of `AtMinimum`; None unless the fit succeeded
_COMPUTED = "_covariances"
MOST_NAMED = 10
UNKNOWN = "Covariance of the parameters could not be estimated"  # SciPy's words, which users filter
STRONG = 0.8  # a correlation
ROUNDING = 1e-10  # residuals that are a smaller share of their terms leave nothing to search


def can_afford_errors(result: OptimizeResult) -> bool:
    is_solved = vars(result)[ATTRIBUTE] is not None
    return is_solved and (_COMPUTED in vars(result) or is_affordable(result.jac))


def unit_covariances(result: OptimizeResult) -> tuple[Covariance, Covariance]:
    """As `covariances`, for a successful fit and over all its parameters. Fixed ones have none."""
    hidden, n = vars(result), len(result.x)
    if _COMPUTED not in hidden:
        refuse_if_too_large(
            n, n, "`cov`", "Solve with `jac.T @ jac` for the columns that you need."
        )
        free = hidden[report.ATTRIBUTE]["free"]
        found = (Covariance(np.zeros((0, 0)), 0, np.zeros(0, bool)),) * 2
        if len(free):
            with np.errstate(all="ignore"):
                found = covariances(AtMinimum(**hidden[ATTRIBUTE]))
        hidden[_COMPUTED] = [
            tuple(own if len(free) == n else _spread(own, free, n)) for own in found
        ]
    held, released = hidden[_COMPUTED]
    return Covariance(*held), Covariance(*released)


def _spread(own: Covariance, free: Indices, n: int) -> Covariance:
    matrix, is_undetermined = np.zeros((n, n)), np.zeros(n, bool)
    matrix[np.ix_(free, free)], is_undetermined[free] = own.matrix, own.is_undetermined
    return Covariance(matrix, own.rank, is_undetermined)


def _is_absolute(result: OptimizeResult) -> bool:
    return AtMinimum(**vars(result)[ATTRIBUTE]).is_absolute


def scaled_covariance(result: OptimizeResult) -> Vector:
    """The covariance, times the residuals' variance unless that is known to be 1."""
    n = len(result.x)
    if vars(result)[ATTRIBUTE] is None:
        refuse_if_too_large(n, n, "`cov`", "The fit has not succeeded, so it has none.")
        return np.full((n, n), np.nan)
    held = unit_covariances(result)[0]
    matrix, freedom = held.matrix.copy(), len(result.fun) - held.rank
    if _is_absolute(result):
        return matrix
    if not freedom:
        varies = matrix.diagonal() > 0
        return np.where(np.outer(varies, varies), np.inf, 0.0)
    matrix[np.isfinite(matrix)] *= 2 * result.cost / freedom
    return matrix


def warn_if_unknown(result: OptimizeResult) -> None:
    if vars(result)[ATTRIBUTE] is None:
        return
    held = unit_covariances(result)[0]
    if held.rank == len(result.fun) and not _is_absolute(result):
        warn_user(f"{UNKNOWN}: no degree of freedom is left to show the residuals' variance.")
    elif held.is_undetermined.any():
        warn_user(f"{UNKNOWN} in full: {say_undetermined(result, held.is_undetermined)}.")


def say_undetermined(result: OptimizeResult, is_undetermined: Mask) -> str:
    names, (indices,) = vars(result)[report.ATTRIBUTE]["variable_names"], is_undetermined.nonzero()
    phrases = [say_variable(names, index) for index in indices[:MOST_NAMED]]
    return f"the data do not determine {say_list(phrases, len(indices))}"


def remarks(result: OptimizeResult, covariance: Vector) -> list[str]:
    """The lines under a successful fit's report."""
    count = len(result.fun)
    freedom = count - unit_covariances(result)[1].rank
    lines = [f"{count} residuals, {freedom} degrees of freedom"]
    if freedom:
        lines[0] += f", reduced chi-squared {2 * result.cost / freedom:.4g}"
    with np.errstate(all="ignore"):
        errors = np.sqrt(covariance.diagonal())
        correlations = np.nan_to_num(np.triu(covariance / errors / errors[:, None], 1))
    pairs = np.argwhere(abs(correlations) >= STRONG)
    pairs = pairs[(-abs(correlations[tuple(pairs.T)])).argsort(kind="stable")]
    names = report.variable_names(result)
    for i, j in pairs[:MOST_NAMED]:
        lines.append(f"Correlation of {names[i]} and {names[j]}: {correlations[i, j]:+.3f}")
    if len(pairs) > MOST_NAMED:
        lines.append(f"and {len(pairs) - MOST_NAMED} more strongly correlated pairs")
    return lines


def estimate_of(result: OptimizeResult, level: float) -> Estimate:
    """With the allowance on the cost for intervals at this level."""
    bounds = report.bounds_of(result)
    if vars(result)[ATTRIBUTE] is None:
        return Estimate(result.x, result.cost, math.nan, *bounds, None)
    released = unit_covariances(result)[1]
    freedom, allowance = len(result.fun) - released.rank, normal_allowance(level)
    if not _is_absolute(result):
        allowance = math.inf
        if freedom:
            allowance = result.cost * float(stdtrit(freedom, (1 + level) / 2)) ** 2 / freedom
    own = vars(result)[ATTRIBUTE]["jacobian"]
    terms = abs(own).dot(abs(result.x[vars(result)[report.ATTRIBUTE]["free"]]))
    least = float(ROUNDING * norm(terms)) ** 2
    is_exact = allowance <= least
    return Estimate(
        result.x, result.cost, max(allowance, least), *bounds, released.matrix, is_exact
    )
