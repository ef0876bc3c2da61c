"""Step 3 of the Algorithm Model: F accepts or shortens the step."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._arrays import Mask, Vector, largest, peak, row_peaks
from ..._scaling.scaling import Point
from ..iterate import FIRST_RADIUS, Iterate
from ..oracle import Oracle
from ..penalty import Penalty, with_multipliers
from ..subproblem import Step
from .descent import HIGHEST_PENALTY

ARMIJO = 1e-4
MEMORY = 6  # F must fall below the largest of this many recent values
FARTHEST = 100.0  # the violation that a step may always reach
NEARER = 0.3  # the share of the violation that a good step leaves; a square's root gives 1/4
RAISES = (4.0, 16.0, 64.0)  # of c, to accept such a step
FAR_FROM_ROWS = 1e-2  # nearer, a refusal means dependent rows, and a higher c only adds to that
FRACTIONS = np.array([0.7, 0.55, 0.42, 0.32, 0.24, 0.18, 0.13, 0.1])[:, None]
MOST_REFUSALS = 6  # of points that the values favoured, before the slope is doubted
MODEL_REFUSALS = 2  # a quasi-Newton model does better to learn from them, and try again
REPULSION = 0.1  # the unforeseen push, as a share of the gradient, that shows a singular row
LANDED = 1e-3  # the share of a row's slack that is left
LEAST_RADIUS = 1e-4
SHORTEST = 1e-15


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
    multiple: float = 1.0,
    is_exact: bool = False,
) -> Found:
    """Backtrack along the step until F falls enough. A `multiple` above 1 is tried first.

    If the slope `is_exact`, this is Armijo's rule. Else the search is nonmonotone, and gives up early.
    """
    here, c, d, size = iterate.point, iterate.c, step.direction, step.size
    value = penalty.value(c)
    recent = (value,) if is_exact or oracle.is_monotone else (*iterate.recent[1 - MEMORY :], value)
    noise = oracle.noise_in_f(here, penalty.multipliers)
    reference = max(recent) + noise
    first_alpha = alpha = 1.0 if size <= iterate.radius * 1.001 else iterate.radius / size
    first_alpha = alpha = min(alpha, multiple)

    def is_hopeless(trial: Point) -> bool:
        """F needs derivatives, so first go by the values, with predicted multipliers."""
        if not (math.isfinite(trial.f) and trial.violation <= max(FARTHEST, here.violation)):
            return True
        if (
            (is_exact and alpha < first_alpha / 100)
            or trial.violation < NEARER * here.violation
            or (trial.f <= here.f and trial.violation <= here.violation + 1e-12)
        ):
            return False
        predicted = step.multipliers
        if alpha < 1:
            predicted = penalty.multipliers + alpha * (predicted - penalty.multipliers)
        estimate = with_multipliers(trial, predicted, c)
        return estimate > reference - 0.5 * alpha * slope and (
            estimate > with_multipliers(here, predicted, c)
        )

    def penalty_at(trial: Point) -> Penalty | None:
        there = None if is_hopeless(trial) else oracle.differentiate(trial)
        if there is None or _is_trapped(step, there):
            return None
        return oracle.penalty(iterate, there)

    def accept(there: Penalty, radius: float, refused: Point | None) -> Found:
        moved = Iterate(
            there.point, iterate.multipliers, c, iterate.rho, radius, recent, there.solve
        )
        return Found(moved, min(value - there.value(c), -10 * slope) > 10 * noise, refused)

    if multiple > 1:
        there = penalty_at(oracle.evaluate(here, here.x + multiple * d))
        if there is not None and there.value(c) <= value + ARMIJO * slope:
            return accept(there, iterate.radius, None)

    refused: list[Point] = []
    while alpha * size > SHORTEST and (alpha == 1 or -alpha * slope > 0.1 * noise):
        trial = oracle.evaluate(here, here.x + d if alpha == 1 else here.x + alpha * d)
        there = penalty_at(trial)
        if alpha == first_alpha and there is None:
            correction = _correction(penalty, step, trial, alpha)
            corrected = (
                None
                if correction is None
                else penalty_at(oracle.evaluate(here, trial.x + correction))
            )
            if corrected is not None and corrected.value(c) <= reference + ARMIJO * alpha * slope:
                return accept(
                    corrected, _radius(oracle, iterate, alpha / min(multiple, 1), size), None
                )
        reached = math.inf if there is None else there.value(c)
        if there is not None and reached <= reference + ARMIJO * alpha * slope:
            return accept(
                there,
                _radius(oracle, iterate, alpha / min(multiple, 1), size),
                refused[0] if refused else None,
            )
        if there is None:
            alpha *= _best_fraction(step, trial, alpha, c)
            continue
        if here.violation > FAR_FROM_ROWS and there.point.violation < NEARER * here.violation:
            for raised in (c * factor for factor in RAISES if c * factor < HIGHEST_PENALTY):
                if there.value(raised) < penalty.value(raised) + ARMIJO * alpha * slope:
                    moved = accept(there, _radius(oracle, iterate, alpha, size), None).iterate
                    return Found(moved and moved._replace(c=raised, recent=()), True)
        refused.append(there.point)
        if not is_exact and len(refused) >= (
            MODEL_REFUSALS if oracle.hessians.unknown().any() else MOST_REFUSALS
        ):
            break
        fraction = -alpha * slope / (2 * (reached - value - alpha * slope))
        alpha *= min(fraction, 0.5) if fraction > 0.1 else 0.1
    return Found(None, False, refused[0] if refused else None)


def _correction(penalty: Penalty, step: Step, trial: Point, alpha: float) -> Vector | None:
    """The second-order correction, which bends a step back onto curved rows."""
    here = step.origin
    is_active = (step.multipliers > -here.rows) | ~here.scaling.rows.is_inequality
    error = (trial.rows - here.rows - alpha * here.jacobian.dot(step.direction)) * is_active
    correction = -here.transpose.dot(penalty.solve(error))
    return correction if 1e-3 < largest(correction) / (alpha * step.size) < 1 else None


def _is_trapped(step: Step, trial: Point) -> bool:
    """Whether the step has landed on a limit at which F has a pit that no step leaves."""
    here = step.origin
    has_landed = (trial.rows > LANDED * here.rows) & (here.slacks < 0)
    if not np.count_nonzero(has_landed):
        return False
    return _is_stranded(here, trial) or _is_repelled(step, trial, has_landed)


def _is_stranded(here: Point, trial: Point) -> bool:
    """Whether a broken row has lost its gradient, against Assumption 2, as x y = 1 does at 0."""
    if not trial.violation:
        return False
    least = np.minimum(LANDED * row_peaks(here.jacobian), trial.excess)
    return bool(np.count_nonzero(row_peaks(trial.jacobian) < least))


def _is_repelled(step: Step, trial: Point, has_landed: Mask) -> bool:
    """Whether a limit pushes back hard, as that of x log x does, with a negative multiplier."""
    here, y = step.origin, step.multipliers
    residual = trial.gradient + trial.transpose.dot(y)
    push = trial.jacobian.dot(residual) * has_landed
    if not peak(push) > REPULSION * largest(here.gradient):
        return False
    # A parabola may push as hard, but its values agree with the mean of its slopes.
    change = trial.f - here.f + y.dot(trial.rows - here.rows)
    excess = (step.residual + residual).dot(trial.x - here.x) / 2 - change
    return excess > REPULSION * peak(push * -here.slacks)


def _best_fraction(step: Step, trial: Point, alpha: float, c: float) -> float:
    """The share of a refused step that is best if f and each row are parabolas along it."""
    here, y, t = step.origin, step.multipliers, FRACTIONS
    if not math.isfinite(trial.f + trial.violation):
        return 0.3
    d = alpha * step.direction
    f_slope, row_slopes = here.gradient.dot(d), here.jacobian.dot(d)
    f = t[:, 0] * (f_slope + t[:, 0] * (trial.f - here.f - f_slope))
    rows = here.rows + t * (row_slopes + t * (trial.rows - here.rows - row_slopes))
    r = np.maximum(rows, np.where(here.scaling.rows.is_inequality, y / -c, -np.inf))  # (20)
    return t.item((f + r.dot(y) + c / 2 * np.einsum("ij,ij->i", r, r)).argmin())


def widest_radius(oracle: Oracle, point: Point) -> float:
    return FIRST_RADIUS * largest(oracle.jacobians.extents(point.sample.x) / point.scaling.unit)


def _radius(oracle: Oracle, iterate: Iterate, alpha: float, size: float) -> float:
    """The next box: near a step that was cut, and well beyond one that was not."""
    radius = iterate.radius
    if alpha * size < 0.99 * min(size, radius):
        return max(min(radius, 3 * alpha * size), LEAST_RADIUS)
    if 4 * size > radius:
        return max(radius, min(4 * size, widest_radius(oracle, iterate.point)))
    return radius
