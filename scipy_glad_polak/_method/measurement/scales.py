"""Measure each variable's length and difference step, wherever zero lies and in any units.

Each value has an allowance: what the last move changed it by, its distance from its limit, and a
multiple of its noise. A variable's length is the move that first uses up an allowance. Its step is
the move at which a cubic term just shows above the noise.
"""

from __future__ import annotations

import numpy as np

from ..._arrays import EPS, Mask, Vector, largest, peak, rescaled, row_peaks
from ..._derivatives.jacobians import Jacobians
from ..._derivatives.sizes import NOISY, Sizes
from ..._problem.sample import Sample
from .taylor import FELT, taylor_terms

ROUNDINGS, NOISES = 1e11, 1e5  # the least allowance, in rounding errors and in measured noise
BADLY_SCALED = 300.0  # a length that the slopes put off by this factor is cause to measure
MOST_VARIABLES = 60  # are probed at a time, unless a gradient costs a call for each anyway
# The first probe in lengths, its growth, and the least that will do. Growth is limited, so that no
# function sees a far point without cause.
PROBE, NOISY_PROBE = (1e-3, 100.0, 1e-5), (0.04, 5.0, 0.02)
APART = 3  # if one variable in k is probed, its length must be off by k to this power
ROUNDS = 8


def is_badly_scaled(jacobians: Jacobians, sample: Sample) -> bool:
    """Whether the slopes contradict the lengths. It costs no call."""
    lengths = jacobians.lengths(sample.x)
    is_steep = abs(sample.jacobian).dot(lengths)[0] > BADLY_SCALED**2 * _most_of_f(sample)
    least = max(BADLY_SCALED, (len(lengths) / MOST_VARIABLES) ** APART)
    return is_steep or peak(_doubt(jacobians, sample, lengths)) > least


def _most_of_f(sample: Sample) -> float:
    """A move that changes f by far more than its size is too long, as for 1e-19 coulombs."""
    f = abs(sample.values.item(0))
    return FELT * (f + abs(sample.jacobian).dot(abs(sample.x)).item(0)) if f else np.inf


