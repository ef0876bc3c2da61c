"""What a result remembers for the option `warm_start`. It skips no part of a verdict."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._arrays import Vector
from .._derivatives.hessian_model import HessianModel
from .._derivatives.sizes import Sizes
from .._problem.earlier import read_multipliers
from .._problem.problem import Problem
from .._problem.sample import Sample
from .._scaling.point import point_at
from .history import History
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


def remember_progress(problem: Problem, history: History, iterate: Iterate) -> dict[str, Any]:
    """What an unfinished solve adds to that, so that going on from `iterate` repeats nothing."""
    f = iterate.sample.values.item(0)
    return {"f": f, "first_f": history.first_f(), "known": problem.known}


def made_from(v: list[Vector], hessian: Vector) -> OptimizeResult:
    """A warm start with these multipliers and this Hessian, if no variable is fixed."""
    result, n = OptimizeResult(v=v), len(hessian)
    memory = {"version": VERSION, "free": np.arange(n), "objective_size": 0.0}
    vars(result)[ATTRIBUTE] = memory | {"model": {"matrix": hessian}}
    return result


def recall_progress(problem: Problem, history: History, result: Any) -> None:
    """If the solve starts where an unfinished one ended, and the model is the same."""
    memory, first = getattr(result, "__dict__", {}).get(ATTRIBUTE, {}), problem.first
    if memory.get("f") != first.values.item(0) or not np.array_equal(memory["free"], problem.free):
        return
    history.earlier_first_f = memory["first_f"]
    known = memory["known"]
    if known is not None and np.array_equal(known["points"].get(first.x.tobytes()), first.values):
        point, values = next(reversed(known["points"].items()))
        again = problem.evaluate(np.frombuffer(point).copy())
        if np.array_equal(again.values, values, equal_nan=True):
            problem.known = {name: dict(own) for name, own in known.items()}
            return
    problem.known = {"points": {first.x.tobytes(): first.values.copy()}, "batches": {}}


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
