"""Step 3 of the Algorithm Model: F accepts or shortens the step."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._arrays import EPS, Vector
from .._problem.scaling import Point
from .keep_feasible import evaluate_inside
from .penalty import Penalty, with_multipliers
from .run import Run
from .singular_bounds import is_repelled
from .step import Step

ARMIJO = 1e-4
MEMORY = 6  # F must fall below the largest of this many recent values
FARTHEST = 100.0  # the violation that a step may always reach
FRACTIONS = np.array([0.7, 0.55, 0.42, 0.32, 0.24, 0.18, 0.13, 0.1])[:, None]
MOST_SURPRISES = 2


class Found(NamedTuple):
    penalty: Penalty  # F at the accepted point
    fell: bool  # whether F fell by more than its noise


def search(run: Run, penalty: Penalty, step: Step, slope: float) -> Found | None:
    """Backtrack along the step until F falls enough."""
    here, c, d, equalities = run.point, run.c, step.direction, run.rows.equalities
    value = penalty.value(c)
    run.recent = [*run.recent[1 - MEMORY :], value]
    noise = noise_in_f(run, penalty.multipliers)
    reference = max(run.recent) + noise
    size = step.size
    alpha = 1.0 if size <= run.radius * 1.001 else run.radius / size

    def is_hopeless(trial: Point) -> bool:
        """F needs derivatives, so first go by the values, with predicted multipliers."""
        if trial.violation < 0.3 * here.violation or (
            trial.f <= here.f and trial.violation <= here.violation + 1e-12
        ):
            return False
        predicted = step.multipliers
        if alpha < 1:
            predicted = penalty.multipliers + alpha * (predicted - penalty.multipliers)
        estimate = with_multipliers(trial, predicted, c, equalities)
        return estimate > reference - 0.5 * alpha * slope and (
            estimate > with_multipliers(here, predicted, c, equalities)
        )

    def judge(trial: Point) -> tuple[Penalty | None, float]:
        """F at the trial and its value; no F if it cannot be had, or there is no hope."""
        if not (math.isfinite(trial.f) and trial.violation <= max(FARTHEST, here.violation)):
            return None, math.nan
        if is_hopeless(trial) or not run.scaling.differentiate(trial):
            return None, math.nan
        if run.problem.has_bounds and is_repelled(run, step, trial):
            return None, math.nan
        there = run.penalty_at(trial)
        return there, there.value(c)

    leap = _leap(run, step)
    if leap > 1:
        there, reached = judge(evaluate_inside(run, here.x + leap * d))
        if there is not None and reached <= value + ARMIJO * slope:
            return Found(there, value - reached > 10 * noise)

    surprises = 0
    while alpha * size > 1e-15 and (alpha == 1 or -alpha * slope > 0.1 * noise):
        trial = evaluate_inside(run, here.x + d if alpha == 1 else here.x + alpha * d)
        there, reached = judge(trial)
        wanted = reference + ARMIJO * alpha * slope
        if there is not None and reached <= wanted:
            _adapt_radius(run, alpha, size)
            return Found(there, value - reached > 10 * noise)
        if there is None:
            alpha *= _best_fraction(run, step, trial, alpha)
            continue
        # Values gave hope but F refused: the slope, and the model behind it, may be wrong.
        surprises += 1
        if surprises == 1:
            run.model.learn(here.sample, trial.sample, run.weights(), run.scaling)
        if surprises >= MOST_SURPRISES and not run.uses_exact_terms:
            break
        fraction = -alpha * slope / (2 * (reached - value - alpha * slope))
        alpha *= min(fraction, 0.5) if fraction > 0.1 else 0.1
    return None


def _leap(run: Run, step: Step) -> float:
    """The multiple of the step that sums its series, if steps shrink steadily along one line.

    Newton's method does that where a Hessian or a Jacobian is singular at the solution.
    """
    before, its_size, earlier_ratio = run.trend
    ratio = step.size / run.step_size if run.step_size else 0.0
    run.trend = step.direction, step.size, ratio
    if before is None or not (0.4 < ratio < 0.9 and abs(ratio - earlier_ratio) < 0.05):
        return 1.0
    a, b = step.direction, before
    if its_size > 1.01 * run.step_size or a.dot(b) < 0.995 * math.sqrt(a.dot(a) * b.dot(b)):
        return 1.0
    run.trend = None, 0.0, 0.0
    return 0.95 / (1 - ratio)


def noise_in_f(run: Run, multipliers: Vector) -> float:
    """How far F may be off through rounding and measured noise."""
    point, scaling, differences = run.point, run.scaling, run.problem.differences
    terms = abs(point.f) + math.sqrt(
        point.gradient.dot(point.gradient) + len(multipliers) * multipliers.dot(multipliers)
    )
    if differences.checked_at is None:
        return 10 * EPS * terms
    measured = float(abs(scaling.weights(multipliers)).dot(differences.noise))
    return 10 * EPS * terms + 4 * measured / scaling.objective


def _best_fraction(run: Run, step: Step, trial: Point, alpha: float) -> float:
    """The share of a refused step that is best if f and each row are parabolas along it."""
    here, y, c, t = run.point, step.multipliers, run.c, FRACTIONS
    if not math.isfinite(trial.f + trial.violation):
        return 0.3
    d = alpha * step.direction
    f_slope, row_slopes = here.gradient.dot(d), here.jacobian.dot(d)
    f = t[:, 0] * (f_slope + t[:, 0] * (trial.f - here.f - f_slope))
    rows = here.rows + t * (row_slopes + t * (trial.rows - here.rows - row_slopes))
    r = np.maximum(rows, np.where(run.rows.is_inequality, y / -c, -np.inf))  # (20)
    return t.item((f + r.dot(y) + c / 2 * np.einsum("ij,ij->i", r, r)).argmin())


def _adapt_radius(run: Run, alpha: float, size: float) -> None:
    if alpha * size < 0.99 * min(size, run.radius):
        run.radius = max(min(run.radius, 3 * alpha * size), 1e-4)
    elif 4 * size > run.radius:
        run.radius = max(run.radius, min(4 * size, run.widest_radius()))