def measure_sizes(
    jacobians: Jacobians,
    sample: Sample,
    noise: Vector,
    before: Sample | None,
    far: float = BADLY_SCALED,
) -> tuple[Sizes, float]:
    """The sizes at the sample, given its measured noise; and how much f bends over one length.

    `before` is where the last few steps began. Only the most doubtful variables are probed, and the
    others follow the trend of those steps. A constraint is beyond reach if it is `far` moves off.
    """
    problem = jacobians.problem
    x = sample.x
    count = jacobians.problem.variables.start
    magnitudes = abs(sample.jacobian)
    move = jacobians.lengths(x)
    base = NOISES * noise * (abs(sample.values) > noise)
    is_noisy = peak(noise - NOISY * EPS * (abs(sample.values) + magnitudes.dot(abs(x)))) > 0
    share, growth, least_share = NOISY_PROBE if is_noisy else PROBE
    all_steps = jacobians.sizes.steps_at(x)
    old = move
    if before is not None and before.x is not x:
        move = old * (
            min(largest((abs(x - before.x) + ROUNDINGS * EPS * abs(x)) / old), 1.0) or 1.0
        )
        base += abs(sample.values - before.values)
    chosen = (-_doubt(jacobians, sample, move)).argsort()
    chosen = chosen[: None if jacobians.is_differenced[0] else MOST_VARIABLES]
    least = move.copy()
    least[chosen] = 0.0
    base = (base + _margins(jacobians, sample, move, far) + magnitudes.dot(least))[:count]
    # A guessed move counts only up to the size of the terms whose variables have shown their own.
    shown = abs(x - jacobians.guess.origin)
    most = BADLY_SCALED * magnitudes.dot(shown * (shown >= jacobians.guess.least))[:count]
    most = np.where(most > EPS * magnitudes.dot(move)[:count], most + base, np.inf)
    least_noise = np.maximum(noise * is_noisy, EPS * abs(sample.values))[:count]
    is_guessed = move is old
    has_slopes = jacobians.are_exact and before is None  # once steps have failed, they are in doubt
    is_shared = _is_shared(sample)[:count]
    may_matter = (magnitudes[:count].sum(axis=0)[chosen] > 0) | (not jacobians.are_exact)

    at, old, move, extents = np.array([x, old, move, jacobians.extents(x)])[:, chosen]
    above = problem.upper[chosen] - at
    below = at - problem.lower[chosen]
    shortest = NOISY * EPS * np.maximum(abs(at), EPS * old)
    longest = np.maximum(above, below) / 4
    probes = np.maximum(share * old, all_steps[chosen])
    terms = None
    sense = np.ones(len(at))
    pending = np.ones(len(at), bool)
    for _ in range(ROUNDS):
        probes = np.minimum(np.maximum(probes, shortest), longest)
        sense = np.where(np.where(sense > 0, above, below) < 4 * probes, -sense, sense)
        offsets = (at + sense * probes) - at
        found = taylor_terms(
            jacobians, sample, least_noise, chosen[pending], offsets[pending], has_slopes
        )
        terms = terms or found
        terms.sizes[pending], terms.noise[pending] = found
        has_failed = terms.drop_noise(abs(at) / probes)
        terms.sizes[:, 0] *= is_shared | terms.sizes[:, 1].any(axis=0)
        is_felt = terms.sizes.any(axis=(1, 2))
        radius = terms.radius().min(axis=1) * probes

        is_bent = is_guessed and base[0] < np.inf and terms.sizes[:, 1:, 0].any()
        lengths = move
        most[0] = _most_of_f(sample) if is_bent else np.inf
        for _ in range(2):  # a move that proves too long must not lengthen the others
            allowance = np.minimum(base + terms.change(np.minimum(move, lengths) / probes), most)
            reach = terms.reach(np.where(allowance > 0, allowance, np.inf)).min(axis=1) * probes
            lengths = np.minimum(reach, np.maximum(extents, radius))
            lengths = np.where(is_felt & (lengths < np.inf), lengths, old)
        bend = peak(terms.sizes[:, 1, 0] * (lengths / probes) ** 2)

        # Under noise, long steps show the flat directions of a valley.
        span = np.maximum(lengths, np.minimum(extents, lengths / least_share) * is_noisy)
        cubic = terms.reach(2 * terms.noise[:, None])[:, 2]
        steps = np.minimum(probes * np.minimum(cubic, np.where(has_failed, share, 1.0)), span / 3)
        is_long = (
            has_failed
            | ((radius < FELT * probes) & (cubic < 2 / FELT))
            | (is_felt & (span < probes))
        )
        is_short = np.where(is_felt, (radius == np.inf) & (least_share * span > probes), may_matter)
        pending = np.where(is_long, probes > shortest, is_short & (probes < longest))
        if not pending.any():
            break
        shorter = np.clip(steps / probes, 1 / NOISES, 1 / FELT)
        probes *= np.where(is_long, shorter, np.where(is_felt, growth, PROBE[1])) ** pending
        sense[has_failed] *= -1

    if is_noisy:
        all_steps = jacobians.extents(x) * np.median(steps / np.maximum(lengths, extents))
    # The fewer variables were probed, the less they may be set apart, and the trend be trusted.
    probed = len(chosen) / len(x)
    lengths = np.where(np.minimum(lengths / move, move / lengths) <= probed**APART, lengths, move)
    least[chosen], all_steps[chosen] = np.maximum((lengths, steps), shortest)
    least *= (old[0] / move[0]) ** (1 - probed)
    least = np.minimum(least, problem.upper - problem.lower)
    return Sizes(x, least, all_steps, noise, is_noisy, abs(sample.values)), bend


def _is_shared(sample: Sample) -> Mask:
    """The values with several slopes. A lone one, as of x >= 0, compares its variable with none."""
    return (sample.jacobian != 0).dot(np.ones(len(sample.x))) != 1


def _margins(
    jacobians: Jacobians, sample: Sample, move: Vector, far: float = BADLY_SCALED
) -> Vector:
    """What each value is allowed besides its change over the move."""
    rows = jacobians.problem.rows
    distance = np.full(rows.value_count, np.inf)
    values = rows.of(sample.values)
    np.minimum.at(distance, rows.source, abs(values))
    # While some constraints are broken beyond reach, the other values must give way to them.
    change = far * abs(sample.jacobian).dot(move)
    is_far = (np.bincount(rows.source, rows.violations(values), len(change)) > change) & (
        change > 0
    )
    if np.count_nonzero(is_far):
        distance[~is_far] = np.inf
    elif change[0] or not rows.violation(values):  # else f is at its own minimum, and must rise
        distance[0] = 0.0
    return distance + ROUNDINGS * EPS * abs(sample.values)


def _doubt(jacobians: Jacobians, sample: Sample, move: Vector) -> Vector:
    """For each variable, the factor by which the slopes would lengthen it."""
    problem = jacobians.problem
    allowance = _margins(jacobians, sample, move) + abs(sample.jacobian).dot(move)
    allowance = (allowance * _is_shared(sample))[: problem.variables.start]
    shares = rescaled(
        sample.jacobian[: len(allowance)], 1 / np.where(allowance > 0, allowance, np.inf), move
    )
    share = row_peaks(shares.T if isinstance(shares, np.ndarray) else shares.T.tocsr())
    if jacobians.are_exact:  # a differenced zero may only mean that the step was too short
        share += share == 0
    return 1 / np.maximum(share * problem.n**0.5, move / (problem.upper - problem.lower))
