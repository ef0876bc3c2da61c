"""Probe single variables until their Taylor terms show a length and a difference step for each."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._arrays import EPS, Indices, Mask, Vector, peak
from ..._derivatives.sizes import LONG_COMPUTATION, Noise
from ..._derivatives.vicinity import Vicinity
from .allowances import has_several_slopes
from .taylor import Terms, taylor_terms


class Schedule(NamedTuple):
    """Growth is limited, so that no function sees a far point without cause."""

    first: float  # the first probe, in lengths
    growth: float  # from one round to the next
    enough: float  # the shortest probe that will do, in lengths


QUIET = Schedule(first=1e-3, growth=100.0, enough=1e-5)
NOISY = Schedule(first=0.04, growth=5.0, enough=0.02)
UNFELT_GROWTH = 100.0  # of a probe that changed nothing
MOST_ROUNDS = 8
LEAST_SHRINKAGE, MOST_SHRINKAGE = 0.1, 1e-5  # of a probe that was too long
LEAST_RADIUS = 10.0  # in probes; within it the cubic term overtakes the others, so they are unsure
NEAR_A_BOUND = 0.03  # the longest step, as a share of the way to a bound
CLEAR_CUBIC = 0.2  # in probes: the step of a cubic term that is far above the noise


class Allowance(NamedTuple):
    base: Vector  # of each value, before the probed variables' own changes are added
    most: Vector
    most_if_f_bends: float  # replaces f's limit if f has a curvature


class Probed(NamedTuple):
    lengths: Vector
    steps: Vector
    curvature: float  # by how much f bends over one length


def probe(
    near: Vicinity,
    chosen: Indices,
    move: Vector,
    allowance: Allowance,
    noise: Noise,
    trusts_slopes: bool,
) -> Probed:
    """The chosen variables' sizes. `move` is a typical one of all the variables."""
    problem, sample = near.problem, near.sample
    schedule = NOISY if noise.is_significant else QUIET
    floor = EPS * abs(sample.values)
    if noise.is_significant:
        floor = np.maximum(noise.deviations, floor)
    if not sample.values[0] and allowance.base[0] == np.inf:  # a power of x would set no step
        floor[0] = np.inf
    x, old, extents, move = (
        near.x[chosen],
        near.lengths()[chosen],
        near.extents()[chosen],
        move[chosen],
    )
    above, below = problem.upper[chosen] - x, x - problem.lower[chosen]
    shortest = LONG_COMPUTATION * EPS * np.maximum(abs(x), EPS * old)
    longest = np.maximum(above, below) / 4
    compares = has_several_slopes(sample.jacobian)
    may_matter = (abs(sample.jacobian).sum(axis=0)[chosen] > 0) | (not near.jacobians.are_exact)

    probes = np.maximum(schedule.first * old, near.steps()[chosen])
    sense, pending, raw = np.ones(len(x)), np.ones(len(x), bool), None
    for _ in range(MOST_ROUNDS):
        probes = np.minimum(np.maximum(probes, shortest), longest)
        sense = np.where(np.where(sense > 0, above, below) < 4 * probes, -sense, sense)
        offsets = (x + sense * probes) - x
        found = taylor_terms(near, floor, chosen[pending], offsets[pending], trusts_slopes)
        raw = found if raw is None else found.replacing(raw, pending)
        has_failed = raw.have_failed() & pending
        terms = _comparable(raw.above_noise(abs(x) / probes), compares)
        is_felt = terms.sizes.any(axis=(1, 2))
        radius = terms.radius().min(axis=1) * probes
        lengths = lengths_from_terms(
            terms, probes, move, allowance, np.maximum(extents, radius), old
        )
        curvature = peak(terms.sizes[:, 1, 0] * (lengths / probes) ** 2)

        span = lengths
        if noise.is_significant:  # long steps then show the flat directions of a valley
            span = np.maximum(lengths, np.minimum(extents, lengths / schedule.enough))
        cubic = terms.reach(2 * terms.noise[:, None])[:, 2]  # in probes, where it meets the noise
        most = np.where(has_failed, schedule.first, 1.0)
        steps = np.minimum(probes * np.minimum(cubic, most), span / 3)

        is_unsure = (radius < LEAST_RADIUS * probes) & (cubic < CLEAR_CUBIC)
        is_long = has_failed | is_unsure | (is_felt & (span < probes))
        hides_the_cubic = (radius == np.inf) & (probes < schedule.enough * span)
        is_short = np.where(is_felt, hides_the_cubic, may_matter)
        pending = np.where(is_long, probes > shortest, is_short & (probes < longest))
        if not pending.any():
            break
        shrinkage = np.clip(steps / probes, MOST_SHRINKAGE, LEAST_SHRINKAGE)
        factors = np.where(is_long, shrinkage, np.where(is_felt, schedule.growth, UNFELT_GROWTH))
        probes = np.where(pending, factors * probes, probes)
        sense[has_failed] *= -1
    # A power of x looks the same at every scale near zero, and so shows none.
    lengths = np.where(is_unsure, old, lengths)
    steps = np.where(is_unsure, near.steps()[chosen], steps)
    if not noise.is_significant:  # a probe away from a bound misses the curvature of a log there
        room = np.minimum(above, below)
        steps = np.where(room > steps, np.minimum(steps, NEAR_A_BOUND * room), steps)
    return Probed(np.maximum(lengths, shortest), np.maximum(steps, shortest), curvature)


def lengths_from_terms(
    terms: Terms, probes: Vector, move: Vector, allowance: Allowance, longest: Vector, old: Vector
) -> Vector:
    """The move of each variable at which one of its terms first uses up a value's allowance."""
    most = allowance.most.copy()
    most[0] = allowance.most_if_f_bends if terms.sizes[:, 1:, 0].any() else np.inf
    is_felt = terms.sizes.any(axis=(1, 2))
    lengths = move
    for _ in range(2):  # a move that proves too long must not lengthen the others
        allowed = np.minimum(
            allowance.base + terms.change(np.minimum(move, lengths) / probes), most
        )
        reach = terms.reach(np.where(allowed > 0, allowed, np.inf)).min(axis=1) * probes
        lengths = np.minimum(reach, longest)
        lengths = np.where(is_felt & (lengths < np.inf), lengths, old)
    return lengths


def _comparable(terms: Terms, compares: Mask) -> Terms:
    """Without the lone slopes of linear values, which say nothing of a length."""
    sizes = terms.sizes.copy()
    sizes[:, 0] *= compares | sizes[:, 1].any(axis=0)
    return Terms(sizes, terms.noise)
