"""The quantities that the verdict compares, in the user's units. docs/verdict.md defines them."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from ..._arrays import EPS, Mask, Matrix, Vector, largest, peak, rescaled, row_peaks
from ..._derivatives.sizes import LONG_COMPUTATION
from ..._scaling.frame import TINY
from ..feasibility import QP_ACCURACY
from ..history import History
from ..iterate import Iterate
from ..oracle import SIGMAS, Oracle

ACCEPTABLE = 1e-6  # the share of f's size that may remain to be gained when no step can do better
LEAST_BUDGET = 1e-14  # of f's size
EASING = 100.0  # of the tolerance, for a sum over the variables
MARGIN_IF_LOOSE = 10.0  # as the minimum may be several lengths away
MOST_NOISE = 1e-2  # no noise excuses a larger relative error
NEAR_ROUNDING = 100.0  # times `rounding`: what may be left of an f that is zero
NEARBY = 0.1  # in lengths; farther iterates may say nothing of the curvature here
PARABOLIC = 0.01  # the share by which values and slopes may disagree on the curvature of a move
SPARE_ITERATES = 4  # that are looked at, beyond one for each variable
SHORTEST_MOVE = 1e-12  # in lengths
ERROR_AS_RESIDUAL = 0.1  # the share of a slope's error that counts, if the slope is less
EVEN = 1e-4  # the least share of the variation that each variable then makes
UNRESOLVED = 10 * EPS  # a multiplier that is a smaller share of the largest is the QP's rounding


class Evidence:
    """What the functions show at one point with one set of multipliers.

    `hessian` is the Lagrangian's true one in the method's units, if that is known.
    """

    def __init__(
        self, oracle: Oracle, history: History, iterate: Iterate, hessian: Matrix = None
    ) -> None:
        self.oracle = oracle
        self.history = history
        self.iterate = iterate = iterate.with_multipliers(_polished(iterate))
        self.point = point = iterate.point
        self.sample = sample = point.sample
        self.start = history.start.point.sample
        self.near = near = oracle.near(point)
        self.tolerance = tolerance = oracle.tolerance
        self.eased = min(EASING * tolerance, max(tolerance / MARGIN_IF_LOOSE, ACCEPTABLE))
        self.f = abs(sample.values.item(0))
        self.first_f = abs(history.first_f())
        self.fall = history.fall(sample)

        sizes, n = near.sizes, len(sample.x)
        self.guessed = sizes.guess.at(sample.x)
        lengths = self.extents = self.guessed
        if sizes.lengths is not sizes.guess:
            lengths = near.lengths()
            self.extents = np.maximum(lengths, self.guessed)
        self.multipliers = point.frame.user_multipliers(iterate.multipliers)
        self.weights = sample.weights(self.multipliers[n:])
        self._of_bounds = self.multipliers[:n]
        # (3), and the size of the terms that cancel in each of its entries.
        self.gradient = self.weights @ sample.jacobian + self._of_bounds
        self.terms = abs(self.weights) @ abs(sample.jacobian) + abs(self._of_bounds)
        self.error = (SIGMAS * EPS) * self.terms
        self.residual = abs(self.gradient)
        if not oracle.are_exact:  # a small difference proves nothing if its error is large
            self.error += SIGMAS * near.gradient_error(self.weights)
            self.residual = np.maximum(self.residual - self.error, ERROR_AS_RESIDUAL * self.error)
        self.noise = SIGMAS * near.noise()
        self.noise_in_f = float(abs(self.weights).dot(self.noise))

        # A residual is small beside its forces: its terms, and how they change over one length.
        self.moves, changes = self._from_recent_steps()
        self.forces = self.terms + np.maximum.reduce(changes, 0, initial=0.0)
        self.latest_forces = self.terms + changes[0] if len(changes) else self.terms
        self.rounding = self._rounding_at_zero(lengths)
        if hessian is not None:
            curvatures = abs(hessian.diagonal()) * point.frame.objective / point.frame.unit**2
            self.forces = np.maximum(self.forces, curvatures * self.extents)
            rounding_of_x = LONG_COMPUTATION * EPS * sample.x
            self.rounding += curvatures.dot(rounding_of_x**2)
        # A pole, or noise, can make curvatures and lengths absurd. That must excuse nothing.
        self.rounding = min(self.rounding, ACCEPTABLE * max(self.first_f, 1.0))
        # How much the Lagrangian's terms change over one length.
        self.variation = peak(self.forces * self.extents)
        # Of f. A constant in f cannot raise it beyond the variation.
        self.size = min(self.f, self.variation)
        self.slacks = self._priced_slacks()
        # (4). To first order, this is also the error in f that the constraints cause.
        self.complementarity = float(np.add.reduce(self.slacks))
        # If the problem is convex, no point within one length is lower by more than this.
        self.gap = float(self.residual.dot(self.extents)) + self.complementarity

    def _from_recent_steps(self) -> tuple[Vector, Vector]:
        """The moves to recent iterates, latest first, and the slopes' changes; all per length.

        An iterate counts if it is close by, or if the Lagrangian is a parabola on the way there.
        """
        sample, weights = self.sample, self.weights
        recent = list(self.history.recent)[: -len(sample.x) - SPARE_ITERATES : -1]
        if not recent:
            return (nothing := np.zeros((0, len(sample.x)))), nothing
        moves = np.array([other.x for other in recent]) - sample.x
        here = self.gradient - self._of_bounds
        changes = np.array([weights @ other.jacobian for other in recent]) - here
        rises = (np.array([other.values for other in recent]) - sample.values).dot(weights)
        bends = np.vecdot(changes, moves)
        is_parabola = abs(2 * (rises - moves.dot(here)) - bends) < PARABOLIC * bends
        is_telling = is_parabola | (row_peaks(moves / self.guessed) <= NEARBY)
        count = np.count_nonzero(np.minimum.accumulate(is_telling))
        moves = moves[:count] / self.extents
        changes = np.maximum(abs(changes[:count]) - 2 * self.error, 0.0)
        return moves, changes / (row_peaks(moves) + SHORTEST_MOVE)[:, None]

    def _rounding_at_zero(self, lengths: Vector) -> float:
        """The error in an f that is zero. Even at x = 0 the steps have their rounding errors."""
        of_steps = QP_ACCURACY * float(self.terms.dot(lengths))
        if not self.first_f and self.f < NEAR_ROUNDING * of_steps:
            return of_steps
        return min(of_steps, SIGMAS * EPS * min(self.first_f, 1.0))

    def _priced_slacks(self) -> Vector:
        """Each row's multiplier times its distance from the limit, beyond that distance's noise."""
        point = self.point
        distances = abs(point.slacks_of(self.multipliers)) * point.frame.row_size
        of_variables = (2 * SIGMAS * EPS) * abs(self.sample.x)
        noise = np.concatenate((of_variables, self.noise[point.frame.limits.constraints]))
        return abs(self.multipliers) * np.maximum(distances - noise, 0.0)

    @cached_property
    def held(self) -> Mask:
        """The strongly active rows, but for limits whose push is within the slopes' errors."""
        oracle = self.oracle
        is_active = oracle.strongly_active(self.iterate)
        if oracle.are_exact:
            return is_active
        # The steepest slope of each bound and of each constraint, in units of its variable's error.
        of_bounds = 1 / (self.error + TINY)
        of_values = row_peaks(rescaled(self.sample.jacobian, None, of_bounds))
        slopes = np.concatenate((of_bounds, of_values[oracle.limits.constraints]))
        is_clear = abs(self.multipliers) * slopes > 1
        return is_active & (is_clear | ~oracle.limits.is_inequality)

    def rise(self, move: Vector) -> float:
        """Of the Lagrangian without its bounds, over a move in the method's units. It is a call."""
        changes = self.near.changes_along(move * self.point.frame.unit, [1.0])[0]
        return float(self.weights.dot(changes))

    def budget(self, size: float) -> float:
        """The greatest gain that is not material: noise, or second order in the tolerance."""
        share = max(self.tolerance * self.eased, LEAST_BUDGET)
        return max(share * size, self.noise_in_f + self.rounding)

    def is_slight(self, error: float) -> bool:
        """Whether an error in f leaves it a digit or two. A larger one is not noise."""
        size = max(self.f, self.first_f or min(self.variation, 1.0))
        return error <= MOST_NOISE * size + NEAR_ROUNDING * self.rounding

    def unbalanced(self) -> Mask:
        """The variables whose slopes are small only in the units that they have now."""
        return abs(self.gradient) >= math.sqrt(self.tolerance) * self.forces

    def is_even(self, forces: Vector) -> bool:
        """Whether these forces show that f feels every variable, as in a well scaled problem."""
        effects = forces * self.extents
        return effects.item(effects.argmin()) >= EVEN * self.variation

    def is_apart(self, move: Vector) -> bool:
        return largest(move / self.guessed) > NEARBY


def _polished(iterate: Iterate) -> Vector:
    """A QP's multipliers, without its rounding, and with each bound taking up its whole slope."""
    sizes, point = abs(iterate.multipliers), iterate.point
    multipliers = iterate.multipliers * (sizes > UNRESOLVED * peak(sizes))
    of_bounds = multipliers[: len(point.x)]
    if np.count_nonzero(of_bounds):
        whole = of_bounds - point.residual(multipliers)
        np.copyto(of_bounds, whole, where=whole * of_bounds > 0)
    return multipliers
