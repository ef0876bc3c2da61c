"""Measure each variable's length and difference step, wherever zero lies and in any units.

A variable's length is the move that first uses up some value's allowance. Its step is the move at
which a cubic term just shows above the noise.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._arrays import EPS, Indices, Vector, irregular, largest, peak
from ..._derivatives.interior import off_the_bounds
from ..._derivatives.sizes import Lengths, Noise, Sizes
from ..._derivatives.vicinity import Vicinity
from ..._problem.sample import Sample
from .allowances import BEYOND_REACH, margins, most_of_f, stretches
from .noise import measure_noise
from .probing import Allowance, Probed, probe

BADLY_SCALED = 300.0  # a length that the slopes put off by this factor is cause to measure
FAR_TOO_STEEP = 9e4  # so is a change in f over one length of this many times the most allowed
SUSPECTS_MOVE = 1e-3  # in lengths
MOST_VARIABLES = 60  # are probed at a time, unless a gradient costs a call for each anyway
APART = 3  # if one variable in k is probed, its length must be off by k to this power
NOISE_ALLOWANCE = 1e5  # the least allowance of a noisy value, in standard deviations
LEAST_MOVE = 1e11 * EPS  # as a share of |x|
MOST_OF_TERMS = 300.0  # an allowance, over the terms whose variables have shown their own size
FAR_TOO_LONG = 9e4  # a length that shrinks by this factor had made shape look like noise


class Measured(NamedTuple):
    sample: Sample  # differenced with the new steps
    sizes: Sizes
    curvature: float = 0.0  # by how much f bends over one length


def is_badly_scaled(near: Vicinity) -> bool:
    """Whether the slopes contradict the lengths. It costs no call, unless some slopes are small."""
    jacobian, lengths = near.sample.jacobian, near.lengths()
    magnitudes = abs(jacobian)
    if magnitudes.dot(lengths)[0] > FAR_TOO_STEEP * most_of_f(near, magnitudes):
        return True
    most = max(BADLY_SCALED, (len(lengths) / MOST_VARIABLES) ** APART)
    if peak((near.problem.upper - near.problem.lower) / lengths) <= most:  # the bounds confirm them
        return False
    is_suspect = stretches(near, magnitudes, lengths) > most
    if not np.count_nonzero(is_suspect):
        return False
    # A slope may be small by chance. It then grows over a short move of its variable.
    move = SUSPECTS_MOVE * lengths * irregular(len(lengths)) * is_suspect
    moved = near.jacobian_after(off_the_bounds(near.problem, near.x, move), ~is_suspect)
    if moved is None:
        return True
    growth = abs(moved - jacobian) / SUSPECTS_MOVE
    return not peak(stretches(near, magnitudes + growth, lengths) * is_suspect) <= most


def measure(
    near: Vicinity,
    earlier: Sample | None = None,
    jumps: Vector | float = 0.0,
    reach: float = BEYOND_REACH,
) -> Measured:
    """Measure the noise and the sizes. The last few steps began at the `earlier` sample.

    `jumps` have been seen close by, and a constraint is beyond `reach` if it is so many moves off.
    """
    jacobians = near.jacobians
    for _ in range(2):
        noise = measure_noise(near, jumps)
        sizes, curvature = measure_sizes(near, noise, earlier, reach)
        sample = (
            jacobians.afresh(near.sample, sizes, near.sample) if jacobians.groups else near.sample
        )
        if sample is None:
            return Measured(near.sample, near.sizes, curvature)
        shrinkage = near.lengths() / sizes.lengths.least
        near = Vicinity(jacobians, sample, sizes)
        if not _is_noise_in_doubt(near, noise, shrinkage):
            break
    return Measured(near.sample, near.sizes, curvature)


def _is_noise_in_doubt(near: Vicinity, noise: Noise, shrinkage: Vector) -> bool:
    """Whether f's noise was measured over lengths that have proved far too long or too short."""
    if noise.deviations[0]:
        return peak(shrinkage) > FAR_TOO_LONG
    # Over short lengths a rounded f stays on one step of its grid, and looks constant.
    has_slopes = abs(near.sample.jacobian).dot(near.lengths())[0] > 0
    looks_constant = bool(near.jacobians.is_differenced[0]) and not has_slopes
    return looks_constant and peak(1 / shrinkage) > BADLY_SCALED


