"""The Algorithm Model's data: the first point, its units and its multipliers."""

from __future__ import annotations

import math

import numpy as np

from .._arrays import entries, largest
from .._problem.scaling import Scaling
from .._problem.units import find_least_units
from .._status import Status, Stop
from .run import Run
from .singular_bounds import leave_singular_bounds
from .warm_start import recall


def differentiate_start(run: Run) -> None:
    problem, sample = run.problem, run.sample
    if math.isfinite(largest(sample.values)):
        if not problem.n:
            raise Stop(Status.SUCCESS if _holds(run) else Status.INFEASIBLE)
        problem.differentiate(sample)
        if math.isfinite(largest(entries(sample.jacobian))):
            return
    raise Stop(Status.NOT_FINITE, problem.blame(sample))


def _holds(run: Run) -> bool:
    return run.rows.violation(run.rows.of(run.sample.values)) <= run.tolerance


def start(run: Run) -> None:
    problem, sample, differences = run.problem, run.sample, run.problem.differences
    differentiate_start(run)
    if run.options.warm_start is not None:
        recall(run, run.options.warm_start)
        return
    guess, problem.least_unit = problem.least_unit, find_least_units(problem, sample)
    if differences.is_needed:
        change = differences.length(sample.x) / np.maximum(abs(sample.x), guess)
        if largest(np.log10(change)) > 1:
            problem.differentiate(sample)
    run.begin(Scaling.at(problem, sample))
    if problem.has_bounds and run.options.maxiter >= 1:
        leave_singular_bounds(run)
    run.guess_multipliers()
