"""Warn of an objective that is flat only because it is a step function."""

from __future__ import annotations

import numpy as np

from .._arguments.names import say_list, say_variable
from .._arguments.warn import warn_user
from .._arrays import Mask
from .._derivatives.interior import off_the_bounds
from .._method.iterate import Iterate
from .._method.oracle import Oracle

NEAR = 1e-3  # in lengths; a smooth function that is not constant changes over this
FAR = 1.3  # in lengths: past the next integer
SHORT_OF_IT = 0.9  # of the far move, as a bound may be where f jumps
LONG_STEP = 0.1  # in lengths; a difference needs it only if f is constant nearer
NO_FORCE = 1e-6  # in the method's units
MOST_NAMED = 5


def warn_of_steps(oracle: Oracle, iterate: Iterate) -> None:
    """It costs no call unless some variable has no slope, and then at most ten."""
    point, problem, y = iterate.point, oracle.problem, iterate.multipliers
    if np.count_nonzero(point.gradient) == problem.n or problem.outer is not None:
        return
    is_idle = point.gradient == 0
    may_cross = np.zeros_like(is_idle)  # a long difference finds a slope across the edge of a step
    if problem.objective.jac:  # Newton's steps often end where a given slope is exactly zero
        is_idle &= iterate.sample.x == problem.first.x
    elif iterate.sample.slopes:  # at a smooth minimum only the central difference is zero
        slope, offset = iterate.sample.slopes[-1 if len(problem.kept) else 0].secants
        shares = abs(offset) / oracle.near(point).extents()
        is_idle &= (slope[0] == 0) | (shares > LONG_STEP)
        may_cross = (shares > LONG_STEP**2) & ~is_idle
    if not np.count_nonzero(is_idle):
        return
    is_free = abs(y[: problem.n]) + abs(y[problem.n :]) @ abs(point.jacobian) <= NO_FORCE
    if may_cross.any() and _has_steps(oracle, iterate, (is_idle | may_cross) & is_free):
        is_idle |= may_cross
    is_idle &= is_free
    if np.count_nonzero(is_idle) and _has_steps(oracle, iterate, is_idle):
        indices = problem.free[is_idle]
        names = [say_variable(problem.variable_names, i) for i in indices[:MOST_NAMED]]
        warn_user(
            f"`fun` is flat along {say_list(names, len(indices))} and changes "
            "only in steps, so lower values may lie beyond the result. If it uses `int`, `round` "
            "or a comparison, leave that out and round the result instead. For variables that must "
            "be integers, use `milp`, or `differential_evolution` with `integrality`."
        )


def _has_steps(oracle: Oracle, iterate: Iterate, along: Mask) -> bool:
    """Whether f is constant here, and has another constant value some way off."""
    problem, x, here = oracle.problem, iterate.sample.x, iterate.sample.values[0]
    lengths = oracle.near(iterate.point).extents() * along
    if problem.evaluate(x + off_the_bounds(problem, x, NEAR * lengths)).values[0] != here:
        return False
    for sense in (FAR, -FAR):
        move = SHORT_OF_IT * ((x + sense * lengths).clip(problem.lower, problem.upper) - x)
        there = problem.evaluate(x + move).values[0]
        if 0 < abs(there - here) < np.inf and (
            problem.evaluate(x + (1 + NEAR) * move).values[0] == there
        ):
            return True
    return False
