"""Read the option `warm_start`, which is an earlier result, against this problem."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import Vector
from .problem import Problem


def check_earlier(problem: Problem, result: Any) -> None:
    """An earlier result must be of this problem's shape."""
    if not (isinstance(result, dict) and "x" in result and "v" in result):
        raise TypeError(
            f"`warm_start` must be a result of `glad_polak`, not {type(result).__name__}."
        )
    n = len(problem.full_x0)
    wanted = [c.size for c in problem.constraints] + [n] * problem.has_bounds
    found = [np.size(item) for item in result["v"]]
    if np.shape(result["x"]) != (n,) or found != wanted:
        raise ValueError(
            f"`warm_start` is of another shape: it has {np.size(result['x'])} variables and "
            f"constraints and bounds of sizes {found}, but this problem has {n} and {wanted}."
        )


def read_multipliers(problem: Problem, result: Any) -> Vector:
    """The rows' multipliers in an earlier result that has been checked."""
    v = [np.asarray(item, float).ravel() for item in result["v"]]
    of_bounds = v[-1][problem.free] if problem.has_bounds else np.zeros(problem.n)
    multipliers = np.concatenate([of_bounds, *v[: len(problem.constraints)]])
    return problem.limits.of_right_sign(np.where(np.isfinite(multipliers), multipliers, 0.0))
