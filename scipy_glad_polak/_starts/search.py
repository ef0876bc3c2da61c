"""Solve from each start, and make one result of them all."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from functools import partial
from itertools import islice

import numpy as np
from scipy.optimize import OptimizeResult

from .._arguments.options import Options, are_several
from .._arrays import Vector
from .._checkpoint.place import Elsewhere
from .._result.interruption import attach_result, attached_result
from .._result.messages import INTERRUPTED, summary
from .._status import Status
from .merge import as_stopped, merged
from .points import Starts
from .side_by_side import side_by_side

# One solve from a start. Its result has the fields of `glad_polak`'s.
Solve = Callable[[Vector, Options], OptimizeResult]
BATCH = 1024  # starts that are handed to the workers together
HEADER = "start                f  violation  iterations   points  status"
LINE = "{0:5d} {fun:16.8e} {constr_violation:10.2e} {nit:11d} {npoints:8d}  {status.name}"


def solve_from_starts(
    solve: Solve,
    starts: Starts,
    options: Options,
    leave_at: Callable[[Vector], object] | None = None,
    has_callback: bool = False,
) -> OptimizeResult:
    """The best solve, with the total counts and the distinct `minima`.

    `solve` must survive cloudpickle, and may run in several threads at once. `leave_at` calls f, so
    that a model with state ends at the result. With a callback the solves stay in this process,
    where it can see them and stop them, and `workers` take their differences.
    """
    leave_at = leave_at if starts.total > 1 else None
    search = _Search(solve, starts, _with_shared_calls(options, starts.total, leave_at is not None))
    try:
        search.run(are_several(options.workers) and starts.total > 1 and not has_callback)
        best = search.result()
        if leave_at is not None:
            leave_at(best.x.copy())
            best.update(nfev=best.nfev + 1, npoints=best.npoints + 1)
    except BaseException as error:
        search.note_unfinished(error)
        attach_result(error, lambda error: search.result(INTERRUPTED.format(type(error).__name__)))
        raise
    if options.verbosity >= 1:
        print(summary(best))
    return best


class _Search:
    def __init__(self, solve: Solve, starts: Starts, options: Options) -> None:
        self._solve, self._starts, self._options = solve, starts, options
        self._began = time.perf_counter()
        self._begun: dict[int, Vector] = {}
        self._results: dict[int, OptimizeResult] = {}
        self._unfinished: list[OptimizeResult] = []
        self._is_parallel = False

    def run(self, is_parallel: bool) -> None:
        """In batches. A start that has not begun in time waits for the next batch."""
        self._is_parallel, options = is_parallel, self._options
        numbered = islice(enumerate(self._starts.points), min(self._starts.total, 2**62))
        waiting, seconds = dict[int, Vector](), float(options.maxtime)
        while (seconds > 0 or not self._results) and self._stop_message() is None:
            size = BATCH if self._is_parallel else 1
            waiting.update(islice(numbered, max(size - len(waiting), 0)))
            if not waiting:
                break
            batch, began = dict(islice(waiting.items(), size)), time.perf_counter()
            self._run_batch(batch, seconds)
            done = [self._results[index] for index in batch if index in self._results]
            spent = time.perf_counter() - began
            if options.checkpoint is not None:  # a solve's own time leaves out what it replayed
                spent = min(spent, sum(result.execution_time for result in done))
            seconds -= spent
            waiting = {index: x for index, x in waiting.items() if index not in self._results}

    def _run_batch(self, batch: dict[int, Vector], seconds: float) -> None:
        options, is_parallel = self._options, self._is_parallel
        each = options._replace(
            starts=None,
            workers=None if is_parallel else options.workers,
            verbose=options.verbosity if options.verbosity >= 2 and not is_parallel else 0,
            disp=False,
        )
        # The wall clock is the one that workers share.
        job = partial(_one_start, self._solve, each, time.time() + seconds, min(batch))
        tasks = {index: (index, start) for index, start in batch.items()}
        self._begun |= batch
        if not is_parallel:
            for index, task in tasks.items():
                self._deliver(index, job(task))
            return
        try:
            side_by_side(job, tasks, options.workers, self._deliver, self.note_unfinished)
        except Elsewhere:  # the solves stay with the checkpoint, and workers take their differences
            self._is_parallel = False

    def _deliver(self, index: int, result: OptimizeResult | None) -> None:
        if result is None:
            return
        if self._options.verbosity >= 1:
            has_header = not self._results or (
                self._options.verbosity > 1 and not self._is_parallel
            )
            print(f"{HEADER}\n" * has_header + LINE.format(index, **result), flush=True)
        self._results[index] = result

    def note_unfinished(self, error: BaseException) -> None:
        result = attached_result(error, len(self._starts.first))
        if result is not None:
            self._unfinished.append(result)

    def _stop_message(self) -> str | None:
        """Of the callback, if it has stopped the latest solve."""
        latest = next(reversed(self._results.values()), None)
        return latest.message if latest and latest.status == Status.CALLBACK else None

    def result(self, interruption: str | None = None) -> OptimizeResult:
        order = sorted(self._results)
        results = [self._results[index] for index in order] + self._unfinished
        starts = np.array([self._starts.first, *(self._begun[index] for index in order)])
        best = merged(results, starts, self._starts.total, self._options.tolerance)
        best["execution_time"] = time.perf_counter() - self._began
        reason = interruption or self._stop_message()
        return best if reason is None else as_stopped(best, reason)


def _with_shared_calls(options: Options, count: int, keeps_one: bool) -> Options:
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
    return options


def _one_start(
    solve: Solve, options: Options, deadline: float, leader: int, task: tuple[int, Vector]
) -> OptimizeResult | None:
    """None if the time is up, unless it leads its batch. Only `x0` has the warm start."""
    index, start = task
    seconds = min(options.maxtime, deadline - time.time())
    if index != leader and seconds <= 0:
        return None
    warm_start = None if index else options.warm_start
    return solve(start, options._replace(maxtime=max(seconds, 0.0), warm_start=warm_start))
