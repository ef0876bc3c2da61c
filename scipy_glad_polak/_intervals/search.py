"""Find both ends for every quantity, in turn or side by side, within what is left of the limits."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from .._arguments.options import Options, are_several
from .._arguments.quantities import Quantity
from .._arrays import EPS, Vector
from .._checkpoint.place import Elsewhere
from .._posing import Given, on_problem
from .._result import report
from .._result.interruption import attach_result
from .._starts.side_by_side import side_by_side
from .._status import Status
from .counts import LEAST_CALLS, add_counts
from .ends import End, find_end
from .estimate import Estimate, standard_error
from .words import Key, explanation


class Task(NamedTuple):
    quantity: Quantity
    side: int
    start: Vector
    options: Options


def add_quantities(
    result: OptimizeResult,
    quantities: list[Quantity],
    estimate: Estimate,
    covariance: Vector | None,
    given: Given,
    options: Options,
    deadline: float,
) -> None:
    """Add `derived`, `intervals` and their calls to a result.

    `deadline` is by the wall clock, which workers share.
    """
    try:
        if options.derived is not None:
            result["derived"] = {
                own.name: _with_error(own, estimate, covariance)
                for own in quantities
                if own.variable is None
            }
        if options.intervals is not None:
            vars(result)[report.LEVEL] = float(options.intervals)
            _add_intervals(result, quantities, estimate, given, options, deadline)
    except BaseException as error:
        attach_result(error, lambda error: result)
        raise


def _with_error(
    quantity: Quantity, estimate: Estimate, covariance: Vector | None
) -> tuple[float, float]:
    gradient = estimate.gradient(quantity, estimate.x)
    return quantity.value(estimate.x), standard_error(gradient, covariance)


def _add_intervals(
    result: OptimizeResult,
    quantities: list[Quantity],
    estimate: Estimate,
    given: Given,
    options: Options,
    deadline: float,
) -> None:
    ends: dict[Key, End] = {}
    tasks: dict[Key, Task] = {}
    for quantity in quantities if result.success else ():
        move = estimate.move_to_end(quantity)
        for side in (-1, 1):
            start = estimate.moved(side * move, quantity)
            value = _without_search(estimate, quantity, side, start)
            if value is None:
                tasks[quantity.name, side] = Task(quantity, side, start, options)
            else:
                ends[quantity.name, side] = End(value, Status.SUCCESS, {})

    def deliver(key: Key, end: End) -> None:
        ends[key] = end
        add_counts(result, end.counts)

    try:
        _run(partial(_one_end, given, estimate, deadline), tasks, result, options, deliver)
        # Functions that can be differentiated automatically keep no state.
        if any(end.counts for end in ends.values()) and not options.autodiff:
            given.call_fun(estimate.x.copy())
            add_counts(result, {"nfev": 1, "npoints": 1})
    finally:
        keys = [key for own in quantities for key in _keys(own)]
        values = {key: ends[key].value if key in ends else math.nan for key in keys}
        result["intervals"] = {own.name: tuple(map(values.get, _keys(own))) for own in quantities}
        missing = [key for key in keys if key not in ends]
        result["message"] += explanation(ends, missing, result.success)


def _keys(quantity: Quantity) -> tuple[Key, Key]:
    return (quantity.name, -1), (quantity.name, 1)


def _without_search(
    estimate: Estimate, quantity: Quantity, side: int, start: Vector
) -> float | None:
    """The end, if it is a bound on which the minimum lies, or if the data leave no doubt."""
    j = quantity.variable
    if j is not None:
        bound = (estimate.upper if side > 0 else estimate.lower).item(j)
        if abs(estimate.x[j] - bound) <= EPS * (abs(estimate.x[j]) + estimate.widths()[j]):
            return bound
    if np.array_equal(estimate.lower, estimate.upper):
        return quantity.value(start)
    if (
        estimate.is_exact
        and _with_error(quantity, estimate, estimate.inverse_hessian)[1] < math.inf
    ):
        return quantity.value(start)
    return None


def _run(
    job: Callable[[Task], End],
    tasks: dict[Key, Task],
    result: OptimizeResult,
    options: Options,
    deliver: Callable[[Key, End], None],
) -> None:
    """In turn, each may use all the calls that are left. Side by side, each has an even share."""
    waiting = dict(enumerate(tasks))

    def take(index: int, end: End) -> None:
        deliver(waiting.pop(index), end)

    if are_several(options.workers) and len(tasks) > 1:
        each = _share(options, result, len(tasks))._replace(workers=None)
        numbered = {index: tasks[key]._replace(options=each) for index, key in waiting.items()}
        with suppress(Elsewhere):  # the searches then stay with the checkpoint
            side_by_side(job, numbered, options.workers, take)
    for index, key in list(waiting.items()):
        take(index, job(tasks[key]._replace(options=_share(options, result, 1))))


def _share(options: Options, result: OptimizeResult, count: int) -> Options:
    """One call is kept back, for the model to end at the result."""
    return options._replace(
        maxfev=np.floor((options.maxfev - result.nfev - 1) / count),
        maxpoints=np.floor((options.maxpoints - result.npoints - 1) / count),
        warm_start=None,
    )


def _one_end(given: Given, estimate: Estimate, deadline: float, task: Task) -> End:
    options, seconds = task.options, deadline - time.time()
    if min(options.maxfev, options.maxpoints) < LEAST_CALLS:
        return End(math.nan, Status.EVALUATION_LIMIT, {})
    if seconds <= 0:
        return End(math.nan, Status.TIME_LIMIT, {})
    search = partial(find_end, estimate, task.quantity, task.side)
    purpose = f"end {task.side} of {task.quantity.name} at {options.intervals}"
    options = options._replace(maxtime=seconds)
    return on_problem(given, estimate.x, search, task.start, options, purpose)
