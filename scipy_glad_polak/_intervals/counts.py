"""The calls that intervals take, under their names in a result."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._problem.problem import Problem

NAMES = ("nfev", "njev", "nhev", "npoints", "constr_nfev", "constr_njev", "constr_nhev")
LEAST_CALLS = 2  # with which a solve can begin


def counts_of(problem: Problem) -> dict[str, Any]:
    objective, constraints = problem.objective, problem.constraints
    of_bounds = [0] * problem.has_bounds
    return {
        "nfev": objective.nfev if problem.outer is None else problem.trials,
        "njev": objective.njev,
        "npoints": problem.points.count,
        "constr_nfev": [c.nfev * (c.matrix is None) for c in constraints] + of_bounds,
        "constr_njev": [c.njev for c in constraints] + of_bounds,
    }


def add_counts(result: OptimizeResult, counts: Mapping[str, Any]) -> None:
    for name in NAMES:
        if name in counts and name in result:
            result[name] = np.add(result[name], counts[name]).tolist()
