"""Tell kinks and jumps from curvature, by how second differences shrink with their spacing."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._arrays import Vector, irregular
from ..._derivatives.jacobians import Jacobians
from ..._derivatives.line import changes_along
from ..._problem.sample import Sample

HALVINGS = 7  # a jump's second difference stays, a kink's falls 2^7-fold and a parabola's 4^7-fold
NEARBY = 1e-4  # in lengths: where roughness is sought if no step has shown its place
SIGNIFICANT = 10.0  # in units of noise


class Roughness(NamedTuple):
    has_kink: bool
    jumps: Vector  # of each value


def find_roughness(
    jacobians: Jacobians, sample: Sample, weights: Vector, line: Vector | None = None
) -> Roughness:
    """Close in on the sharpest bend of the weighted values, within a `line` of the sample."""
    problem, x = jacobians.problem, sample.x
    nearby = np.minimum(NEARBY * jacobians.extents(x), jacobians.lengths(x)) * irregular(problem.n)
    move, smooth = nearby if line is None else line.copy(), Roughness(False, 0 * sample.values)
    move *= np.minimum(problem.upper - x, x - problem.lower) > 2 * abs(move)
    if not np.count_nonzero(move):
        return smooth
    noise = SIGNIFICANT * abs(weights).dot(jacobians.noise(sample))
    centre, spacing, first, seen = 0.0, 1.0, 0.0, []
    three = changes_along(jacobians, sample, move, (-1.0, 0.0, 1.0))
    for halving in range(1, HALVINGS + 1):
        first = first or abs(weights.dot(three[0] - 2 * three[1] + three[2]))
        spacing /= 2
        left, right = changes_along(jacobians, sample, move, (centre - spacing, centre + spacing))
        five = np.array([three[0], left, three[1], right, three[2]])
        bends = np.diff(five, 2, axis=0)
        sizes = abs(bends.dot(weights))
        k = int(sizes.argmax())
        # Halfway, in the exponent, between a kink's decay and a parabola's.
        if not sizes[k] > max(noise, first * spacing**1.5 * (halving > 2)):
            return smooth
        centre, three = centre + (k - 1) * spacing, five[k : k + 3]
        seen.append(sizes[k])
    if abs(centre) >= 1 - 2 * spacing:  # at an end of the line, it is only a steep smooth rise
        return smooth
    return (
        Roughness(False, abs(bends[k]))
        if seen[-1] > seen[-4] / 2
        else Roughness(True, smooth.jumps)
    )


def is_rough(old: Sample, new: Sample, weights: Vector, noise: float) -> bool:
    """Whether a short step's values disagree with the mean of its slopes; it costs no call."""
    step = new.x - old.x
    before, after = weights.dot(old.jacobian.dot(step)), weights.dot(new.jacobian.dot(step))
    mismatch = abs(weights.dot(new.values - old.values) - (before + after) / 2)
    return bool(mismatch > 0.05 * abs(after - before) + SIGNIFICANT * noise)
