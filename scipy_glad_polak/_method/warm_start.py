"""What a result remembers for the option `warm_start`. It speeds the steps, and no verdict."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import Vector
from .._derivatives.hessian_model import HessianModel
from .._problem.problem import Problem
from .._problem.sample import Sample
from .._scaling.scaling import Point, scaling_at
from .iterate import Iterate
from .oracle import Oracle
from .start import restart_model

# An attribute rather than a key, so that printing a result does not show it. It holds only
# numbers, lists and arrays, and `VERSION` names its layout, so stored results always open.
ATTRIBUTE = "_warm_start"
VERSION = 1


def remember(oracle: Oracle, model: HessianModel, iterate: Iterate) -> dict[str, Any]:
    return {
        "version": VERSION,
        "free": oracle.problem.free,
        "least_unit": oracle.jacobians.sizes.least,
        "objective_size": iterate.point.scaling.objective,
        "seen_curvature": 0.0,  # part of the layout, which earlier releases read
        "model": model.remember(),
    }


def read_multipliers(problem: Problem, result: Any) -> Vector:
    """The rows' multipliers in an earlier result, which must be of this problem's shape."""
    if not (isinstance(result, dict) and "x" in result and "v" in result):
        raise TypeError(
            f"`warm_start` must be a result of `glad_polak`, not {type(result).__name__}."
        )
    n, v = len(problem.full_x0), [np.ravel(np.asarray(item, float)) for item in result["v"]]
    wanted = [c.size for c in problem.constraints] + [n] * problem.has_bounds
    found = [len(item) for item in v]
    if np.shape(result["x"]) != (n,) or found != wanted:
        raise ValueError(
            f"`warm_start` is of another shape: it has {np.size(result['x'])} variables and "
            f"constraints and bounds of sizes {found}, but this problem has {n} and {wanted}."
        )
    of_bounds = v[-1][problem.free] if problem.has_bounds else np.zeros(problem.n)
    weights = np.nan_to_num(np.concatenate([[0.0], *v[: len(problem.constraints)], of_bounds]))
    rows = problem.rows
    return np.maximum(weights[rows.source] * rows.sign, rows.least_multiplier)


def recall(oracle: Oracle, model: HessianModel, sample: Sample, result: Any) -> Iterate:
    """Begin with an earlier result's multipliers, and so its working set, penalty and model."""
    problem, memory = oracle.problem, getattr(result, "__dict__", {}).get(ATTRIBUTE, {})
    fits = memory.get("version") == VERSION and np.array_equal(memory["free"], problem.free)
    scaling = scaling_at(oracle.jacobians, sample, memory["objective_size"] if fits else 0.0)
    restart_model(model, scaling)
    if fits:
        model.recall(memory["model"])
    multipliers = scaling.own_multipliers(read_multipliers(problem, result))
    c = max(float(oracle.options.initial_constr_penalty), float(result.get("penalty", 0.0)))
    return Iterate(Point(sample, scaling), multipliers, c)
