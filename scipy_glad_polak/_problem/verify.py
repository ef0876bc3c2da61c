"""Compare given derivatives with differences, along one direction at a time."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._arrays import EPS, Vector, irregular, largest
from .interior import shift_inside
from .problem import Problem
from .sample import Sample

STEPS = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6)  # in lengths; each function uses the ones that suit it
LEAST_ERROR = 1e-4  # relative; smaller errors are not reported


def checking_point(problem: Problem, sample: Sample) -> Sample:
    """The sample, or a point close by from which every variable can move both ways."""
    steps = STEPS[-1] * problem.differences.length(sample.x)
    shift = shift_inside(problem, sample, sample.jacobian, 100 * steps)
    if not len(problem.kept) or not shift.any():
        return sample
    inside = problem.evaluate(sample.x + shift)
    if not np.isfinite(inside.values).all():
        return sample
    problem.differentiate(inside)
    return inside


def slope_along(
    problem: Problem, sample: Sample, move: Vector, read: Callable[[Sample], Vector]
) -> tuple[Vector, Vector]:
    """The derivative of `read` along `move`, and a generous bound on its error.

    The bound is how far the estimates with neighbouring steps differ, so it covers truncation and
    noise alike. At a kink it also covers both one-sided slopes.
    """
    x, here = sample.x, read(sample)
    room = np.where(move > 0, problem.upper - x, x - problem.lower)
    room_back = np.where(move > 0, x - problem.lower, problem.upper - x)
    ahead, behind = (1 / max(largest(move / np.where(move == 0, 1, r)), 1e-300) for r in (room, room_back))
    estimates, bends = [], []
    scale = min(1.0, max(ahead, behind) / (2 * STEPS[0]))
    for step in np.multiply(STEPS, scale):
        near = step if ahead >= behind else -step
        far = -near if min(ahead, behind) >= step else 2 * near
        to_near, to_far = ((read(problem.evaluate(x + t * move)) - here) / t for t in (near, far))
        estimates.append((to_near * far - to_far * near) / (far - near))
        # A function that did not change at all may just be too coarse for this step.
        is_blind = (to_near == 0) & (to_far == 0)
        bends.append(abs(to_near - to_far) + np.where(is_blind, 1e-7, 10 * EPS) * abs(here) / step)
    table = np.array(estimates)
    gaps = abs(np.diff(table, axis=0))
    errors = 5 * np.maximum(gaps[:-1], gaps[1:]) + np.array(bends[1:-1])
    errors[np.isnan(errors)] = np.inf
    best = errors.argmin(axis=0), np.arange(len(here))
    return table[1:-1][best], errors[best]


def disagrees(given: Vector, estimate: Vector, error: Vector, size: Vector | float) -> np.ndarray:
    """`size` is what is large for each function, so that rounding around zero is not an error."""
    allowed = error + LEAST_ERROR * abs(estimate) + 1e-7 * size
    return np.isfinite(error) & ~(abs(given - estimate) <= allowed)


def wrong_functions(problem: Problem, sample: Sample) -> list[str]:
    """The names of the `jac`s that are wrong along one irregular direction: ten evaluations."""
    if not sample.given:
        return []
    sample = checking_point(problem, sample)
    x, length = sample.x, problem.differences.length(sample.x)
    above, below = problem.upper - x, x - problem.lower
    move = np.minimum(length, problem.upper - problem.lower) * irregular(problem.n)
    move = np.where(np.minimum(above, below) < STEPS[0] * length, np.copysign(move, above - below), move)
    estimate, error = slope_along(problem, sample, move, lambda near: near.values)
    size = abs(sample.jacobian).dot(abs(move))
    wrong = disagrees(sample.jacobian.dot(move), estimate, error, size)
    return [f.jac_name for f, block in problem.blocks if f in sample.given and wrong[block].any()]
