"""The class of a fit's result, whose `cov` and `stderr` are computed when they are first read."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._arrays import Vector
from .._result import report
from .._result.display import Result, copy_of
from .._result.table import Report
from .._status import Status
from .statistics import can_afford_errors, remarks, scaled_covariance, warn_if_unknown

SHOWN = ("message", "success", "status", "cost", "x", "active_mask", "nit", "nfev", "njev")
IF_ANY = ("multipliers", "conflicts", "redundant")
ON_FIRST_READ = ("cov", "stderr")


class FitResult(Result):
    """The `OptimizeResult` of `least_squares`.

    Its ``cov`` and ``stderr`` are computed when they are first read.
    """

    def __missing__(self, key: str) -> Vector:
        if key == "cov":
            self[key] = scaled_covariance(self)
            warn_if_unknown(self)
        elif key == "stderr":
            self[key] = np.sqrt(self["cov"].diagonal())
        else:
            raise KeyError(key)
        return self[key]

    def __contains__(self, key: object) -> bool:
        return key in ON_FIRST_READ or super().__contains__(key)

    def get(self, key: str, default: Any = None) -> Any:
        return self[key] if key in self else default  # noqa: SIM401

    def report(self) -> Report:
        """A table of the parameters, with their errors, and of the constraints; f is the cost."""
        status = Status.INFEASIBLE if self.get("conflicts") else None
        as_minimum = copy_of(self, fun=self.cost, status=status)
        if not can_afford_errors(self):
            return report.report_of(as_minimum)
        covariance = self["cov"] if "cov" in self.keys() else scaled_covariance(self)
        return report.report_of(
            as_minimum, np.sqrt(covariance.diagonal()), remarks(self, covariance)
        )

    def __dir__(self) -> list[str]:
        return list({*super().__dir__(), *ON_FIRST_READ})

    def __repr__(self) -> str:
        shown = {name: self[name] for name in SHOWN if name in self}
        shown |= {name: self[name] for name in IF_ANY if len(self.get(name, ()))}
        requested = "".join(f"{name}, " for name in ("intervals", "derived") if name in self)
        shown["other fields"] = f"{requested}cov, stderr, fun, jac; see keys() for the rest"
        return repr(OptimizeResult(shown))
