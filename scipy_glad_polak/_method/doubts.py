"""Slopes that pass the test only by being faint. The path may raise a doubt, but never lays one."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain, islice

import numpy as np

from .._arrays import EPS, Mask, largest
from .._problem.sample import Sample
from .._scaling.scaling import Point, scaling_at
from .iterate import Iterate
from .oracle import SLACK, Oracle
from .penalty import with_multipliers

UNBALANCED = 1e-4  # a slope's share of the terms that should cancel in it
UNCHANGED = 0.3  # the share by which a slope that is converging to zero changes in a step
SMALL = 1e-3  # in units
UNMOVED = 0.01  # in units
OFF_THE_CORNER = (0.2, 2e-2, 2e-3, 2e-4, 2e-5, 2e-6)  # in units, which may be too large
MOST_VARIABLES = 300  # beyond it, the QPs that find no room would cost too much
WAY_BACK = (0.1, 0.01, 1e-3, 0.0)  # the shares of a variable's travel at which a plateau may end


def faint_variables(iterate: Iterate, before: Sample | None, first: Point) -> Mask:
    """The variables whose slopes nothing balances, and that were faint at first or stayed put.

    Their units may be far off, or they may have strayed onto a plateau.
    """
    weights, jacobian = iterate.weights(), iterate.sample.jacobian
    if 0 < largest(iterate.sample.x) < SMALL * largest(iterate.point.scaling.unit):
        return np.ones(len(iterate.sample.x), bool)  # the whole problem may be a small one
    residual = jacobian.T.dot(weights)
    is_faint = abs(residual) >= UNBALANCED * abs(jacobian).T.dot(abs(weights))
    if before is None or not np.count_nonzero(is_faint):
        return is_faint
    rounding = EPS * abs(iterate.sample.values.item(0)) / iterate.point.scaling.unit
    is_same = abs(residual - before.jacobian.T.dot(weights)) <= UNCHANGED * abs(residual) + rounding
    travel = abs(iterate.sample.x - first.sample.x) / iterate.point.scaling.unit
    is_general = np.arange(len(first.rows)) < first.scaling.rows.general
    first_slopes = abs(first.gradient) + abs(first.transpose).dot(is_general)
    return is_faint & (is_same | (travel < UNMOVED) | (first_slopes < UNBALANCED))


def leave_corner(oracle: Oracle, iterate: Iterate) -> Iterate | None:
    """A lower iterate off several bounds at once, where the slopes along each show nothing.

    A product is flat along every edge from the origin. A root's differences even point uphill.
    """
    here, rows, y = iterate.point, oracle.rows, iterate.multipliers
    is_bound = np.arange(rows.count) >= rows.general
    is_on = is_bound & (here.rows > -SMALL)
    if not np.count_nonzero(is_on):
        return None
    faint = SLACK * max(1.0, largest(here.gradient))
    is_weak = is_on & (y <= faint)
    # A variable that is merely small has a slope of its own, which the other rows balance.
    has_slope = abs(here.gradient[rows.bounded_variable]) > faint
    is_weak[rows.general :] &= ~has_slope | (here.rows[rows.general :] > -SLACK)
    general, c = y * ~is_on, iterate.c
    wanted = with_multipliers(here, general, c) - 10 * oracle.noise_in_f(here, y)
    trials: list[Iterator[Point]] = []
    if np.count_nonzero(is_weak) and rows.n <= MOST_VARIABLES:
        trials.append(
            islice(_off_the_bounds(oracle, here, is_bound & (is_weak | ~is_on), OFF_THE_CORNER), 2)
        )
    if not oracle.jacobians.are_exact and np.count_nonzero(is_on & (y > faint)) > 1:
        trials.append(_off_the_bounds(oracle, here, is_on, OFF_THE_CORNER[2:3]))
    for trial in chain(*trials):
        if with_multipliers(trial, general, c) < wanted and (there := oracle.differentiate(trial)):
            return iterate.at(there.sample, scaling_at(oracle.jacobians, there.sample))
    return None


def _off_the_bounds(
    oracle: Oracle, here: Point, bounds: Mask, sizes: tuple[float, ...]
) -> Iterator[Point]:
    """The nearest points that are so far from these bounds, where the other rows allow any."""
    shrunk = min(1.0, largest(oracle.jacobians.lengths(here.sample.x) / here.scaling.unit))
    for size in shrunk * np.array(sizes):
        step = oracle.algebra.shortest_step(here.jacobian, here.rows / size + bounds)
        if step is not None:
            yield oracle.evaluate(here, here.x + size * step)


def leave_plateau(oracle: Oracle, iterate: Iterate, first: Point, faint: Mask) -> Iterate | None:
    """A lower iterate on the way back to the start, as for a rate whose exponential has died."""
    here, y, c = iterate.point, iterate.multipliers, iterate.c
    travel = (here.x - first.sample.x / here.scaling.unit) * faint
    if not np.count_nonzero(abs(travel) > UNMOVED):
        return None
    wanted = with_multipliers(here, y, c) - 10 * oracle.noise_in_f(here, y)
    for share in WAY_BACK:
        trial = oracle.evaluate(here, here.x - (1 - share) * travel)
        if with_multipliers(trial, y, c) < wanted - oracle.options.tolerance * abs(here.f):
            there = oracle.differentiate(trial)
            return None if there is None else iterate.at(there.sample)
    return None
