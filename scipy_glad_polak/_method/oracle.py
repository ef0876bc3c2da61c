"""What the method may ask about the problem, in the method's units. It remembers no iterate."""

from __future__ import annotations

import math

import numpy as np

from .._arguments.options import Options
from .._arrays import Mask, Vector, largest, peak, rescaled, row_peaks
from .._derivatives.group import FAILURE
from .._derivatives.hessians import Hessians
from .._derivatives.jacobians import Jacobians
from .._derivatives.sizes import Sizes
from .._derivatives.vicinity import Vicinity
from .._linalg.algebra import Operator
from .._problem.sample import Sample
from .._scaling.frame import TINY, Frame, frame_at
from .._scaling.point import Point, point_at
from .iterate import FIRST_RADIUS, Iterate
from .penalty import Penalty

MOST_CORRECTIONS = 6
INSIDE_THE_EDGE = 0.01  # of the distance by which a step passed it
MARGIN_GROWTH = 4.0  # from one correction to the next
KEPT_MARGIN = 2e-12  # steps aim this far inside a kept row, as f may round it another way
BROKEN = 1e-9  # a row that is broken by less has only been reached
SIGMAS = 4.0  # noise of this many standard deviations may occur
INACTIVE_SLACK = 1e-6  # a row with more slack is inactive
LEAST_MULTIPLIER = 1e-6  # of a strongly active row, as a share of the gradient
MOST_LEFT = 0.2  # the share of the way to a bound that a fit's step leaves, while that is far
ARRIVED = 1e-4  # from this near, in lengths, it may go all the way
COARSE_TOLERANCE = 1e-5  # above it, the bias of forward differences does not matter


