"""One result for the solves from all the starts."""

from __future__ import annotations

import numpy as np
from scipy.optimize import OptimizeResult

from .._arrays import Vector
from .._result.display import copy_of
from .._status import Status
from .minima import distinct_minima, is_lower, rank

COUNTS = ("nit", "niter", "nfev", "njev", "nhev", "npoints")
LISTS_OF_COUNTS = ("constr_nfev", "constr_njev", "constr_nhev")


def merged(
    results: list[OptimizeResult], starts: Vector, total: int, tolerance: float
) -> OptimizeResult:
    """The best, with the sums of the counts. Of the `total`, these `starts` have been used."""
    best, minima = min(results, key=rank), distinct_minima(results, starts, tolerance)
    sums = {name: sum(result[name] for result in results) for name in COUNTS}
    for name in LISTS_OF_COUNTS:
        sums[name] = np.sum([result[name] for result in results], axis=0, dtype=int).tolist()
    solved = sum(result.success for result in results)
    message = f"{best.message} Of {total} starts, {solved} succeeded"
    if minima:
        message += f", at {len(minima)} distinct minim{'um' if len(minima) == 1 else 'a'}"
    if len(results) < total:
        message += f"; {total - len(results)} did not run"
    lower = [result for result in results if best.success and is_lower(result, best, tolerance)]
    if lower:
        lowest = min(lower, key=rank)
        message += (
            f". One that ended with status {lowest.status:d} reached a lower f, {lowest.fun:.8g}"
        )
    return copy_of(best, **sums, message=f"{message}.", minima=minima)


def as_stopped(best: OptimizeResult, reason: str) -> OptimizeResult:
    """A search that was cut short is no success, whatever its best solve was."""
    if best.status != Status.CALLBACK:
        best["message"] = f"{reason} The best solve so far: {best.message}"
    best.update(status=Status.CALLBACK, success=False)
    return best
