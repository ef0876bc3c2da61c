"""The quantities that the verdict compares, in the user's units. docs/statuses.md defines them."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from ..._arrays import EPS, Mask, Vector, peak, row_peaks
from ..._derivatives.sizes import NOISY
from ..history import History
from ..iterate import Iterate
from ..oracle import SIGMAS, Oracle

LOOSE = 1e-6  # the tolerance that suffices when no step can do better
NOISIEST = 1e-2  # no noise excuses a larger relative error
SOLVED_QP = 1e-11  # in lengths: how well a step meets linear constraints
LEAST_BUDGET = 1e-14  # of the size of f
NEARBY = 0.1  # in lengths; farther iterates say nothing of the curvature here
WITHIN_A_LENGTH = 100.0  # in tolerances: the most that the slopes may promise
LARGE = 20.0  # of the terms of a slope, in the user's units
DIFFERENCED = 10.0  # times the default tolerance, since differences give about seven digits


class Evidence:
    """What the functions show at one point with one set of multipliers."""

    is_flat = False  # whether a check has found f as low some way off

    def __init__(self, oracle: Oracle, history: History, iterate: Iterate) -> None:
        assert history.first is not None
        self.oracle = oracle
        self.history = history
        self.iterate = iterate
        self.sample = sample = iterate.sample
        self.tolerance = oracle.options.tolerance
        self.start = history.first.sample
        # For sums over the variables. A strict tolerance would hold them below their rounding,
        # and a loose one needs a margin, as the minimum may be several lengths away.
        self.eased = min(WITHIN_A_LENGTH * self.tolerance, max(self.tolerance / 10, LOOSE))
        self.lengths = oracle.jacobians.lengths(sample.x)
        self.guessed = oracle.jacobians.guess.lengths(sample.x)
        self.extents = np.maximum(self.lengths, self.guessed)
        self.weights = iterate.weights()
        self.magnitudes = abs(sample.jacobian)
        self.gradient = self.weights @ sample.jacobian
        # The size of the terms that cancel in each entry of that gradient.
        self.terms = abs(self.weights) @ self.magnitudes
        self.noise = SIGMAS * oracle.jacobians.noise(sample)
        self.rows = oracle.rows.of(sample.values)
        f = sample.values.item(0)
        first_f = self.start.values.item(0)
        self.f = abs(f)
        self.first_f = abs(first_f)
        self.fall = min(max(first_f - f, 0.0), 1.0)  # the size of an f that ends at zero
        # Where x and f are zero, the steps still have their rounding errors.
        of_steps = SOLVED_QP * float(self.terms.dot(self.lengths))
        is_nil = not first_f and self.f < WITHIN_A_LENGTH * of_steps
        self.least_f = of_steps if is_nil else min(of_steps, SIGMAS * EPS * min(self.first_f, 1.0))
        self.noise_in_f = float(abs(self.weights).dot(self.noise))

    @cached_property
    def error(self) -> Vector:
        """Of each entry of the Lagrangian's gradient."""
        return SIGMAS * (self.oracle.jacobians.error(self.sample, self.weights) + EPS * self.terms)

    @cached_property
    def residual(self) -> Vector:
        """(3). A small difference proves nothing if its error is large."""
        if self.oracle.are_exact:
            return abs(self.gradient)
        return np.maximum(abs(self.gradient) - self.error, self.error / DIFFERENCED)

    @cached_property
    def nearby(self) -> tuple[Vector, Vector]:
        """The move to each recent iterate close by, in lengths, and the gradient there."""
        recent = [self.sample, *reversed(self.history.recent)]
        moves = np.array([other.x for other in recent]) - self.sample.x
        count = np.count_nonzero(np.maximum.accumulate(row_peaks(moves / self.guessed)) <= NEARBY)
        gradients = np.array([self.weights @ other.jacobian for other in recent[:count]])
        return moves[:count] / self.extents, gradients

    @cached_property
    def forces(self) -> Vector:
        """What the residual is small beside: its terms, and how they change over one length."""
        moves, gradients = self.nearby
        changes = (abs(gradients - self.gradient) - 2 * self.error).T
        return self.terms + (changes / (row_peaks(moves) + LOOSE**2)).max(axis=1, initial=0.0)

    @property
    def variation(self) -> float:
        """How much the Lagrangian's terms change over one length."""
        return peak(self.forces * self.extents)

    @property
    def size(self) -> float:
        """Of f. A constant in f cannot raise it beyond the variation."""
        return min(self.f, self.variation)

    def budget(self, ends_at_zero: bool) -> float:
        """The greatest gain that is not material: noise, or second order in the tolerance."""
        share = max(self.tolerance * self.eased, LEAST_BUDGET)
        return max(share * max(self.size, self.fall * ends_at_zero), self.noise_in_f + self.least_f)

    def is_slight(self, error: float) -> bool:
        """Whether an error in f leaves it a digit or two. A larger one is not noise."""
        size = max(self.f, self.first_f or min(self.variation, 1.0))
        return error <= NOISIEST * size + WITHIN_A_LENGTH * self.least_f

    def unbalanced(self) -> Mask:
        """The variables whose slopes are small only in the units that they have now."""
        return abs(self.gradient) >= math.sqrt(self.tolerance) * self.forces

    def complementarity(self) -> float:
        """(4). To first order, this is also the error in f that the constraints cause."""
        distances = np.maximum(abs(self.rows) - self.noise[self.oracle.rows.source], 0.0)
        multipliers = self.iterate.scaling.user_multipliers(self.iterate.multipliers)
        return float(abs(multipliers).dot(distances))

    def gap(self) -> float:
        """If the problem is convex, no point within one length is lower by more than this."""
        return float(self.residual.dot(self.extents)) + self.complementarity()

    def is_feasible(self, is_strict: bool = True) -> bool:
        """(2), within the tolerance both in the user's units and relative to each constraint."""
        layout = self.oracle.rows
        jacobians = self.oracle.jacobians
        x = self.sample.x
        excess = layout.violations(self.rows)
        if not peak(excess):
            return True
        # A constraint is as large as its change on the way here, and no larger than its terms.
        travel = abs(x - self.start.x)
        tolerance = self.tolerance
        spans = np.minimum(abs(x - jacobians.guess.origin), travel) + math.sqrt(tolerance) * travel
        # Where all its terms are zero, it can only be met as well as a QP is solved.
        floor = SOLVED_QP * self.magnitudes.dot(self.lengths)
        terms = self.magnitudes.dot(abs(x))
        floor = np.where(terms > WITHIN_A_LENGTH * floor, SOLVED_QP * terms, floor)
        if not is_strict:
            tolerance = max(tolerance, LOOSE)
            spans = spans + self.lengths
        allowed = np.maximum(
            np.minimum(tolerance * self.magnitudes.dot(spans) + floor, tolerance),
            np.minimum(self.noise, NOISIEST * self.magnitudes.dot(self.extents)),
        )
        return peak(excess - allowed[layout.source]) <= 0

    def meets_gtol(self) -> bool:
        """The absolute test of trust-constr. Unless it is asked for, it yields to large terms."""
        limit: Any = self.tolerance
        if self.oracle.options.gtol is None:
            if self.oracle.jacobians.is_differenced[0] or self.oracle.jacobians.sizes.is_noisy:
                return True
            limit = np.maximum(
                limit, limit * self.terms / LARGE + NOISY * EPS * self.forces + self.error
            )
        return peak(self.residual - limit) <= 0

    def is_kuhn_tucker(self) -> bool:
        """The first-order test. The signs in (4) hold because a QP made the multipliers."""
        options = self.oracle.options
        tolerance = self.tolerance
        size = self.f + tolerance * self.fall * (tolerance > LOOSE)
        if self.gap() > self.eased * size + WITHIN_A_LENGTH * self.least_f:
            return False
        if not (options.names_tolerance or self.oracle.are_exact):
            tolerance *= DIFFERENCED
        error = max(peak(self.residual * self.extents), self.complementarity())
        is_balanced = peak(self.unbalanced() * abs(self.gradient) * self.extents) <= self.least_f
        return (
            error <= tolerance * self.variation
            and is_balanced
            and self.meets_gtol()
            and self.is_feasible()
        )
