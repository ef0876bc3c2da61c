"""Limits at which F has a pit that no step leaves. A step must not land on one."""

from __future__ import annotations

import numpy as np

from ..._arrays import largest, norm, peak, row_peaks
from ..._derivatives.linearisation import Linearisation
from ..._linalg.columns import column_norms
from ..._problem.sample import Sample
from ..._scaling.point import Point
from ..subproblem import Step

LEAST_COSINE = 0.3  # between a column of a fit's Jacobian before and after a step
VANISHED = 1e-4  # the share of such a column that is left
FELT = 1e-3  # the change in the residuals that a parameter's move foretells, over their size
NEARLY_ALL = 1e-2  # a step that leaves less of the cost is good in any case
LANDED = 1e-3  # the share of a row's slack that is left
ON_THE_LIMIT = 1e-14  # a slack that is only rounding
LOST = 1e-3  # the share of a constraint's gradient that is left
REPULSION = 0.1  # the unforeseen push, as a share of the gradient, that shows a singular limit
NOT_A_PARABOLA = 0.1  # the share of that push's work that a parabola would not explain


def is_trapped(step: Step, trial: Point) -> bool:
    here = step.origin
    if here.sample.outer is not None:
        return _has_lost_a_column(here.sample, trial.sample)
    has_landed = (trial.overshoot > LANDED * here.overshoot) & (here.overshoot < -ON_THE_LIMIT)
    if not np.count_nonzero(has_landed):
        return False
    return _has_lost_a_gradient(here, trial) or _is_repelled(
        step, trial, trial.sides() * has_landed
    )


def _has_lost_a_column(old: Sample, new: Sample) -> bool:
    """Whether a fit's parameter now acts on other residuals, or on none.

    The linearisation then meant nothing so far off: a peak has left the data, or a wave its period.
    """
    before, after = Linearisation(old), Linearisation(new)
    overlap = abs((before.jacobian * after.jacobian).sum(axis=0))
    sizes = column_norms(before.jacobian), column_norms(after.jacobian)
    has_turned = (overlap < LEAST_COSINE * sizes[0] * sizes[1]) | (sizes[1] < VANISHED * sizes[0])
    has_moved = abs(new.x - old.x) * sizes[0] > FELT * norm(before.residuals)
    return (
        bool(np.count_nonzero(has_turned & has_moved))
        and after.outer.value > NEARLY_ALL * before.outer.value
    )


def _has_lost_a_gradient(here: Point, trial: Point) -> bool:
    """A broken constraint may lose its gradient, against Assumption 2, as x y = 1 does at 0."""
    if not trial.violation:
        return False
    least = np.minimum(LOST * row_peaks(here.jacobian), trial.overshoot[len(here.x) :])
    return peak(least - row_peaks(trial.jacobian)) > 0


def _is_repelled(step: Step, trial: Point, sides: np.ndarray) -> bool:
    """A limit may push back hard, as that of x log x does, with a multiplier (7) of wrong sign."""
    here, y = step.origin, step.multipliers
    residual = trial.residual(y)
    push = trial.rows.dot(residual) * sides
    if not peak(push) > REPULSION * largest(here.gradient):
        return False
    # A parabola may push as hard, but its values agree with the mean of its slopes.
    change = trial.f - here.f + y.dot(trial.levels() - here.levels())
    unexplained = (step.residual + residual).dot(trial.x - here.x) / 2 - change
    return bool(unexplained > NOT_A_PARABOLA * peak(push * here.slacks_of(sides)))
