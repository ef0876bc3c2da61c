"""Measure each variable's length and difference step, wherever zero lies and in any units.

Each value has an allowance: what the last move changed it by, its distance from its limit, and a
multiple of its noise. A variable's length is the move that first uses up an allowance. Its step is
the move at which a cubic term just shows above the noise.
"""

from __future__ import annotations

import numpy as np

from ..._arrays import EPS, Vector, largest, peak, rescaled, row_peaks
from ..._derivatives.jacobians import Jacobians
from ..._derivatives.sizes import Sizes
from ..._problem.sample import Sample
from .taylor import FELT, taylor_terms

ROUNDINGS, NOISES = 1e11, 1e5  # the least allowance, in rounding errors and in measured noise
LEAST_MOVE = 1e-3  # each variable counts as moved by this share of the largest scaled move
BADLY_SCALED = 300.0  # a length that the slopes put off by this factor is cause to measure
MOST_VARIABLES = 60  # are probed at a time, unless a gradient costs a call for each anyway
PROBE = 1e-3  # in lengths
LONGEST_STEP = 0.03  # in lengths
ROUNDS = 8
GROWTH = 100.0  # of one probe over the last, so that no function sees a far point without cause
NOISY = 1e3  # in rounding errors; less noise is that of a long computation


def is_badly_scaled(jacobians: Jacobians, sample: Sample) -> bool:
    """Whether the slopes contradict the lengths. It costs no call."""
    return peak(_doubt(jacobians, sample, jacobians.lengths(sample.x))) > BADLY_SCALED


def measure_sizes(
    jacobians: Jacobians,
    sample: Sample,
    noise: Vector,
    last_move: Vector | None,
) -> tuple[Sizes, float]:
    """The sizes at the sample, given its measured noise; and how much f bends over one length.

    Only the most doubtful variables are probed. The others follow the trend.
    """
    problem, x, count = jacobians.problem, sample.x, jacobians.problem.variables.start
    old, extents = jacobians.lengths(x), jacobians.extents(x)
    rounding = EPS * (abs(sample.values) + abs(sample.jacobian).dot(abs(x)))
    is_noisy = peak(noise - NOISY * rounding) > 0
    move = old if last_move is None else abs(last_move) + ROUNDINGS * EPS * abs(x)
    trend = min(largest(move / old), 1.0) or 1.0
    move = np.maximum(move, LEAST_MOVE * trend * old)
    variables = (-_doubt(jacobians, sample, move)).argsort()
    variables = variables[: None if jacobians.is_differenced[0] else MOST_VARIABLES]
    others = move.copy()
    others[variables] = 0.0
    base = (_margins(jacobians, sample, move) + abs(sample.jacobian).dot(others) + NOISES * noise)[
        :count
    ]
    least_noise = np.maximum(noise, EPS * abs(sample.values))[:count]

    above, below = (problem.upper - x)[variables], (x - problem.lower)[variables]
    shortest = NOISY * EPS * np.maximum(abs(x), EPS * old)[variables]
    longest = np.maximum(above, below) / 4
    probes, growth = (LONGEST_STEP, FELT) if is_noisy else (PROBE, GROWTH)
    probes = probes * old[variables]
    may_matter = (abs(sample.jacobian[:count]).sum(axis=0)[variables] > 0) | (
        not jacobians.are_exact
    )
    sense, pending, terms = np.ones(len(variables)), np.ones(len(variables), bool), None
    for _ in range(ROUNDS):
        probes = np.minimum(np.maximum(probes, shortest), longest)
        sense = np.where(np.where(sense > 0, above, below) < 4 * probes, -sense, sense)
        offsets = (x[variables] + sense * probes) - x[variables]
        found = taylor_terms(jacobians, sample, least_noise, variables[pending], offsets[pending])
        terms = terms or found
        terms.sizes[pending], terms.noise[pending] = found
        has_failed = ~np.isfinite(terms.sizes).all(axis=(1, 2))
        terms.sizes[has_failed] = 0.0
        # Rounding x to a float is noise too.
        terms.noise[:] = np.fmax(terms.noise, EPS * terms.change(abs(x[variables]) / probes))
        terms.sizes[:] *= terms.sizes > FELT * terms.noise[:, None]

        allowance = base + terms.change(move[variables] / probes, last_move is None)
        reach = terms.reach(np.where(allowance > 0, allowance, np.inf)) * probes[:, None]
        radius = terms.radius().min(axis=1) * probes
        is_felt = terms.sizes.any(axis=(1, 2))
        lengths = np.minimum(reach.min(axis=1), np.maximum(extents[variables], radius))
        lengths = np.where(is_felt & (lengths < np.inf), lengths, old[variables])
        steps = np.minimum(terms.reach(2 * terms.noise[:, None])[:, 2] * probes, reach[:, 1] / 3)
        steps = np.minimum(steps, probes)

        is_long = has_failed | (radius < FELT * probes) | (NOISES * reach[:, 1] < probes)
        is_short = np.where(
            is_felt, (radius == np.inf) & (lengths > growth**2.5 * probes), may_matter
        )
        pending = (is_long & (probes > shortest)) | (is_short & ~is_long & (probes < longest))
        if not pending.any():
            break
        wanted = np.where(
            is_long, np.minimum(np.maximum(steps, probes / NOISES), probes / FELT), growth * probes
        )
        steps = np.where(has_failed, wanted, steps)
        probes, sense = np.where(pending, wanted, probes), np.where(has_failed, -sense, sense)

    steps = np.maximum(steps, shortest)
    least, origin, all_steps = trend * old, x.copy(), jacobians.sizes.steps_at(x)
    if is_noisy:
        all_steps = extents * np.median(steps / np.maximum(lengths, extents[variables]))
    least[variables], all_steps[variables] = np.maximum(lengths, shortest), steps
    return Sizes(
        origin,
        np.minimum(least, problem.upper - problem.lower),
        all_steps,
        noise,
        is_noisy,
        sample.values,
    ), peak(terms.sizes[:, 1, 0] * (lengths / probes) ** 2)


def _margins(jacobians: Jacobians, sample: Sample, move: Vector) -> Vector:
    """What each value is allowed besides its change over the move."""
    rows = jacobians.problem.rows
    distance, values = np.full(rows.value_count, np.inf), rows.of(sample.values)
    np.minimum.at(distance, rows.source, abs(values))
    distance[0] = 0.0
    # While some constraints are broken beyond reach, the other values must give way to them.
    change = BADLY_SCALED * abs(sample.jacobian).dot(move)
    is_far = (np.bincount(rows.source, rows.violations(values), len(change)) > change) & (
        change > 0
    )
    if np.count_nonzero(is_far):
        distance[~is_far] = np.inf
    return distance + ROUNDINGS * EPS * abs(sample.values)


def _doubt(jacobians: Jacobians, sample: Sample, move: Vector) -> Vector:
    """For each variable, the factor by which the slopes would lengthen it."""
    problem = jacobians.problem
    allowance = _margins(jacobians, sample, move) + abs(sample.jacobian).dot(move)
    allowance = allowance[: problem.variables.start]
    shares = rescaled(
        sample.jacobian[: len(allowance)], 1 / np.where(allowance > 0, allowance, np.inf), move
    )
    share = row_peaks(shares.T if isinstance(shares, np.ndarray) else shares.T.tocsr())
    if jacobians.are_exact:  # a differenced zero may only mean that the step was too short
        share += share == 0
    return 1 / np.maximum(share * problem.n**0.5, move / (problem.upper - problem.lower))
