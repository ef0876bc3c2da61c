"""The test of success, from what can be measured at the point. docs/statuses.md states it."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._arguments.options import Options
from .._arrays import EPS, Vector, irregular, largest, peak, rescaled, row_peaks
from .._derivatives.interior import off_the_bounds
from .._derivatives.jacobians import Jacobians
from .._problem.sample import Sample

LOOSE = 1e-6  # the tolerance that suffices when Newton's step confirms the point
DIFFERENCED = 10.0  # times the default tolerance, since differences give about seven digits
WITHIN_A_LENGTH = 200.0  # tolerances of f: the most that the slopes may promise over one length
NOISIEST = 1e-2  # no noise excuses a larger relative error
GATE = 1e-3  # a kink or a pole shows as a larger relative gradient, whatever the curvature says
MOST_GRADIENT_NOISE = 0.2  # of f's variation; beyond it, a small gradient means nothing
SIGMAS = 4.0  # noise of this many standard deviations may occur
PROBES = (0.1, -0.1, 1e-2, 1e-3, 1e-5)  # in lengths; the later ones are for functions that fail


class Evidence:
    """What the functions show at one point with one set of multipliers, in the user's units."""

    def __init__(self, jacobians: Jacobians, sample: Sample, multipliers: Vector) -> None:
        rows = self.layout = jacobians.problem.rows
        self._jacobians, self._sample, self.multipliers = jacobians, sample, multipliers
        self.weights = rows.weights(multipliers * rows.sign, 1.0)
        self.f, self.rows = abs(sample.values.item(0)), rows.of(sample.values)
        self.has_given, self.is_differenced = bool(jacobians.with_jac), not jacobians.are_exact
        self.lengths, self.is_noisy = jacobians.lengths(sample.x), jacobians.is_noisy
        self.residual = abs(sample.jacobian.T.dot(self.weights))
        self.magnitudes = abs(sample.jacobian)
        # How much each value changes over one length, to first order.
        self.slopes = row_peaks(rescaled(self.magnitudes, None, self.lengths))
        self.steepest = peak(self.magnitudes.T.dot(rows.weights(multipliers * 0.0, 1.0)))

    @property
    def units(self) -> Vector:
        return self._jacobians.units(self._sample.x)

    @cached_property
    def forces(self) -> Vector:
        """The size of the terms that cancel in each entry of the Lagrangian's gradient."""
        return self.magnitudes.T.dot(abs(self.weights))

    @cached_property
    def curvatures(self) -> Vector:
        """How much each value bends over one length, for one evaluation."""
        problem, sample = self._jacobians.problem, self._sample
        for size in PROBES:
            move = off_the_bounds(problem, sample.x, size * self.lengths * irregular(problem.n))
            there = problem.evaluate(sample.x + move)
            move = there.x - sample.x
            change = there.values - sample.values - sample.jacobian.dot(move)
            if math.isfinite(largest(change)):
                move /= self.lengths
                return 2 * abs(change) / move.dot(move)
        return np.zeros(len(sample.values))

    def holds(self, condition: Callable[[Vector], bool]) -> bool:
        """Try a condition on how much each value varies, probing only if slopes will not do."""
        return condition(self.slopes) or condition(np.maximum(self.slopes, self.curvatures))

    @cached_property
    def noise(self) -> Vector:
        """Of each value: measured near here, or else its rounding."""
        sample, jacobians = self._sample, self._jacobians
        noise = EPS * (abs(sample.values) + self.magnitudes.dot(abs(sample.x)))
        if jacobians.calibration is not None and jacobians.is_calibrated_at(sample.x):
            noise = np.maximum(noise, jacobians.calibration.noise)
        return SIGMAS * noise

    @cached_property
    def gradient_noise(self) -> Vector:
        """Of each entry of the Lagrangian's gradient."""
        return SIGMAS * (self._jacobians.error(self._sample, self.weights) + EPS * self.forces)

    def is_feasible(self, tolerance: float) -> bool:
        """(2): within the tolerance in the user's units and relative to each row's variation."""
        layout = self.layout
        excess = layout.violations(self.rows)
        if not peak(excess):
            return True

        def is_within(variation: Vector) -> bool:
            variation = variation[layout.source]
            noise = np.minimum(self.noise[layout.source], NOISIEST * variation)
            return peak(excess - np.maximum(tolerance * np.minimum(variation, 1.0), noise)) <= 0

        return is_within(np.full(len(self.slopes), np.inf)) and self.holds(is_within)

    def may_be_feasible(self) -> bool:
        """Whether the violation is too close to the rows' noise to be evidence of anything."""
        noise = np.minimum(SIGMAS * self.noise, NOISIEST * self.slopes)[self.layout.source]
        return peak(self.layout.violations(self.rows) - noise) <= 0

    def complementarity(self, of_slacks_only: bool = False) -> float:
        """(4). To first order, this is also the error in f that the rows cause."""
        distances = np.maximum(abs(self.rows) - self.noise[self.layout.source], 0.0)
        if of_slacks_only:
            distances *= self.multipliers * self.rows < 0
        return float(abs(self.multipliers).dot(distances))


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
    # Points with a smaller gradient than this cannot be told apart by their values.
    blur = min(NOISIEST * variation, 3 * math.sqrt(noise * variation)) * evidence.has_given
    material = least_gain(variation, evidence.f, options.tolerance)
    gate = GATE if evidence.is_differenced else GATE / 10
    steepest = max(
        gate * min(variation, evidence.f), blur, tolerance * variation * (evidence.f <= material)
    )
    # Rows that differ only by their noise take huge multipliers, which can cancel any gradient.
    if (
        evidence.is_noisy
        and peak(evidence.gradient_noise * evidence.units) > MOST_GRADIENT_NOISE * variation
    ):
        return None
    noise_of_gradient = np.minimum(evidence.gradient_noise * evidence.lengths, NOISIEST * variation)
    lengths = evidence.lengths
    if is_last:  # a slope that nearly cancels counts only as far as the functions do not bend
        lengths = np.where(evidence.residual <= NOISIEST * evidence.forces, evidence.units, lengths)
    if peak(evidence.residual * lengths - np.maximum(steepest, noise_of_gradient)) > 0:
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
    return (
        (gap <= 10 * tolerance * size or plane.gain <= material)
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