def with_fresh_noise(near: Vicinity) -> Sizes | None:
    """The same lengths and steps, and the noise here; None if a bound has come within a step.

    Away from the bounds, the verdict's check of differences shows whether the steps still suit.
    """
    if np.count_nonzero(near.cramped()):
        return None
    lengths = Lengths(near.x, near.lengths())
    return Sizes(near.sizes.guess, lengths, near.steps(), measure_noise(near))


def measure_sizes(
    near: Vicinity, noise: Noise, earlier: Sample | None, reach: float
) -> tuple[Sizes, float]:
    """The sizes, given the measured noise; and by how much f bends over one length."""
    has_moved = earlier is not None and earlier.x is not near.x
    move = _typical_move(near, earlier) if earlier is not None and has_moved else near.lengths()
    chosen = choose_variables(near, move)
    allowance = _allowance(near, noise, earlier if has_moved else None, move, chosen, reach)
    # Once steps have failed, given slopes are in doubt too.
    trusts_slopes = near.jacobians.are_exact and earlier is None
    probed = probe(near, chosen, move, allowance, noise, trusts_slopes)
    return extend_to_unprobed(near, noise, chosen, move, probed), probed.curvature


def _typical_move(near: Vicinity, earlier: Sample) -> Vector:
    """The lengths, shrunk until they are no longer than the last steps in any variable."""
    lengths = near.lengths()
    share = largest((abs(near.x - earlier.x) + LEAST_MOVE * abs(near.x)) / lengths)
    return lengths * (min(share, 1.0) or 1.0)


def choose_variables(near: Vicinity, move: Vector) -> Indices:
    """Those whose lengths the slopes doubt most."""
    order = (-stretches(near, abs(near.sample.jacobian), move)).argsort()
    return order if near.jacobians.is_differenced[0] else order[:MOST_VARIABLES]


def _allowance(
    near: Vicinity,
    noise: Noise,
    earlier: Sample | None,
    move: Vector,
    chosen: Indices,
    reach: float,
) -> Allowance:
    """A value's margin, a multiple of its noise, and what the last steps and the others change."""
    values, guess = near.sample.values, near.sizes.guess
    magnitudes = abs(near.sample.jacobian)
    of_others = move.copy()
    of_others[chosen] = 0.0
    base = margins(near, magnitudes, move, reach) + magnitudes.dot(of_others)
    base += np.where(abs(values) > noise.deviations, NOISE_ALLOWANCE * noise.deviations, 0.0)
    if earlier is not None:
        base += abs(values - earlier.values)
    # A guessed move counts only up to the size of the terms whose variables have shown their own.
    shown = abs(near.x - guess.origin)
    terms = magnitudes.dot(np.where(shown >= guess.least, shown, 0.0))
    are_rounding = terms <= EPS * magnitudes.dot(near.lengths())
    most = np.where(are_rounding, np.inf, MOST_OF_TERMS * terms + base)
    is_guessed = earlier is None and base[0] < np.inf
    return Allowance(base, most, most_of_f(near, magnitudes) if is_guessed else np.inf)


def extend_to_unprobed(
    near: Vicinity, noise: Noise, chosen: Indices, move: Vector, probed: Probed
) -> Sizes:
    """The other variables follow the trend of the last steps.

    The fewer were probed, the less those may be set apart, and the less the trend is trusted.
    """
    problem, extents = near.problem, near.extents()
    felt = int(np.count_nonzero(abs(near.sample.jacobian).sum(axis=0)))
    share = len(chosen) / max(felt, len(chosen))
    ratios = probed.lengths / move[chosen]
    is_apart = np.minimum(ratios, 1 / ratios) <= share**APART
    least = move.copy()
    least[chosen] = np.where(is_apart, probed.lengths, move[chosen])
    least *= (near.lengths()[0] / move[0]) ** (1 - share)
    steps = near.steps()
    if noise.is_significant:
        steps = extents * np.median(probed.steps / np.maximum(probed.lengths, extents[chosen]))
    steps[chosen] = probed.steps
    lengths = Lengths(near.x, np.minimum(least, problem.upper - problem.lower))
    return Sizes(near.sizes.guess, lengths, steps, noise)
