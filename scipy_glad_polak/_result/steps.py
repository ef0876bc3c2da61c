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
LONG_STEP = 0.01  # in lengths
NO_FORCE = 1e-6  # in the method's units
JUMPS = 1e-3  # noise of this share of f may be its steps
MOST_NAMED, MOST_TRIED = 5, 20


def warn_of_steps(oracle: Oracle, iterate: Iterate) -> None:
    """It costs no call unless some variable has no slope, or f jumps; and then only a few."""
    problem, y = oracle.problem, iterate.multipliers
    if problem.outer is not None:
        return
    is_idle = _without_slope(oracle, iterate)
    if not np.count_nonzero(is_idle):
        return
    # A bound's multiplier does not count: it may only balance a difference across a step's edge.
    is_idle &= abs(y[problem.n :]) @ abs(iterate.point.jacobian) <= NO_FORCE
    if np.count_nonzero(is_idle) and _has_steps(oracle, iterate, is_idle):
        indices = problem.free[is_idle]
        names = [say_variable(problem.variable_names, i) for i in indices[:MOST_NAMED]]
        warn_user(
            f"`fun` is flat along {say_list(names, len(indices))} and changes "
            "only in steps, so lower values may lie beyond the result. If it uses `int`, `round` "
            "or a comparison, leave that out and round the result instead. For variables that must "
            "be integers, use `milp`, or `differential_evolution` with `integrality`."
        )


def _without_slope(oracle: Oracle, iterate: Iterate) -> Mask:
    problem, sample, noise = oracle.problem, iterate.sample, iterate.frame.sizes.noise
    is_idle = iterate.point.gradient == 0
    may_jump = noise is not None and noise.deviations[0] > JUMPS * abs(sample.values[0])
    if not (may_jump or np.count_nonzero(is_idle)):
        return is_idle
    if problem.objective.jac:  # Newton's steps often end where a given slope is exactly zero
        return is_idle & (sample.x == problem.first.x)
    if not sample.slopes:
        return is_idle
    slope, offset = sample.slopes[-1 if len(problem.kept) else 0].secants
    is_idle &= slope[0] == 0  # at a smooth minimum only the central difference is zero
    # A long difference finds a slope across the edge of a step.
    is_long = abs(offset) > LONG_STEP * oracle.near(iterate.point).extents()
    for j in is_long.nonzero()[0][:MOST_TRIED]:
        is_idle[j] = _is_constant(oracle, iterate, np.arange(problem.n) == j)
    return is_idle


def _is_constant(oracle: Oracle, iterate: Iterate, along: Mask) -> bool:
    problem, x = oracle.problem, iterate.sample.x
    move = off_the_bounds(problem, x, NEAR * oracle.near(iterate.point).extents() * along)
    return bool(problem.evaluate(x + move).values[0] == iterate.sample.values[0])


def _has_steps(oracle: Oracle, iterate: Iterate, along: Mask) -> bool:
    """Whether f is constant here, and has another constant value some way off."""
    problem, x, here = oracle.problem, iterate.sample.x, iterate.sample.values[0]
    lengths = oracle.near(iterate.point).extents() * along
    if not _is_constant(oracle, iterate, along):
        return False
    for sense in (FAR, -FAR):
        move = SHORT_OF_IT * ((x + sense * lengths).clip(problem.lower, problem.upper) - x)
        there = problem.evaluate(x + move).values[0]
        if 0 < abs(there - here) < np.inf and (
            problem.evaluate(x + (1 + NEAR) * move).values[0] == there
        ):
            return True
    return False
