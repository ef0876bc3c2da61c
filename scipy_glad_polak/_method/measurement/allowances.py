"""How much each value may change over one length, and what the slopes alone say of the lengths.

A value's allowance is its distance from its limit, plus its change over a typical move of all the
variables. A variable's length is the move of it alone that first uses up an allowance.
"""

from __future__ import annotations

import numpy as np

from ..._arrays import EPS, Mask, Matrix, Vector, rescaled, row_peaks
from ..._derivatives.vicinity import Vicinity

LEAST_ALLOWANCE = 1e11 * EPS  # as a share of the value, so that rounding never sets a length
BEYOND_REACH = 300.0  # in moves: a constraint that is broken by more sets the lengths alone
MOST_OF_F = 10.0  # times the size of f's terms


def margins(
    near: Vicinity, magnitudes: Matrix, move: Vector, reach: float = BEYOND_REACH
) -> Vector:
    """What each value is allowed besides its change over the move. `magnitudes` is |Jacobian|."""
    limits, values = near.problem.limits, near.sample.values
    own, n = limits.constraints, limits.n
    overshoot = np.maximum(limits.lower[n:] - values[own], values[own] - limits.upper[n:])
    change = reach * magnitudes.dot(move)
    distance = np.full(len(values), np.inf)
    is_far = (overshoot > change[own]) & (change[own] > 0)
    if np.count_nonzero(is_far):  # the other values must give way to these
        distance[own] = np.where(is_far, overshoot, np.inf)
    else:
        distance[own] = abs(overshoot)
        # At an infeasible point, an f without slope or size must be free to rise.
        if (change[0] and values[0]) or not np.count_nonzero(overshoot > 0):
            distance[0] = 0.0
    return distance + LEAST_ALLOWANCE * abs(values)


def most_of_f(near: Vicinity, magnitudes: Matrix) -> float:
    """A move that changes f by far more than its size is too long, as for 1e-19 coulombs."""
    f = abs(near.sample.values.item(0))
    return MOST_OF_F * (f + magnitudes.dot(abs(near.x)).item(0)) if f else np.inf


def has_several_slopes(jacobian: Matrix) -> Mask:
    """A value with a lone slope, as x[0] >= 0 has, compares its variable with no other."""
    return (jacobian != 0).sum(axis=1) != 1


def stretches(near: Vicinity, magnitudes: Matrix, move: Vector) -> Vector:
    """For each variable, the factor by which the slopes would lengthen its part of the move."""
    problem = near.problem
    allowance = margins(near, magnitudes, move) + magnitudes.dot(move)
    is_telling = has_several_slopes(magnitudes) & (allowance > 0)
    shares = rescaled(magnitudes, 1 / np.where(is_telling, allowance, np.inf), move)
    share = row_peaks(shares.T if isinstance(shares, np.ndarray) else shares.T.tocsr())
    if near.jacobians.are_exact:  # a differenced zero may only mean that the step was too short
        share[share == 0] = 1.0
    return 1 / np.maximum(share * problem.n**0.5, move / (problem.upper - problem.lower))
