"""Step 3 of the Algorithm Model: F accepts or shortens the step."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._arrays import EPS, largest, peak, row_peaks
from ..._scaling.scaling import Point
from ..iterate import Iterate
from ..oracle import BEYOND, Oracle
from ..penalty import Penalty, with_multipliers
from ..subproblem import Step
from .descent import HIGHEST_PENALTY

ARMIJO = 1e-4
MEMORY = 6  # F must fall below the largest of this many recent values
FARTHEST = 100.0  # the violation that a step may always reach
NEARER = 0.3  # the share of the violation that a good step leaves; a square's root gives 1/4
GROWTH = 4.0  # of the box, and of c
LEAST_CUT, UNCUT = 0.1, 0.999  # shares of a step
RAISES = GROWTH ** np.arange(1, 8)  # of c, to accept such a step
FAR_FROM_ROWS = 1e-2  # nearer, a refusal means dependent rows, and a higher c only adds to that
MOST_REFUSALS = 6  # of points that the values favoured
REPULSION = 0.1  # the unforeseen push, as a share of the gradient, that shows a singular row
LANDED = 1e-3  # the share of a row's slack that is left
LEAST_RADIUS = 1e-4


class Found(NamedTuple):
    iterate: Iterate | None  # at the accepted point, if there is one
    fell: bool = False  # whether F fell by more than its noise
    refused: Point | None = None  # a point with derivatives, from which the model can learn


def search(
    oracle: Oracle,
    iterate: Iterate,
    penalty: Penalty,
    step: Step,
    slope: float,
    share: float = 1.0,
    is_exact: bool = False,
) -> Found:
    """Backtrack along the step until F falls enough. It begins at this `share` of the step.

    If the slope `is_exact`, this is Armijo's rule. Else it is nonmonotone, and gives up early.
    """
    here, c, d, size = iterate.point, iterate.c, step.direction, step.size
    value = penalty.value(c)
    recent = (value,) if is_exact or oracle.is_monotone else (*iterate.recent[1 - MEMORY :], value)
    noise = oracle.noise_in_f(here, penalty.multipliers)
    reference = max(recent) + noise
    alpha = min(share, 1.0 if size * UNCUT <= iterate.radius else iterate.radius / size)

    def is_hopeless(trial: Point) -> bool:
        """F needs derivatives, so first go by the values, with predicted multipliers."""
        if not (math.isfinite(trial.f) and trial.violation <= max(FARTHEST, here.violation)):
            return True
        if trial.violation < NEARER * here.violation or (
            trial.f <= here.f and trial.violation <= here.violation + BEYOND
        ):
            return False
        y = penalty.multipliers + alpha * (step.multipliers - penalty.multipliers)
        most = max(reference - 0.5 * alpha * slope, with_multipliers(here, y, c))
        return with_multipliers(trial, y, c) > most

    def accept(there: Penalty, c: float, recent: tuple[float, ...]) -> Found:
        radius = _radius(oracle, iterate, alpha / share, size)
        moved = Iterate(
            there.point, iterate.multipliers, c, iterate.rho, radius, recent, there.solve
        )
        return Found(
            moved,
            min(penalty.value(c) - there.value(c), -slope / LEAST_CUT) * LEAST_CUT > noise,
            refused,
        )

    refused = None
    refusals = 0
    while alpha * size > EPS and (alpha == 1 or -alpha * slope > LEAST_CUT * noise):
        trial = oracle.evaluate(here, here.x + alpha * d)
        point = None if is_hopeless(trial) else oracle.differentiate(trial)
        if point is None or _is_trapped(step, point):
            alpha *= NEARER
            continue
        there = oracle.penalty(iterate, point)
        wanted = ARMIJO * alpha * slope
        if there.value(c) <= reference + wanted:
            return accept(there, c, recent)
        # A point that is much nearer the rows, or lower and no farther, shows that c is too low.
        is_nearer = here.violation > FAR_FROM_ROWS and trial.violation < NEARER * here.violation
        if is_nearer or (trial.f < here.f - noise and trial.violation <= here.violation + BEYOND):
            for raised in (c * RAISES).tolist():
                if (
                    raised < HIGHEST_PENALTY
                    and there.value(raised) < penalty.value(raised) + wanted
                ):
                    return accept(there, raised, ())
        refused = refused or point
        refusals = refusals + 1
        # The slope is then in doubt. A quasi-Newton model does better to learn, and try again.
        if not is_exact and refusals >= (2 if oracle.hessians.unknown().any() else MOST_REFUSALS):
            break
        fraction = -alpha * slope / (2 * (there.value(c) - value - alpha * slope))
        alpha *= min(max(LEAST_CUT, fraction), 0.5)
    return Found(None, False, refused)


def _is_trapped(step: Step, trial: Point) -> bool:
    """Whether the step has landed on a limit at which F has a pit that no step leaves."""
    here = step.origin
    y = step.multipliers
    has_landed = (trial.rows > LANDED * here.rows) & (here.slacks < 0)
    if not np.count_nonzero(has_landed):
        return False
    # A broken row may have lost its gradient there, against Assumption 2, as x y = 1 does at 0.
    if (
        trial.violation
        and peak(
            np.minimum(LANDED * row_peaks(here.jacobian), trial.excess) - row_peaks(trial.jacobian)
        )
        > 0
    ):
        return True
    # Or the limit may push back hard, as that of x log x does, with a negative multiplier (7).
    residual = trial.residual(y)
    push = trial.jacobian.dot(residual) * has_landed
    # A parabola may push as hard, but its values agree with the mean of its slopes.
    change = trial.f - here.f + y.dot(trial.rows - here.rows)
    excess = (step.residual + residual).dot(trial.x - here.x) / 2 - change
    is_hard = peak(push) > REPULSION * largest(here.gradient)
    return is_hard and excess > REPULSION * peak(push * -here.slacks)


def _radius(oracle: Oracle, iterate: Iterate, alpha: float, size: float) -> float:
    """The next box: near a step that was cut, and well beyond one that was not."""
    radius = iterate.radius
    if alpha * size < UNCUT * min(size, radius):
        return max(min(radius, alpha * size / NEARER), LEAST_RADIUS)
    if GROWTH * size > radius:
        return max(radius, min(GROWTH * size, oracle.widest_radius(iterate.point)))
    return radius
