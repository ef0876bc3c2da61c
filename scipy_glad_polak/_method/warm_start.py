"""What a result remembers for the option `warm_start`. It speeds the steps, and no verdict."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._arrays import Vector
from .._derivatives.hessian_model import HessianModel
from .._derivatives.sizes import Sizes
from .._problem.earlier import read_multipliers
from .._problem.sample import Sample
from .._scaling.point import point_at
from .iterate import Iterate
from .oracle import Oracle

# An attribute rather than a key, so that printing a result does not show it. It holds only
# numbers, lists and arrays, and `VERSION` names its layout, so stored results always open.
ATTRIBUTE = "_warm_start"
VERSION = 1


def remember(oracle: Oracle, model: HessianModel, iterate: Iterate) -> dict[str, Any]:
    return {
        "version": VERSION,
        "free": oracle.problem.free,
        "least_unit": iterate.frame.sizes.lengths.least,
        "objective_size": iterate.frame.objective,
        "seen_curvature": 0.0,  # part of the layout, which earlier releases read
        "model": model.remember(),
    }


def made_from(v: list[Vector], hessian: Vector) -> OptimizeResult:
    """A warm start with these multipliers and this Hessian, if no variable is fixed."""
    result, n = OptimizeResult(v=v), len(hessian)
    memory = {"version": VERSION, "free": np.arange(n), "objective_size": 0.0}
    vars(result)[ATTRIBUTE] = memory | {"model": {"matrix": hessian}}
    return result


def recall(
    oracle: Oracle, sample: Sample, sizes: Sizes, result: Any
) -> tuple[Iterate, dict[str, Any]]:
    """An iterate with an earlier result's multipliers and penalty; and its model's memory."""
    memory = getattr(result, "__dict__", {}).get(ATTRIBUTE, {})
    if memory.get("version") != VERSION or not np.array_equal(memory["free"], oracle.problem.free):
        memory = {"objective_size": 0.0, "model": {}}
    frame = oracle.frame_at(sample, sizes, memory["objective_size"])
    multipliers = frame.own_multipliers(read_multipliers(oracle.problem, result))
    c = max(oracle.options.initial_constr_penalty, float(result.get("penalty", 0.0)))
    return Iterate(point_at(sample, frame), multipliers, c), memory["model"]
