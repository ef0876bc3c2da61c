"""What a result remembers for the option `warm_start`."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import Vector
from .._problem.problem import Problem
from .._problem.scaling import Scaling
from .run import Run

# An attribute rather than a key, so that printing a result does not show it. It holds only
# numbers, lists and arrays, and `VERSION` names its layout, so stored results always open.
ATTRIBUTE = "_warm_start"
VERSION = 1


def remember(run: Run) -> dict[str, Any]:
    learned = run.model.learned
    return {
        "version": VERSION,
        "free": run.problem.free,
        "least_unit": run.problem.least_unit,
        "objective_size": run.scaling.objective,
        "seen_curvature": run.model.seen_curvature,
        "model": {} if learned is None else learned.remember(),
    }


def read_multipliers(problem: Problem, result: Any) -> Vector:
    """The rows' multipliers in an earlier result, which must be of this problem's shape."""
    if not (isinstance(result, dict) and "x" in result and "v" in result):
        raise TypeError(
            f"`warm_start` must be a result of `glad_polak`, not {type(result).__name__}."
        )
    n = len(problem.full_x0)
    wanted = [c.size for c in problem.constraints] + [n] * problem.has_bounds
    found = [np.size(v) for v in result["v"]]
    if np.shape(result["x"]) != (n,) or found != wanted:
        raise ValueError(
            f"`warm_start` is of another shape: it has {np.size(result['x'])} variables and "
            f"constraints and bounds of {found} rows, but this problem has {n} and {wanted}."
        )
    of_bounds = result["v"][-1][problem.free] if problem.has_bounds else np.zeros(problem.n)
    v = np.nan_to_num(np.concatenate([[0.0], *result["v"][: len(problem.constraints)], of_bounds]))
    return np.maximum(v[problem.rows.source] * problem.rows.sign, problem.rows.least_multiplier)


def recall(run: Run, result: Any) -> None:
    """Begin with an earlier result's multipliers, and so its working set, penalty and model."""
    problem, memory = run.problem, getattr(result, "__dict__", {}).get(ATTRIBUTE, {})
    fits = memory.get("version") == VERSION and np.array_equal(memory["free"], problem.free)
    if fits:
        problem.least_unit, run.bend = memory["least_unit"], memory["objective_size"]
    run.begin(Scaling.at(problem, run.sample, run.bend))
    run.multipliers = run.scaling.own_multipliers(read_multipliers(problem, result))
    run.c = max(run.c, float(result.get("penalty", 0.0)))
    if fits and run.model.learned is not None:
        run.model.learned.recall(memory["model"])
        run.model.seen_curvature = memory["seen_curvature"]
