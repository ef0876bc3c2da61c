"""What a result remembers for the option `warm_start`. It speeds the steps, and no verdict."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._derivatives.hessian_model import HessianModel
from .._problem.earlier import read_multipliers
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
        "objective_size": iterate.scaling.objective,
        "seen_curvature": 0.0,  # part of the layout, which earlier releases read
        "model": model.remember(),
    }


def recall(oracle: Oracle, model: HessianModel, sample: Sample, result: Any) -> Iterate:
    """Begin with an earlier result's multipliers, and so its working set, penalty and model."""
    memory = getattr(result, "__dict__", {}).get(ATTRIBUTE, {})
    fits = memory.get("version") == VERSION and np.array_equal(memory["free"], oracle.problem.free)
    scaling = scaling_at(oracle.jacobians, sample, memory["objective_size"] if fits else 0.0)
    restart_model(model, scaling)
    if fits:
        model.recall(memory["model"])
    multipliers = scaling.own_multipliers(read_multipliers(oracle.problem, result))
    c = max(oracle.options.initial_constr_penalty, float(result.get("penalty", 0.0)))
    return Iterate(Point(sample, scaling), multipliers, c)
