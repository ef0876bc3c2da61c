"""Step 3 of the Algorithm Model: F accepts or shortens the step."""

from __future__ import annotations

import math

import numpy as np

from .._arrays import EPS, Vector, largest
from .._problem.scaling import Point
from .penalty import Penalty, augmented_lagrangian
from .run import FIRST_RADIUS, Run
from .step import Step

ARMIJO = 1e-4
MEMORY = 4  # F must fall below the largest of this many recent values
SHORTEST = 1e-14
FARTHEST = 100.0  # the violation that a step may always reach


def search(run: Run, penalty: Penalty, step: Step, slope: float) -> tuple[Penalty, bool] | None:
    """Backtrack along the step. Returns F at the accepted point."""
    here, c, d, equalities = run.point, run.c, step.direction, run.rows.equalities
    value = penalty.value(c)
    run.recent = [*run.recent[1 - MEMORY :], value]
    noise = noise_in_f(run, penalty.multipliers)
    reference = max(run.recent) + noise
    size, alpha = largest(d), 1.0
    farthest = max(FARTHEST, here.violation)
    if size > run.radius:
        alpha = run.radius / size

    def attempt(trial: Point) -> tuple[Penalty | None, float]:
        if not (math.isfinite(trial.f) and trial.violation <= farthest):
            return None, math.nan
        # F needs derivatives, so first see whether predicted multipliers give any hope.
        predicted = penalty.multipliers + alpha * (step.multipliers - penalty.multipliers)
        estimate = augmented_lagrangian(trial, predicted, c, equalities)
        if not estimate <= reference - HOPE * alpha * slope and not estimate <= augmented_lagrangian(here, predicted, c, equalities):
            return None, estimate
        if not run.scaling.differentiate(trial):
            return None, math.nan
        there = run.penalty_at(trial)
        reached = there.value(c)
        return (there if reached <= reference + ARMIJO * alpha * slope else None), reached

    for _ in range(40):
        x = here.x + alpha * d
        if alpha * size < SHORTEST or (alpha < 1 and -alpha * slope < 1e-3 * noise):
            break
        trial = evaluate_inside(run, x)
        accepted, reached = attempt(trial)
        if accepted is None and alpha == 1:
            corrected = _second_order_correction(run, step, trial)
            if corrected is not None:
                accepted, better = attempt(evaluate_inside(run, here.x + corrected))
                reached = reached if accepted is None else better
        if accepted is not None:
            _adapt_radius(run, alpha, size)
            return accepted, value - reached > 10 * noise
        excess = reached - value - alpha * slope
        shrink = -alpha * slope / (2 * excess) if excess > 0 else 0.25
        alpha *= min(max(shrink, 0.1), 0.5)
    return None

import os
HOPE = float(os.environ.get("HOPE", 0.5))
GROW = float(os.environ.get("GROW", 4))
SHR = float(os.environ.get("SHR", 3))

def noise_in_f(run: Run, multipliers: Vector) -> float:
    """How far F may be off through rounding and measured noise."""
    point, scaling = run.point, run.scaling
    noise = 10 * EPS * (abs(point.f) + largest(point.gradient) + float(abs(multipliers).sum()))
    differences = run.problem.differences
    if differences.checked_at is not None:
        noise += 4 * float(abs(scaling.weights(multipliers)).dot(differences.noise)) / scaling.objective
    return noise


def _adapt_radius(run: Run, alpha: float, size: float) -> None:
    if alpha * size >= 0.99 * min(size, run.radius):
        run.radius = max(run.radius, min(GROW * size, FIRST_RADIUS * max(1.0, largest(run.point.x))))
    else:
        run.radius = max(min(run.radius, SHR * alpha * size), 1e-4)


def _second_order_correction(run: Run, step: Step, trial: Point) -> Vector | None:
    """The step that the QP would have given, had it known how the rows bend."""
    here, d = run.point, step.direction
    rows = trial.rows - here.jacobian.dot(d)
    if not 1e-10 * largest(d) < largest(rows - here.rows) < math.inf:
        return None
    if step.relaxation is not None:
        rows -= step.relaxation
    solution = step.quadratic.solve(here.gradient, rows, run.radius)
    if solution is None or not 1e-10 < largest(solution[0] - d) / largest(d) < 1:
        return None
    return solution[0]


def evaluate_inside(run: Run, x: Vector) -> Point:
    """The point at x, or near it if x breaks a row with `keep_feasible`. Else its f is NaN."""
    trial, kept = run.scaling.evaluate(x), run.problem.kept
    for attempt in range(6 if len(kept) else 0):
        broken = trial.rows[kept].max()
        if not 0 < broken < math.inf:
            break
        # Aim a little inside; hold the other rows where they are.
        rows = np.minimum(trial.rows, 0.0) * run.rows.is_inequality
        margin = (0.01 * broken + EPS * max(1.0, largest(trial.x))) * 4**attempt
        rows[kept] = trial.rows[kept] + margin
        nearest = run.algebra.quadratic(run.algebra.identity(), run.point.jacobian, run.multipliers)
        scale = broken + margin
        solution = nearest.solve(np.zeros(len(x)), np.maximum(rows / scale, -1e9), math.inf)
        if solution is None:
            break
        trial = run.scaling.evaluate(trial.x + scale * solution[0])
    return trial
