"""Make room for probes around a point that lies on a bound or a kept row."""

from __future__ import annotations

import numpy as np

from .._arrays import Matrix, Vector, peak, rescaled, row_peaks
from .._linalg.algebra import Algebra
from .._problem.problem import Problem
from .._problem.sample import Sample

CURVED_MARGIN = 2.0  # times what the slopes ask for, as a constraint may bend


def off_the_bounds(
    problem: Problem, x: Vector, move: Vector, margin: Vector | None = None
) -> Vector:
    """The move, turned inwards for the variables within its own length, or `margin`, of a bound."""
    above = problem.upper - x
    below = x - problem.lower
    is_cramped = np.minimum(above, below) < (abs(move) if margin is None else margin)
    return np.where(is_cramped, np.copysign(move, above - below), move)


def shift_inside(
    problem: Problem, algebra: Algebra, sample: Sample, jacobian: Matrix, steps: Vector
) -> Vector:
    """A short shift after which every variable can move by its step, in either direction."""
    x = sample.x
    steps = np.minimum(steps, (problem.upper - problem.lower) / 2)
    for_bounds = x.clip(problem.lower + steps, problem.upper - steps) - x
    if not len(problem.kept):
        return for_bounds
    # In units of the steps, and with each kept constraint's largest slope as its size.
    limits, n = problem.limits, problem.n
    is_kept = np.bincount(problem.kept - n, minlength=limits.m).astype(float)
    per_step = rescaled(jacobian[limits.constraints], is_kept, steps)
    peaks = row_peaks(per_step)
    inverse = np.divide(1.0, peaks, out=np.zeros_like(peaks), where=peaks > 0)
    normals = rescaled(per_step, inverse, np.ones(n))
    factors = np.concatenate((1 / steps, inverse))
    margins = np.concatenate((np.ones(n), CURVED_MARGIN * abs(normals).dot(np.ones(n))))
    levels = limits.levels(sample)
    below = np.where(factors > 0, (limits.lower - levels) * factors + margins, -np.inf)
    above = np.where(factors > 0, (limits.upper - levels) * factors - margins, np.inf)
    if peak(np.maximum(below, -above)[n:]) <= 0:
        return for_bounds
    shift = algebra.shortest_step(normals, below, above)
    return for_bounds if shift is None else shift * steps
