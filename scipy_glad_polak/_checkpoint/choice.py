"""Choose among the recorded points: one to go on from, and those at which to test the model."""

from __future__ import annotations

import numpy as np

from .._arrays import Vector, largest
from .._problem.problem import Problem
from .._problem.sample import Sample
from .encoding import decode
from .store import Store

NEARLY_FEASIBLE = 1e-6  # points this close to feasible compete on f


def best_point(problem: Problem, store: Store, solve: int) -> Vector | None:
    """The least violation and then the least f, under today's bounds and limits."""
    best, least = None, (np.inf, np.inf)
    for point in store.points(solve, "fun"):
        x, calls = np.frombuffer(point), store.calls_at(solve, point)
        recorded = {int(key.functions): value for key, value in calls if key.part == "fun"}
        values = _values(problem, x, recorded)
        if _is_in_bounds(problem, x) and np.isfinite(values).all():
            excess = problem.limits.excess(Sample(x[problem.free], values))
            rank = max(largest(excess), NEARLY_FEASIBLE), values[0]
            if rank <= least and not excess[problem.kept].any():
                best, least = x, rank
    return best


def latest_iterate(problem: Problem, store: Store, solve: int) -> Vector | None:
    """Or a point next to it. None if today's limits may forbid a call there."""
    point = store.last_differentiated(solve)
    if point is None or len(problem.kept) or not _is_in_bounds(problem, np.frombuffer(point)):
        return None
    return np.frombuffer(point)


def point_off(problem: Problem, store: Store, solve: int, best: Vector) -> Vector | None:
    """The point that moves most of the variables that are the same at the start and at `best`.

    A new term in a variable that is zero at both would otherwise go unnoticed.
    """
    is_idle, found, most = best == problem.full_x0, None, 0
    if len(problem.kept):  # today's limits may forbid the call
        return None
    for part in ("fun", "difference") if is_idle.any() else ():
        for x in map(np.frombuffer, store.points(solve, part)):
            moved = int(np.count_nonzero(is_idle & (x != best)))
            if moved and moved >= most and _is_in_bounds(problem, x):
                found, most = x, moved
    return found


def _values(problem: Problem, x: Vector, recorded: dict[int, bytes]) -> Vector:
    """The problem's vector of values; NaN for a function that was not called there."""
    values = np.full(problem.value_count, np.nan)
    for number, (function, block) in enumerate(problem.blocks):
        if function.matrix is not None:
            values[block] = function.matrix.dot(x)
        elif number in recorded:
            values[block] = decode(recorded[number])
    if problem.outer is not None:
        values[0] = problem.outer(values[problem.blocks[0][1]]).value
    return values


def _is_in_bounds(problem: Problem, x: Vector) -> bool:
    return np.array_equal(problem.expand(x[problem.free].clip(problem.lower, problem.upper)), x)
