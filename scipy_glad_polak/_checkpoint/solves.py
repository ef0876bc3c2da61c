"""Run a solve under a checkpoint, and let a new one take over where its records end."""

from __future__ import annotations

import os
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any, TypeVar

from .._arguments.options import Options
from .._arguments.variables import read_x0
from .._arguments.warn import warn_user
from .._arrays import Vector
from .._problem.problem import Problem
from .replay import Diverged, Replay
from .store import Store

Answer = TypeVar("Answer")
CHANGED = (
    "The functions do not return what `checkpoint` recorded, so the model has changed or is "
    "noisy. The solve goes on from the best recorded point, and uses no recorded value. To start "
    "from `x0` instead, give another path."
)


def solve_with_checkpoint(
    pose: Callable[[Vector], Problem],
    solve: Callable[[Problem], Answer],
    x0: Any,
    options: Options,
    purpose: str,
) -> Answer:
    """`solve(pose(x0))`, without repeating the calls that are in the file."""
    x0 = read_x0(x0)
    name = x0.tobytes() + purpose.encode()
    with closing(Store(Path(os.fsdecode(options.checkpoint)).absolute())) as store:
        store.prepare()
        store.require_variables(len(x0))  # before the first costly call
        current = store.latest_solve(name)
        while True:  # twice at most, as a new solve has no records to diverge from
            problem = pose(x0 if current is None else current.start)
            store.require_shape(len(x0), _sizes_of(problem))
            current = current or store.begin_solve(name, x0)
            problem.objective.nfev += current.nfev
            problem.points.count += current.npoints
            try:
                Replay(problem, store, current.id).install()
                return solve(problem)
            except Diverged as diverged:
                start, model_has_changed = diverged.start, diverged.model_has_changed
            if model_has_changed:
                warn_user(CHANGED)
            # The counts go on, with room for the new start.
            nfev = int(min(problem.objective.nfev, options.maxfev - 1))
            npoints = int(min(problem.points.count, options.maxpoints - 1))
            current = store.begin_solve(name, start, nfev, npoints)


def _sizes_of(problem: Problem) -> list[int | str]:
    of_a_fit = [] if problem.outer is None else [f"and {problem.objective.size} residuals"]
    return [*(constraint.size for constraint in problem.constraints), *of_a_fit]
