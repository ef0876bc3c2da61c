"""Keep off bounds at which a derivative blows up, as those of log x and x log x do at 0."""

from __future__ import annotations

import math

import numpy as np

from .._arrays import entries, largest, peak
from .._problem.scaling import Point, Scaling
from .._problem.units import find_least_units
from .run import Run
from .step import Step

REPULSION = 0.1  # the unforeseen push, as a share of the gradient, that shows such a bound


def leave_singular_bounds(run: Run) -> None:
    """Start a little inside if the slopes on the bounds mislead."""
    problem, on = run.problem, run.sample
    inward = np.subtract(on.x == problem.lower, on.x == problem.upper, dtype=float)
    if not np.count_nonzero(inward):
        return
    inside = problem.evaluate(on.x + 0.01 * problem.least_unit * inward)
    share = (inside.values - on.values) / on.jacobian.dot(inside.x - on.x)
    if np.count_nonzero((share > 0) & (share < 0.4)) and math.isfinite(largest(inside.values)):
        problem.differentiate(inside)
        if math.isfinite(largest(entries(inside.jacobian))):
            problem.least_unit, run.sample = find_least_units(problem, inside), inside
            run.begin(Scaling.at(problem, inside))


def is_repelled(run: Run, step: Step, trial: Point) -> bool:
    """Whether the step has landed on a bound that pushes back hard.

    The bound's multiplier is then large and negative, which gives F a pit that no step leaves.
    """
    general = run.rows.general
    has_landed = trial.rows[general:] > 1e-3 * step.origin.rows[general:]
    if not np.count_nonzero(has_landed):
        return False
    push = trial.jacobian.dot(trial.gradient + trial.transpose.dot(step.multipliers))
    return peak(push[general:] * has_landed) > REPULSION * largest(step.origin.gradient)
