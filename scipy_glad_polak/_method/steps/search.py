"""Step 3 of the Algorithm Model: F accepts or shortens the step."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..._arrays import EPS
from ..._scaling.point import Point
from ..iterate import Iterate
from ..oracle import BROKEN, SIGMAS, Oracle
from ..penalty import Penalty, value_with
from ..subproblem import Step
from .bend import bent
from .descent import HIGHEST_PENALTY, Merit
from .traps import is_trapped

ARMIJO = 1e-4
BLIND_CUT = 0.3  # of a step whose end has no value of F to interpolate
SHORT_OF_AN_EDGE = 0.99  # of one whose end has good values but no slopes, as a root has at zero
LEAST_CUT, MOST_CUT = 0.1, 0.5  # of any other
HOPE = 0.1  # of the fall that a step promises: by so much F may be below its estimate
FARTHEST_VIOLATION = 100.0  # that a step may always reach
MUCH_NEARER = 0.3  # the share of the violation that a good step leaves; a square's root gives 1/4
FAR_FROM_ROWS = 1e-2  # nearer, a refusal means dependent rows, and a higher c only adds to that
RAISES = (4.0, 16.0, 64.0, 256.0, 1024.0, 4096.0, 16384.0)  # of c, to accept a better point
CLEAR_FALL = 10.0  # in units of F's noise
WITHIN_NOISE = 0.1  # a cut step that promises less of F's noise is not worth a call
FAR_ABOVE_NOISE = 1e6  # for a step that promises so much, a rough estimate of the noise will do
WHOLE = 0.999  # the share of a step, or of the box, that counts as all of it
RADIUS_AFTER_CUT = 1 / 0.3  # times the step that was accepted
RADIUS_GROWTH = 4.0
LEAST_RADIUS = 1e-4


class Rule(NamedTuple):
    memory: int  # F must fall below the largest of this many recent values
    most_refusals: float  # of points that the values favoured; the slope is then in doubt
    is_damped: bool = False  # the box then stays wide, and a step that disappoints is bent


ARMIJOS_RULE = Rule(memory=1, most_refusals=math.inf)
NONMONOTONE = Rule(memory=6, most_refusals=6)
# A quasi-Newton model does better to learn from a refused point, and try again.
NONMONOTONE_LEARNING = Rule(memory=6, most_refusals=2)
# A fit's damping learns from each step, so each must gain.
DAMPED = Rule(memory=1, most_refusals=6, is_damped=True)


class Found(NamedTuple):
    iterate: Iterate | None  # at the accepted point, if there is one
    length: float = 0.0  # of the step to it
    fell: bool = False  # whether F fell by more than its noise
    refused: Point | None = None  # a point with derivatives, from which the model can learn


def search(
    oracle: Oracle,
    iterate: Iterate,
    merit: Merit,
    step: Step,
    slope: float,
    rule: Rule,
    first_share: float = 1.0,
) -> Found:
    """Backtrack along the step, from its `first_share`, until F falls enough."""
    here, c, size = iterate.point, merit.c, step.size
    value = merit.penalty.at(c).value
    recent = (*iterate.recent, value)[-rule.memory :] if c == iterate.c else (value,)
    noise = SIGMAS * EPS * (1 + abs(value))
    if -slope < FAR_ABOVE_NOISE * noise or here.frame.sizes.are_measured:
        noise = oracle.noise_in_merit(here, merit.penalty.multipliers)
    reference = max(recent) + noise
    alpha = min(first_share, 1.0 if size * WHOLE <= iterate.radius else iterate.radius / size)
    refused, refusals = None, 0
    while alpha * size > EPS and (alpha == 1 or -alpha * slope > WITHIN_NOISE * noise):
        trial = oracle.evaluate(
            here, here.x + (step.direction if alpha == 1 else alpha * step.direction)
        )
        if rule.is_damped and alpha == 1:
            trial = bent(oracle, step, trial, noise)
        if _is_hopeless(merit, step, trial, alpha, reference - HOPE * alpha * slope):
            alpha *= BLIND_CUT
            continue
        point = oracle.differentiate(trial, here)
        if point is None or is_trapped(step, point):
            alpha *= SHORT_OF_AN_EDGE if point is None and alpha == 1 else BLIND_CUT
            continue

        there = oracle.penalty(point, iterate.multipliers, iterate.rho)
        new_c: float | None = c
        new_value, wanted = there.at(c).value, ARMIJO * alpha * slope
        fall = value - new_value
        if not new_value <= reference + wanted:
            new_c, fall = _raised_penalty(merit, there, wanted, noise)
        if new_c is not None:
            radius = iterate.radius
            if not rule.is_damped:
                radius = _next_radius(oracle, iterate, alpha / first_share, size)
            recent = recent if new_c == c else ()
            moved = Iterate(point, iterate.multipliers, new_c, iterate.rho, radius, recent, there)
            return Found(moved, alpha * size, fall > CLEAR_FALL * noise and -slope > noise, refused)

        refused, refusals = refused or point, refusals + 1
        if refusals >= rule.most_refusals:
            break
        lowest = -alpha * slope / (2 * (new_value - value - alpha * slope))  # of a parabola
        alpha *= min(max(LEAST_CUT, lowest), MOST_CUT)
    return Found(None, refused=refused)


def _is_hopeless(merit: Merit, step: Step, trial: Point, alpha: float, highest: float) -> bool:
    """F needs derivatives, so first go by the values, with predicted multipliers."""
    here = step.origin
    if not (math.isfinite(trial.f) and trial.violation <= max(FARTHEST_VIOLATION, here.violation)):
        return True
    if trial.violation < MUCH_NEARER * here.violation:
        return False
    if trial.f <= here.f and trial.violation <= here.violation + BROKEN:
        return False
    y = merit.penalty.multipliers
    y = step.multipliers if alpha == 1 else y + alpha * (step.multipliers - y)
    estimate = value_with(trial, y, merit.c).value
    return estimate > highest and estimate > value_with(here, y, merit.c).value


def _raised_penalty(
    merit: Merit, there: Penalty, wanted: float, noise: float
) -> tuple[float, float] | tuple[None, float]:
    """A c for which F falls, and that fall, if the refused point is plainly the better one.

    It is if it is much nearer the rows, or lower and no farther. That shows that c was too low.
    """
    here, trial = merit.penalty.point, there.point
    is_nearer = here.violation > FAR_FROM_ROWS and trial.violation < MUCH_NEARER * here.violation
    is_lower = trial.f < here.f - noise and trial.violation <= here.violation + BROKEN
    for factor in RAISES if is_nearer or is_lower else ():
        c = factor * merit.c
        fall = merit.penalty.at(c).value - there.at(c).value
        if c < HIGHEST_PENALTY and fall > -wanted:
            return c, fall
    return None, 0.0


def _next_radius(oracle: Oracle, iterate: Iterate, alpha: float, size: float) -> float:
    """Near a step that was cut, and well beyond one that was not."""
    radius = iterate.radius
    if alpha * size < WHOLE * min(size, radius):
        return max(min(radius, RADIUS_AFTER_CUT * alpha * size), LEAST_RADIUS)
    if RADIUS_GROWTH * size > radius:
        return max(radius, min(RADIUS_GROWTH * size, oracle.widest_radius(iterate.point)))
    return radius
