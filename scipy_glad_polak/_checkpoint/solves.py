"""Run a solve under a checkpoint, and let a new one take over where its records end."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing
from functools import partial
from typing import Any, TypeVar

from scipy.optimize import OptimizeResult

from .._arguments.options import Options
from .._arguments.variables import read_x0
from .._arguments.warn import warn_user
from .._arrays import Vector
from .._problem.problem import Problem
from .._result.interruption import attach_result, attached_result
from .place import Elsewhere, place_of
from .replay import Diverged, Replay
from .store import Store

Answer = TypeVar("Answer")
CHANGED = (
    "The functions do not return what `checkpoint` recorded, so the model has changed. "
    "The solve goes on from its latest iterate, and uses no recorded value. To start "
    "from `x0` instead, give another path."
)


def with_checkpoint_in_place(options: Options) -> Options:
    """Make the file, so that workers can tell whether they see it."""
    if options.checkpoint is None:
        return options
    place = place_of(options.checkpoint)
    Store(place.path).close()
    return options._replace(checkpoint=place)


def solve_with_checkpoint(
    pose: Callable[[Vector], Problem],
    solve: Callable[[Problem], Answer],
    at_start: Callable[[Problem, BaseException], OptimizeResult],
    x0: Any,
    options: Options,
    purpose: str,
) -> Answer:
    """`solve(pose(x0))`, without repeating the calls that are in the file.

    `at_start` gives the result for an exception that comes before the solve has begun.
    """
    x0, place = read_x0(x0), options.checkpoint
    if not place.is_here():
        raise Elsewhere
    name = x0.tobytes() + purpose.encode()
    with closing(Store(place.path)) as store:
        store.require_checkpoint()
        store.require_variables(len(x0))  # before the first costly call
        current = store.latest_solve(name)
        while True:  # twice at most, as a new solve has no records to diverge from
            problem = pose(x0 if current is None else current.start)
            try:
                store.require_shape(len(x0), _sizes_of(problem))
                current = current or store.begin_solve(name, x0)
                problem.objective.nfev += current.nfev
                problem.points.count += current.npoints
                Replay(problem, store, current.id).install()
                return solve(problem)
            except Diverged as diverged:
                start, model_has_changed = diverged.start, diverged.model_has_changed
            except BaseException as error:
                if attached_result(error, len(x0)) is None:
                    attach_result(error, partial(at_start, problem))
                raise
            if model_has_changed:
                warn_user(CHANGED)
            # The counts go on, with room for the new start.
            nfev = int(min(problem.objective.nfev, options.maxfev - 1))
            npoints = int(min(problem.points.count, options.maxpoints - 1))
            current = store.begin_solve(name, start, nfev, npoints)


def _sizes_of(problem: Problem) -> list[int | str]:
    of_a_fit = [] if problem.outer is None else [f"and {problem.objective.size} residuals"]
    return [*(constraint.size for constraint in problem.constraints), *of_a_fit]
