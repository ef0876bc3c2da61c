"""The class of a fit's result, whose `cov` is computed when it is first read."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._arguments.names import say_list, say_variable
from .._arguments.warn import warn_user
from .._arrays import Mask, Vector, dense, refuse_if_too_large
from .._result import report
from .._result.display import Result, copy_of
from .._result.table import Report
from .._status import Status
from .covariance import Covariance, covariance

ATTRIBUTE = "_fit"  # a plain dict, so that stored results always open; None unless it succeeded
SHOWN = ("message", "success", "status", "cost", "x", "active_mask", "nit", "nfev", "njev")
IF_ANY = ("multipliers", "conflicts", "redundant")
MOST_NAMED = 10
UNKNOWN = "Covariance of the parameters could not be estimated"  # SciPy's words, which users filter


class FitResult(Result):
    """The `OptimizeResult` of `least_squares`. Its ``cov`` is computed when it is first read."""

    def __missing__(self, key: str) -> Vector:
        if key != "cov":
            raise KeyError(key)
        self[key] = scaled_covariance(self, False)
        return self[key]

    def __contains__(self, key: object) -> bool:
        return key == "cov" or super().__contains__(key)

    def get(self, key: str, default: Any = None) -> Any:
        return self[key] if key in self else default  # noqa: SIM401

    def report(self) -> Report:
        """A table of the parameters and constraints, in which f is the cost."""
        is_infeasible = bool(self.get("conflicts"))
        status = Status.INFEASIBLE if is_infeasible else None
        return report.report_of(copy_of(self, fun=self.cost, status=status))

    def __dir__(self) -> list[str]:
        return list({*super().__dir__(), "cov"})

    def __repr__(self) -> str:
        shown = {name: self[name] for name in SHOWN if name in self}
        shown |= {name: self[name] for name in IF_ANY if len(self.get(name, ()))}
        shown["other fields"] = "cov, fun, jac; see keys() for the rest"
        return repr(OptimizeResult(shown))


def covariance_of(result: FitResult) -> Covariance:
    """That of a successful fit if its residuals had variance 1. Fixed parameters have none."""
    stored, free, n = vars(result)[ATTRIBUTE], vars(result)[report.ATTRIBUTE]["free"], len(result.x)
    refuse_if_too_large(n, n, "`cov`", "Solve with `jac.T @ jac` for the columns that you need.")
    matrix, is_undetermined = np.zeros((n, n)), np.zeros(n, bool)
    if not len(free):
        return Covariance(matrix, 0, is_undetermined)
    with np.errstate(all="ignore"):
        own = covariance(**stored | {"normals": dense(stored["normals"])})
    matrix[np.ix_(free, free)], is_undetermined[free] = own.matrix, own.is_undetermined
    return Covariance(matrix, own.rank, is_undetermined)


def scaled_covariance(result: FitResult, is_absolute: bool) -> Vector:
    """The covariance, times the residuals' variance unless their scale `is_absolute`."""
    stored, n = vars(result)[ATTRIBUTE], len(result.x)
    if stored is None:
        refuse_if_too_large(n, n, "`cov`", "The fit has not succeeded, so it has none.")
        return np.full((n, n), np.nan)
    matrix, rank, is_undetermined = covariance_of(result)
    freedom = stored["jacobian"].shape[0] - rank
    if not (is_absolute or freedom):
        warn_user(f"{UNKNOWN}: no degree of freedom is left to show the residuals' variance.")
        varies = matrix.diagonal() > 0
        return np.where(np.outer(varies, varies), np.inf, 0.0)
    if is_undetermined.any():
        warn_user(f"{UNKNOWN} in full: {say_undetermined(result, is_undetermined)}.")
    if not is_absolute:
        matrix[np.isfinite(matrix)] *= 2 * stored["cost"] / freedom
    return matrix


def say_undetermined(result: FitResult, is_undetermined: Mask) -> str:
    names, (indices,) = vars(result)[report.ATTRIBUTE]["variable_names"], is_undetermined.nonzero()
    phrases = [say_variable(names, index) for index in indices[:MOST_NAMED]]
    return f"the data do not determine {say_list(phrases, len(indices))}"
