"""What can be measured at one point. It knows nothing of the start or the path."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from .._arrays import EPS, Mask, Vector, irregular, largest, peak, rescaled, row_peaks
from .._derivatives.interior import off_the_bounds
from .._derivatives.jacobians import Jacobians
from .._problem.sample import Sample

NOISIEST = 1e-2  # no noise excuses a larger relative error
SIGMAS = 4.0  # noise of this many standard deviations may occur
PROBES = (0.1, -0.1, 1e-2, 1e-3, 1e-5)  # in lengths; the later ones are for functions that fail
DWARFS = 1e14  # times f: a smaller variation loosens no limit on the gain
DEGREE = 2.0  # a power of x is at most this many times its slope times x, down to a square root
DWARFED = 1e-3  # the sum of a variable's shares in the values' slopes
BLOW_UP = 1e8  # from the shortest probe to the longest, as for a fourth power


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
        """How much each value bends over one length, usually for one evaluation.

        An exponential can be so huge at a probe that f would pass for zero beside it. A shorter
        probe then shows what holds here.
        """
        found = (bend for size in PROBES if (bend := self._bend(size)) is not None)
        bend = next(found, np.zeros(len(self._sample.values)))
        if bend.item(0) > DWARFS * self.f and (near := self._bend(PROBES[-1])) is not None:
            bend[0] = min(bend.item(0), BLOW_UP * near.item(0))
        return bend

    def variation_along(self, variables: Mask) -> float:
        """How much f varies over one length of these variables alone."""
        bend = self._bend(np.where(variables, PROBES[0], 0.0)) if variables.any() else None
        return 0.0 if bend is None else bend.item(0)

    def _bend(self, size: Vector | float) -> Vector | None:
        problem, sample = self._jacobians.problem, self._sample
        move = off_the_bounds(problem, sample.x, size * self.lengths * irregular(problem.n))
        there = problem.evaluate(sample.x + move)
        move = there.x - sample.x
        change = there.values - sample.values - sample.jacobian.dot(move)
        move /= self.lengths
        return 2 * abs(change) / move.dot(move) if math.isfinite(largest(change)) else None

    def dwarfed(self) -> Mask:
        """The variables of differenced rows that hardly move any value, beside the others."""
        is_value = (np.arange(len(self.slopes)) < len(self.slopes) - len(self.lengths)) * 1.0
        shares = self.magnitudes.T.dot(is_value / np.where(self.slopes > 0, self.slopes, np.inf))
        in_rows = self.magnitudes[1:].T.dot((self._jacobians.is_differenced * self.weights**2)[1:])
        return (in_rows > 0) & (shares * self.lengths < DWARFED)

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

        if not is_within(np.full(len(self.slopes), np.inf)):
            return False
        if is_within(self.slopes):
            return True
        # Curvature excuses a flat row only on its way to zero, like x^2 = 0, where its terms are as
        # large as its violation. What they cannot explain is a constant, like V in x y z = V.
        terms = DEGREE * self.magnitudes.dot(abs(self._sample.x))
        return is_within(np.maximum(self.slopes, np.minimum(self.curvatures, terms / tolerance)))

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