class Oracle:
    def __init__(self, jacobians: Jacobians, options: Options) -> None:
        self.jacobians = jacobians
        self.options = options
        self.tolerance = options.tolerance
        self.are_exact = jacobians.are_exact
        self.problem = jacobians.problem
        self.limits = self.problem.limits
        self.algebra = jacobians.algebra
        self.hessians = Hessians(jacobians)
        self._keeps_off_bounds = self.problem.outer is not None and self.problem.has_bounds
        self.gradient_cost = 1 + sum(group.cost for group in jacobians.groups)  # in calls

    def near(self, point: Point) -> Vicinity:
        return Vicinity(self.jacobians, point.sample, point.frame.sizes)

    def frame_at(self, sample: Sample, sizes: Sizes, curvature: float = 0.0) -> Frame:
        return frame_at(self.limits, sample, sizes, curvature)

    def evaluate(self, near: Point, x: Vector) -> Point:
        """The values at x, or close by if f fails beyond a constraint that holds at `near`."""
        frame = near.frame
        if self._keeps_off_bounds:
            below, above = _short_of_the_bounds(near)
            x = near.x + (x - near.x).clip(below, above)
        trial = point_at(self.problem.try_out(x * frame.unit), frame)
        for attempt in range(MOST_CORRECTIONS):
            if -math.inf < trial.f - near.f < FAILURE:
                break
            correction = self._back_inside(near, trial, MARGIN_GROWTH**attempt)
            if correction is None:
                break
            trial = point_at(self.problem.try_out((trial.x + correction) * frame.unit), frame)
        return trial

    def _back_inside(self, near: Point, trial: Point, caution: float) -> Vector | None:
        """The shortest step to a little inside the rows just broken, which worsens no other."""
        kept, is_inequality = self.problem.kept, self.limits.is_inequality
        is_edge = (trial.overshoot > BROKEN) & (near.overshoot <= 0) & is_inequality
        is_edge[kept] = trial.overshoot[kept] > 0
        broken = largest(trial.overshoot[is_edge])
        if not 0 < broken < math.inf:
            return None
        is_edge[kept] = True
        margin = (INSIDE_THE_EDGE * broken + KEPT_MARGIN) * caution
        is_known = np.isfinite(trial.overshoot)
        below = np.where(is_known, trial.below, near.below)
        above = np.where(is_known, trial.above, near.above)
        below = np.where(is_edge, below + margin, np.minimum(below, 0.0) * is_inequality)
        above = np.where(is_edge, above - margin, np.maximum(above, 0.0) * is_inequality)
        size = broken + margin
        step = self.algebra.shortest_step(near.jacobian, below / size, above / size)
        return None if step is None else size * step

    def differentiate(self, point: Point, earlier: Point) -> Point | None:
        """The point with its derivatives, if they and its values are finite."""
        sample = self.jacobians.finite_at(point.sample, point.frame.sizes, earlier.sample)
        return None if sample is None else point.with_derivatives(sample)

    def accurate(self, iterate: Iterate) -> Iterate:
        """The iterate with differences of second order."""
        return iterate.at(self.jacobians.accurate(iterate.sample, iterate.frame.sizes))

    def is_accurate_enough(self, point: Point) -> bool:
        """Whether the derivatives can show that the tolerance is met."""
        return point.sample.is_accurate or (
            self.tolerance > COARSE_TOLERANCE and not point.frame.sizes.is_noisy
        )

    def widest_radius(self, point: Point) -> float:
        return FIRST_RADIUS * largest(point.frame.sizes.extents(point.sample.x) / point.frame.unit)

    def room(self, point: Point) -> tuple[Vector, Vector]:
        """The least and the greatest change that a step may make in each row."""
        kept = self.problem.kept
        if not (len(kept) or self._keeps_off_bounds):
            return point.below, point.above
        below, above = point.below.copy(), point.above.copy()
        if self._keeps_off_bounds:
            below[: self.limits.n], above[: self.limits.n] = _short_of_the_bounds(point)
        below[kept] += KEPT_MARGIN
        above[kept] -= KEPT_MARGIN
        return below, above

    def penalty(self, point: Point, u: Vector, rho: float) -> Penalty:
        """F at a point, with its multipliers drawn towards u."""
        slacks = point.overshoot * self.limits.is_inequality
        solve = self.algebra.normal(point.rows, slacks * slacks + rho)  # (8), (12), (13)
        return Penalty(point, slacks, solve, u * rho)

    def penalty_at(self, iterate: Iterate) -> Penalty:
        """F at the iterate, with its multipliers as u."""
        if iterate.penalty is None:
            return self.penalty(iterate.point, iterate.multipliers, iterate.rho)
        return iterate.penalty.pulled(iterate.multipliers * iterate.rho)

    def with_guessed_multipliers(self, iterate: Iterate) -> Iterate:
        """Take the multipliers from (7), where no QP has given any."""
        point, n = iterate.point, self.limits.n
        penalty = self.penalty(point, np.zeros(len(point.below)), iterate.rho)
        is_plausible = (penalty.multipliers * point.sides() > 0) | ~self.limits.is_inequality
        is_plausible[:n] &= point.overshoot[:n] > -INACTIVE_SLACK  # most bounds are inactive
        guess = self.limits.of_right_sign(penalty.multipliers * is_plausible)
        return iterate.with_multipliers(guess)

    def strongly_active(self, iterate: Iterate) -> Mask:
        """The equalities, and the limits whose multiplier is clear and outweighs their slack."""
        point = iterate.point
        least = LEAST_MULTIPLIER * max(largest(point.gradient), LEAST_MULTIPLIER)
        is_pushed = abs(iterate.multipliers) + np.minimum(point.overshoot, 0.0) > least
        return is_pushed | ~self.limits.is_inequality

    def projector(self, point: Point, active: Mask, stretch: Vector) -> Operator:
        """On the null space of the active rows, for variables in units `stretch` times as long."""
        jacobian = rescaled(point.jacobian, None, stretch)
        jacobian = rescaled(jacobian, 1 / (row_peaks(jacobian) + TINY), np.ones(len(stretch)))
        return self.algebra.projector(jacobian, active)

    def row_error(self, point: Point) -> float:
        """The likely error that measured noise leaves in the linearised constraints."""
        frame, n = point.frame, self.limits.n
        if frame.sizes.noise is None or not frame.sizes.is_noisy:
            return 0.0
        errors = self.near(point).change_error(frame.unit) + frame.sizes.noise.deviations
        errors = errors[self.limits.constraints] / frame.row_size[n:]
        return peak(errors * (point.overshoot[n:] > -INACTIVE_SLACK - errors))

    def row_noise(self, point: Point) -> float:
        """The violation that noise alone may cause, among the constraints near their limits."""
        frame, n = point.frame, self.limits.n
        noise = frame.sizes.noise_at(point.sample)[self.limits.constraints] / frame.row_size[n:]
        return SIGMAS * peak(noise * (point.overshoot[n:] > -1))

    def noise_in_merit(self, point: Point, multipliers: Vector) -> float:
        """How far F may be off through rounding and measured noise."""
        frame = point.frame
        weights = abs(frame.weights(point.sample, multipliers))
        return SIGMAS * float(weights.dot(frame.sizes.noise_at(point.sample))) / frame.objective


def _short_of_the_bounds(point: Point) -> tuple[Vector, Vector]:
    """A fit's parameter nears its bound only as steps keep pushing: a model may be stiff there."""
    n = len(point.x)
    rooms = np.array([point.below[:n], point.above[:n]])
    distances = abs(rooms)
    below, above = rooms * (
        1 - np.where(distances > ARRIVED, np.minimum(distances, MOST_LEFT), 0.0)
    )
    return below, above
