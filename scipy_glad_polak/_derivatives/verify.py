"""Check a problem's given derivatives, at points where its functions may be called."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._arguments.functions import Function
from .._arrays import Vector, irregular, peak
from .._problem.problem import Problem
from .._problem.sample import Sample
from .interior import off_the_bounds
from .slope_check import STEPS, Line, wrong_slopes
from .vicinity import Vicinity

MARGIN = STEPS[2]  # in lengths, from a kept row: room for three of the steps
STEP_MISMATCH = 1e-3  # relative; a step's change that is off by less gives no cause for a check
STEP_ROUNDING = 1e-13  # relative, of the values at a step's two ends
SHORT_STEP = 1e-6  # in lengths
OFF_THE_KINK = 3e-2  # in lengths


def checking_point(near: Vicinity) -> Vicinity:
    """The same point, or one close by from which every variable can move both ways."""
    if not len(near.problem.kept):
        return near
    moved = near.sample_after(near.room(MARGIN * near.extents()))
    return near if moved is None else Vicinity(near.jacobians, moved, near.sizes)


def line_through(
    problem: Problem, sample: Sample, move: Vector, read: Callable[[Sample], Vector]
) -> Line:
    """`read` at x + t * move, inside the bounds."""
    x = sample.x
    (moving,) = move.nonzero()
    limits = (np.array([problem.upper[moving], problem.lower[moving]]) - x[moving]) / move[moving]
    ahead = limits.max(axis=0).min()
    behind = -limits.min(axis=0).max()
    return Line(lambda t: read(problem.evaluate(x + t * move)), read(sample), ahead, behind)


def irregular_move(near: Vicinity) -> Vector:
    """A move of about one length in every variable, for which the bounds leave room."""
    problem = near.problem
    length = np.minimum(near.extents(), near.lengths() / STEPS[-1])
    move = np.minimum(length, problem.upper - problem.lower) * irregular(problem.n)
    return off_the_bounds(problem, near.x, move, STEPS[0] * length)


def is_suspect(old: Sample, new: Sample) -> bool:
    """Whether the values changed over a step other than their derivatives say; it costs no call."""
    step = new.x - old.x
    before = old.jacobian.dot(step)
    after = new.jacobian.dot(step)
    allowed = abs(after - before) + STEP_MISMATCH * abs(new.jacobian).dot(abs(step))
    allowed += STEP_ROUNDING * abs(new.values)
    return peak(abs(new.values - old.values - after) - allowed) > 0


def beside(near: Vicinity) -> Vicinity:
    """A point close by that is free of the zeros, ties and kinks of this one."""
    move = OFF_THE_KINK * near.extents() * irregular(len(near.x), 1)
    sample = near.sample_after(off_the_bounds(near.problem, near.x, move))
    return near if sample is None else Vicinity(near.jacobians, sample, near.sizes)


def plainly_wrong_functions(near: Vicinity) -> list[Function]:
    """As `wrong_functions`, but for one evaluation if a single difference agrees."""
    moved = near.problem.evaluate(near.x + SHORT_STEP * irregular_move(near))
    if is_suspect(moved._replace(jacobian=near.sample.jacobian), near.sample):
        return wrong_functions(near)
    return []


def wrong_functions(near: Vicinity) -> list[Function]:
    """Those whose `jac` is wrong along one irregular direction, for ten evaluations if none is."""
    if not near.sample.given:
        return []
    near = checking_point(near)
    move, jacobian = irregular_move(near), near.sample.jacobian
    line = line_through(near.problem, near.sample, move, lambda moved: moved.values)
    _, is_wrong = wrong_slopes(line, jacobian.dot(move), abs(jacobian).dot(abs(move)), line)
    return [
        f for f, block in near.problem.blocks if f in near.sample.given and is_wrong[block].any()
    ]
