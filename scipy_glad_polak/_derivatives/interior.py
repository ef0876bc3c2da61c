"""Make room for probes around a point that lies on a bound or a kept row."""

from __future__ import annotations

import numpy as np

from .._arrays import Matrix, Vector, rescaled, row_peaks
from .._linalg.algebra import Algebra
from .._problem.problem import Problem
from .._problem.sample import Sample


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
    rows = problem.rows
    kept = problem.kept
    steps = np.minimum(steps, (problem.upper - problem.lower) / 2)
    for_bounds = x.clip(problem.lower + steps, problem.upper - steps) - x
    if not len(kept):
        return for_bounds
    weight = np.zeros(rows.count)
    weight[kept], weight[rows.general :] = 2.0, 1.0  # the margin, doubled as rows may bend
    per_step = rescaled(jacobian[rows.source], rows.sign * (weight > 0), steps)
    size = row_peaks(per_step)
    inverse = np.divide(1.0, size, out=np.zeros_like(size), where=size > 0)
    ones = np.ones(problem.n)
    normals = rescaled(per_step, inverse, ones)
    wanted = rows.of(sample.values) * inverse + weight * abs(normals).dot(ones)
    if wanted[kept].max() <= 0:
        return for_bounds
    shift = algebra.shortest_step(normals, wanted)
    return for_bounds if shift is None else shift * steps
