"""The units in which a kink is followed."""

from __future__ import annotations

import numpy as np

from ..._arrays import Vector, peak
from ..._derivatives.linearisation import Linearisation
from ..._derivatives.sizes import Lengths, Sizes
from ..._problem.sample import Sample
from ..._scaling.point import Point, point_at
from ..oracle import Oracle
from .pieces import off_the_kink

ASIDE = 3e-2  # in units: where one piece's slopes and Hessian are found
MOST_VARIATION = 1e2  # over one length, as a multiple of f; cuts must still resolve f itself


def piece_aside(oracle: Oracle, sample: Sample, old: Sizes) -> Point | None:
    """A point on one piece close by, in the units that its slopes give; if all is finite."""
    # Near a kink the measured lengths are those of the last short steps, and curvatures are false.
    lengths = Lengths(old.lengths.origin, old.extents(sample.x))
    if sample.outer is not None:  # a knot among dates has a length far below its size
        lengths = Lengths(sample.x, np.fmin(lengths.least, Linearisation(sample).reach()))
    sizes = Sizes(old.guess, lengths, None, old.noise)
    aside = _aside(oracle, sample, sizes)
    if aside is None:
        return None
    excess = _excess_lengths(aside, sample)
    if peak(excess) <= 1:
        return aside
    shorter = Lengths(sample.x, lengths.at(sample.x) / np.maximum(excess, 1.0))
    return _aside(oracle, sample, sizes._replace(lengths=shorter))


def _aside(oracle: Oracle, sample: Sample, sizes: Sizes) -> Point | None:
    here = point_at(sample, oracle.frame_at(sample, sizes))
    aside = off_the_kink(oracle, here, here, ASIDE)
    return None if aside is None else point_at(aside.sample, oracle.frame_at(aside.sample, sizes))


def _excess_lengths(aside: Point, sample: Sample) -> Vector:
    """How much each length changes f, over what its value and its terms allow."""
    frame = aside.frame
    slopes = abs(aside.gradient) * frame.objective / frame.unit
    allowed = max(MOST_VARIATION * max(abs(sample.values.item(0)), 1.0), slopes.dot(abs(sample.x)))
    return slopes * frame.sizes.lengths.at(sample.x) / allowed
