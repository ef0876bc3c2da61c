"""Trial points that respect the rows with `keep_feasible`."""

from __future__ import annotations

import math

import numpy as np

from .._arrays import Vector
from .._problem.scaling import Point
from .run import Run

CORRECTIONS = 6
MARGIN = 2e-12  # steps aim this far inside, as the user's f may round the same row another way


def with_margin(run: Run, rows: Vector) -> Vector:
    if len(run.problem.kept):
        rows = rows.copy()
        rows[run.problem.kept] += MARGIN
    return rows


def evaluate_inside(run: Run, x: Vector) -> Point:
    """The point at x, or near it if x breaks a kept row. If none is found, its f is NaN."""
    trial, kept = run.scaling.evaluate(x), run.problem.kept
    if not len(kept):
        return trial
    for attempt in range(CORRECTIONS):
        broken = trial.rows[kept].max()
        if not 0 < broken < math.inf:
            break
        # Take the shortest step to a little inside, and let no other row get worse.
        margin = (0.01 * broken + MARGIN) * 4**attempt
        rows = np.minimum(trial.rows, 0.0) * run.rows.is_inequality
        rows[kept] = trial.rows[kept] + margin
        size = broken + margin
        correction = run.algebra.shortest_step(run.point.jacobian, rows / size)
        if correction is None:
            break
        trial = run.scaling.evaluate(trial.x + size * correction)
    return trial
