"""Solve from each start, and make one result of them all."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import OptimizeResult

from .._arguments.options import Options
from .._arrays import Vector
from .._result.display import copy_of
from .._result.interruption import attach_result, attached_result
from .._result.messages import summary
from .._status import Status
from .minima import distinct_minima, is_lower, rank
from .side_by_side import side_by_side

# One solve from a start. Its result has the fields of `glad_polak`'s.
Solve = Callable[[Vector, Options], OptimizeResult]
COUNTS = ("nit", "niter", "nfev", "njev", "nhev", "npoints")
LISTS_OF_COUNTS = ("constr_nfev", "constr_njev", "constr_nhev")
HEADER = "start                f  violation  iterations   points  status"
LINE = "{0:5d} {fun:16.8e} {constr_violation:10.2e} {nit:11d} {npoints:8d}  {status.name}"


def solve_from_starts(
    solve: Solve,
    starts: Vector,
    options: Options,
    leave_at: Callable[[Vector], object] | None = None,
    has_callback: bool = False,
) -> OptimizeResult:
    """The best solve, with the total counts and the distinct `minima`.

    `solve` must survive cloudpickle, and may run in several threads at once. `leave_at` calls f, so
    that a model with state ends at the result. With a callback the solves stay in this process,
    where it can see them and stop them, and `workers` take their differences.
    """
    began, results = time.perf_counter(), dict[int, OptimizeResult]()
    is_parallel = options.workers not in (None, 1, map) and len(starts) > 1 and not has_callback
    leave_at = leave_at if len(starts) > 1 else None
    each = _options_of_one(options, len(starts), leave_at is not None, is_parallel)
    # The wall clock is the one that workers share.
    job = partial(_one_start, solve, each, time.time() + options.maxtime)
    tasks = {index: (index, start) for index, start in enumerate(starts)}

    def deliver(index: int, result: OptimizeResult | None) -> None:
        if result is not None:
            if options.verbosity >= 1:
                print(
                    f"{HEADER}\n" * (not results or each.verbose > 0)
                    + LINE.format(index, **result),
                    flush=True,
                )
            results[index] = result

    def merged(unfinished: OptimizeResult | None = None) -> OptimizeResult:
        found = [results[index] for index in sorted(results)] + [unfinished] * bool(unfinished)
        return _merged(found, starts, options.tolerance, time.perf_counter() - began)

    try:
        if is_parallel:
            side_by_side(job, tasks, options.workers, deliver)
        else:
            for index, task in tasks.items():
                deliver(index, result := job(task))
                if result is None or result.status == Status.CALLBACK:
                    break
        best = merged()
        if leave_at is not None:
            leave_at(best.x.copy())
            best.update(nfev=best.nfev + 1, npoints=best.npoints + 1)
    except BaseException as error:
        attach_result(error, lambda error: merged(attached_result(error, len(starts[0]))))
        raise
    if options.verbosity >= 1:
        print(summary(best))
    return best


def _options_of_one(options: Options, count: int, keeps_one: bool, is_parallel: bool) -> Options:
    """Each start has an even share of the calls, but for one that is kept for `leave_at`."""
    for name in ("maxfev", "maxpoints"):
        limit = getattr(options, name)
        if limit < count + keeps_one:
            raise ValueError(
                f"`{name}` is split among the {count} `starts`, so it must be at least "
                f"{count + keeps_one}, not {limit}."
            )
        if limit < math.inf:
            options = options._replace(**{name: (limit - keeps_one) // count})
    return options._replace(
        starts=None,
        workers=None if is_parallel else options.workers,
        verbose=options.verbosity if options.verbosity >= 2 and not is_parallel else 0,
        disp=False,
    )


def _one_start(
    solve: Solve, options: Options, deadline: float, task: tuple[int, Vector]
) -> OptimizeResult | None:
    """None if the time is up. The first start always runs, and it alone has the warm start."""
    index, start = task
    seconds = min(options.maxtime, deadline - time.time())
    if index and seconds <= 0:
        return None
    warm_start = None if index else options.warm_start
    return solve(start, options._replace(maxtime=max(seconds, 0.0), warm_start=warm_start))


def _merged(
    results: list[OptimizeResult], starts: Vector, tolerance: float, seconds: float
) -> OptimizeResult:
    best, minima = min(results, key=rank), distinct_minima(results, starts, tolerance)
    totals = {name: sum(result[name] for result in results) for name in COUNTS}
    for name in LISTS_OF_COUNTS:
        totals[name] = np.sum([result[name] for result in results], axis=0, dtype=int).tolist()
    solved = sum(result.success for result in results)
    message = f"{best.message} Of {len(starts)} starts, {solved} succeeded"
    if minima:
        message += f", at {len(minima)} distinct minim{'um' if len(minima) == 1 else 'a'}"
    if len(results) < len(starts):
        message += f"; {len(starts) - len(results)} did not run"
    lower = [result for result in results if best.success and is_lower(result, best, tolerance)]
    if lower:
        lowest = min(lower, key=rank)
        message += (
            f". One that ended with status {lowest.status:d} reached a lower f, {lowest.fun:.8g}"
        )
    return copy_of(best, **totals, message=f"{message}.", minima=minima, execution_time=seconds)
