"""Tell kinks and jumps from curvature, by how second differences shrink with their spacing."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._arrays import Vector, irregular
from ..._derivatives.vicinity import Vicinity

HALVINGS = 7  # a jump's second difference stays, a kink's falls 2^7-fold and a parabola's 4^7-fold
SMOOTH_DECAY = 1.5  # the power of the spacing, halfway between a kink's and a parabola's
SPAN = 3  # halvings over which the decay is seen; over the first ones, many kinks look smooth
SHORTEST_LINE = 1e-4  # in lengths: where roughness is sought if no step has shown its place
BOTH_WAYS = 0.2  # the share of the sharpest bend that another has in the other direction
SIGNIFICANT = 10.0  # in units of noise


class Roughness(NamedTuple):
    has_kink: bool
    jumps: Vector  # of each value


def find_roughness(near: Vicinity, weights: Vector, line: Vector | float = 0.0) -> Roughness:
    """Close in on the sharpest bend of the weighted values, within a `line` of the point."""
    x, problem = near.x, near.problem
    move = line + np.minimum(SHORTEST_LINE * near.extents(), near.lengths()) * irregular(problem.n)
    most = np.minimum(problem.upper - x, x - problem.lower) / 2
    move = move.clip(-most, most)
    noise = SIGNIFICANT * abs(weights).dot(near.noise())
    no_jumps = np.zeros(len(weights))
    centre, spacing, sharpness, has_faded = 0.0, 1.0, [], True
    three = near.changes_along(move, (-1.0, 0.0, 1.0))
    for halving in range(HALVINGS):
        spacing /= 2
        left, right = near.changes_along(move, (centre - spacing, centre + spacing))
        five = np.array([three[0], left, three[1], right, three[2]])
        bends = np.diff(five, 2, axis=0)
        weighted = bends.dot(weights)
        sharpest = int(abs(weighted).argmax())
        bend = abs(weighted[sharpest])
        if not bend > noise:
            return Roughness(False, no_jumps)
        sharpness.append(bend)
        has_faded = halving < SPAN or bend <= sharpness[halving - SPAN] / 2 ** (SPAN * SMOOTH_DECAY)
        # A kink bends one way. A jump or a ripple bends both ways.
        bends_both_ways = min(weighted.max(), -weighted.min()) > BOTH_WAYS * bend
        if bends_both_ways and not has_faded:
            return Roughness(False, abs(bends).max(axis=0))
        centre += (sharpest - 1) * spacing
        three = five[sharpest : sharpest + 3]
    # At an end of the line, it is only a steep smooth rise.
    return Roughness(not has_faded and abs(centre) < 1 - 2 * spacing, no_jumps)
