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
BOTH_WAYS = 0.2
SIGNIFICANT = 10.0  # in units of noise


class Roughness(NamedTuple):
    has_kink: bool
    jumps: Vector  # of each value


def find_roughness(
    jacobians: Jacobians, sample: Sample, weights: Vector, line: Vector | float = 0.0
) -> Roughness:
    """Close in on the sharpest bend of the weighted values, within a `line` of the sample."""
    x = sample.x
    nearby = np.minimum(NEARBY * jacobians.extents(x), jacobians.lengths(x)) * irregular(
        jacobians.problem.n
    )
    move = nearby + line
    smooth = Roughness(False, 0 * sample.values)
    move *= np.minimum(jacobians.problem.upper - x, x - jacobians.problem.lower) > 2 * abs(move)
    noise = SIGNIFICANT * abs(weights).dot(jacobians.noise(sample))
    centre, spacing, first = 0.0, 1.0, 0.0
    three = changes_along(jacobians, sample, move, (-1.0, 0.0, 1.0))
    for halving in range(HALVINGS):
        spacing /= 2
        left, right = changes_along(jacobians, sample, move, (centre - spacing, centre + spacing))
        five = np.array([three[0], left, three[1], right, three[2]])
        bends = np.diff(five, 2, axis=0)
        signed = bends.dot(weights)
        k = int(abs(signed).argmax())
        size = abs(signed[k])
        first = first or abs(signed[k])
        # Halfway, in the exponent, between a kink's decay and a parabola's.
        if not size > max(noise, first * (2 * spacing) ** 1.5 * (halving > 1)):
            return smooth
        # A kink bends one way. A jump or a ripple bends both ways.
        if halving > 2 and min(signed.max(), -signed.min()) > BOTH_WAYS * size:
            return Roughness(False, abs(bends).max(axis=0))
        centre = centre + (k - 1) * spacing
        three = five[k : k + 3]
    # At an end of the line, it is only a steep smooth rise.
    return Roughness(abs(centre) < 1 - 2 * spacing, smooth.jumps)
