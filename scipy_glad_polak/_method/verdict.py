"""The test of success, from what can be measured at the point. docs/statuses.md states it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._arguments.options import Options
from .._arrays import EPS, Vector, largest, peak
from .evidence import NOISIEST, Evidence

LOOSE = 1e-6  # the tolerance that suffices when Newton's step confirms the point
DIFFERENCED = 10.0  # times the default tolerance, since differences give about seven digits
WITHIN_A_LENGTH = 200.0  # tolerances of f: the most that the slopes may promise over one length
GATE = 1e-3  # a kink or a pole shows as a larger relative gradient, whatever the curvature says
MOST_GRADIENT_NOISE = 0.2  # of f's variation; beyond it, a small gradient means nothing


def is_kuhn_tucker(evidence: Evidence, options: Options) -> bool:
    """The first-order test. The signs in (4) hold because a QP made the multipliers."""
    tolerance, is_differenced = options.tolerance, evidence.is_differenced
    absolute: Vector | float = tolerance
    if not options.names_tolerance:  # the default yields to a steep or a differenced gradient
        tolerance *= DIFFERENCED if is_differenced else 1
        absolute = tolerance * max(1.0, evidence.steepest / (1 if is_differenced else 10))
    residual = evidence.residual
    if is_differenced:  # a small difference proves nothing if its error is large
        noise = evidence.gradient_noise
        residual = np.where(residual <= noise, noise / 10, np.maximum(residual, noise / 10))
        if not options.names_tolerance:  # the limits below, which have no units, still count it
            absolute = np.maximum(absolute, noise)
    if not (peak(residual - absolute) <= 0 and evidence.is_feasible(options.tolerance)):
        return False

    # If the problem is convex, no point within one length is lower by more than this.
    gap = float(residual.dot(evidence.lengths))
    relative, complementarity = peak(residual * evidence.lengths), evidence.complementarity()

    def is_within(variations: Vector) -> bool:
        variation = variations.item(0)
        # In a narrow valley the variation is huge and says nothing; f itself does, unless zero.
        is_zero = evidence.f <= least_gain(variation, 0.0, options.tolerance)
        return (
            relative <= tolerance * variation
            and complementarity <= options.tolerance * min(variation, max(evidence.f, 1.0))
            and (
                is_zero or gap + complementarity <= WITHIN_A_LENGTH * options.tolerance * evidence.f
            )
        )

    return is_within(np.full(1, np.inf)) and evidence.holds(is_within)


def material_gain(
    evidence: Evidence, options: Options, step: Vector, is_last: bool
) -> float | None:
    """The least gain that would be material, if the point is close enough for Newton's test.

    `is_last` says that every way to realise a gain has failed.
    """
    tolerance = max(options.tolerance, LOOSE)
    if not evidence.is_feasible(tolerance):
        return None
    variation = max(evidence.slopes.item(0), evidence.curvatures.item(0))
    if not variation:  # f is constant
        return 0.0
    noise = float(abs(evidence.weights).dot(evidence.noise))
    material = least_gain(variation, evidence.f, options.tolerance)
    if not _is_nearly_stationary(
        evidence, variation, noise, tolerance * (evidence.f <= material), is_last
    ):
        return None
    # Where the rows' gradients are dependent, multipliers grow as the violation shrinks. A violated
    # row makes f too low, so it hides no lower point.
    size = min(variation, max(evidence.f, 1.0))
    if evidence.complementarity(True) > tolerance * size + noise:
        return None
    if evidence.complementarity() > NOISIEST * size or noise > NOISIEST * variation:
        return None
    material = max(material, min(3 * noise, GATE * variation))
    if is_last:
        material = max(material, options.tolerance * min(variation, evidence.f))
    # A gradient that is within its error promises nothing.
    illusory = float(evidence.gradient_noise.dot(abs(step)))
    return material + min(illusory, max(10 * material, LOOSE * evidence.f))


def _is_nearly_stationary(
    evidence: Evidence, variation: float, noise: float, tolerance: float, is_last: bool
) -> bool:
    """Whether the gradient is small enough for a quadratic model to be believed.

    `tolerance`, relative to the variation, counts where f is zero and so sets no size.
    """
    # Rows that differ only by their noise take huge multipliers, which can cancel any gradient.
    error = evidence.gradient_noise
    if evidence.is_noisy and peak(error * evidence.units) > MOST_GRADIENT_NOISE * variation:
        return False
    # Points with a smaller gradient than this cannot be told apart by their values.
    blur = min(NOISIEST * variation, 3 * math.sqrt(noise * variation)) * evidence.has_given
    gate = GATE if evidence.is_differenced else GATE / 10
    steepest = max(gate * min(variation, evidence.f), blur, tolerance * variation)
    allowed = np.maximum(steepest, np.minimum(error * evidence.lengths, NOISIEST * variation))
    lengths = evidence.lengths
    if is_last:  # a slope that nearly cancels counts only as far as the functions do not bend
        lengths = np.where(evidence.residual <= NOISIEST * evidence.forces, evidence.units, lengths)
    return peak(evidence.residual * lengths - allowed) <= 0


class MeanPlane(NamedTuple):
    """A weighted mean of the Lagrangian's tangent planes near the point, in the user's units."""

    slope: Vector
    steepness: Vector  # the same mean of the slopes' sizes
    error: float  # by how much the planes miss the Lagrangian at the point
    gain: float  # what Newton's step along the slope would bring, on one smooth piece


def is_minimum_at_kink(
    evidence: Evidence, plane: MeanPlane, tolerance: float, resolution: float
) -> bool:
    """The slopes around the point must cancel, relative to their own size.

    The planes can locate a kink to within `resolution` lengths.
    """
    variation = max(evidence.slopes.item(0), largest(plane.steepness * evidence.lengths))
    size = min(variation, max(evidence.f, NOISIEST * variation))
    material = tolerance * size / 30 + resolution * variation
    material += float(abs(evidence.weights).dot(evidence.noise))
    gap = largest(plane.slope * evidence.lengths)
    # A curvature that was measured against a steep wall makes any gain look small.
    gains_nothing = plane.gain <= material and gap <= NOISIEST * variation
    return (
        (gap <= 10 * tolerance * size or gains_nothing)
        and plane.error + evidence.complementarity() <= material
        and evidence.is_feasible(min(tolerance / 10, LOOSE))
    )


def least_gain(variation: float, f: float, tolerance: float) -> float:
    """A smaller fall in f is not material. It is of second order in the gradient's error."""
    tolerance = max(tolerance, 1e-8)
    return max(
        10 * tolerance**1.5 * min(variation, f),
        100 * tolerance**2 * min(variation, 1.0),
        (100 * EPS) ** 2 * variation,
    )
