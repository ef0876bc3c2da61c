"""Compare given derivatives with differences, along one direction at a time."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._arguments.functions import Function
from .._arrays import EPS, Mask, Vector, irregular, peak
from .interior import off_the_bounds, shift_inside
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


def compare(
    problem: Problem,
    sample: Sample,
    move: Vector,
    read: Callable[[Sample], Vector],
    given: Vector,
    size: Vector,
) -> tuple[Vector, Mask]:
    """The derivative of `read` along `move`, and where `given` clearly differs from it.

    `size` is what is large for each entry, so that rounding around zero is not an error.
    """
    table, doubts = _estimates(problem, sample, move, read)
    # How far neighbouring steps differ covers truncation and noise alike.
    gaps = np.diff(table, axis=0)
    errors = 5 * np.maximum(abs(gaps[:-1]), abs(gaps[1:])) + doubts[1:-1]
    errors[np.isnan(errors)] = np.inf
    best = errors.argmin(axis=0), np.arange(len(given))
    estimate, error = table[1:-1][best], errors[best]
    # Near a singularity the estimates never settle, and a fast wave fools the longer steps.
    is_sure = np.isfinite(error) & ~(gaps[1:] / gaps[:-1] > 0.9).all(axis=0)
    is_sure &= ~(abs(table[-1] - given) < 0.3 * abs(estimate - given))
    allowed = error + LEAST_ERROR * abs(estimate) + 1e-7 * size
    return estimate, is_sure & ~(abs(given - estimate) <= allowed)


def _estimates(
    problem: Problem, sample: Sample, move: Vector, read: Callable[[Sample], Vector]
) -> tuple[Vector, Vector]:
    """A slope for each step, and a doubt that covers rounding and both sides of a kink."""
    x, here, moving = sample.x, read(sample), move != 0
    limits = (np.array([problem.upper, problem.lower]) - x)[:, moving] / move[moving]
    ahead, behind = limits.max(axis=0).min(), -limits.min(axis=0).max()
    estimates, doubts = [], []
    for step in np.multiply(STEPS, min(1.0, max(ahead, behind) / (2 * STEPS[0]))):
        near = step if ahead >= behind else -step
        far = -near if min(ahead, behind) >= step else 2 * near
        to_near, to_far = ((read(problem.evaluate(x + t * move)) - here) / t for t in (near, far))
        estimates.append((to_near * far - to_far * near) / (far - near))
        # A function that did not change at all may just be too coarse for this step.
        precision = np.where((to_near == 0) & (to_far == 0), 1e-7, 10 * EPS)
        doubts.append(abs(to_near - to_far) + precision * abs(here) / step)
    return np.array(estimates), np.array(doubts)


def is_suspect(old: Sample, new: Sample) -> bool:
    """Whether the values changed over a step other than their derivatives say; it costs no call."""
    step = new.x - old.x
    before, after = old.jacobian.dot(step), new.jacobian.dot(step)
    allowed = (
        abs(after - before) + 1e-3 * abs(new.jacobian).dot(abs(step)) + 1e-13 * abs(new.values)
    )
    return peak(abs(new.values - old.values - after) - allowed) > 0


def wrong_functions(problem: Problem, sample: Sample) -> list[Function]:
    """Those whose `jac` is wrong along one irregular direction, for ten evaluations."""
    if not sample.given:
        return []
    sample = checking_point(problem, sample)
    x, length = sample.x, problem.differences.length(sample.x)
    move = np.minimum(length, problem.upper - problem.lower) * irregular(problem.n)
    move = off_the_bounds(problem, x, move, STEPS[0] * length)
    size = abs(sample.jacobian).dot(abs(move))
    _, is_wrong = compare(
        problem, sample, move, lambda near: near.values, sample.jacobian.dot(move), size
    )
    return [f for f, block in problem.blocks if f.jac and is_wrong[block].any()]
