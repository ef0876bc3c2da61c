"""What the method may ask about the problem, in the method's units. It remembers no iterate."""

from __future__ import annotations

import math

import numpy as np

from .._arguments.options import Options
from .._arrays import Vector, largest, peak
from .._derivatives.hessians import Hessians
from .._derivatives.jacobians import FAILURE, Jacobians
from .._scaling.scaling import Point
from .iterate import FIRST_RADIUS, Iterate
from .penalty import Penalty, Solve

CORRECTIONS = 7
INSIDE = 0.01  # of the distance by which a step passed the edge
MARGIN = 2e-12  # steps aim this far inside a kept row, as f may round it another way
BEYOND = 1e-9  # a row that is broken by less has only been reached
SIGMAS = 4.0  # noise of this many standard deviations may occur
SLACK = 1e-6  # a row with more slack is inactive


class Oracle:
    is_monotone = False  # whether every step must lower F, as a fit's damped steps do

    def __init__(self, jacobians: Jacobians, options: Options) -> None:
        self.jacobians = jacobians
        self.are_exact = jacobians.are_exact
        self.options = options
        self.problem = jacobians.problem
        self.algebra = jacobians.algebra
        self.rows = self.problem.rows
        self.hessians = Hessians(jacobians)

    def evaluate(self, near: Point, x: Vector) -> Point:
        """The values at x, or close by if f fails beyond a constraint that holds at `near`."""
        kept = self.problem.kept
        for attempt in range(CORRECTIONS):
            trial = Point(self.problem.evaluate(x * near.scaling.unit), near.scaling)
            if -math.inf < trial.f - near.f < FAILURE:
                break
            is_edge = (trial.rows > BEYOND) & (near.rows <= 0) & self.rows.is_inequality
            is_edge[kept] = trial.rows[kept] > 0
            broken = largest(trial.rows[is_edge])
            if not 0 < broken < math.inf:
                break
            # Take the shortest step to a little inside, and let no other constraint get worse.
            margin = (INSIDE * broken + MARGIN) * 4**attempt
            rows = np.minimum(np.where(np.isfinite(trial.rows), trial.rows, near.rows), 0.0)
            rows *= self.rows.is_inequality
            is_edge[kept] = True
            rows[is_edge] = trial.rows[is_edge] + margin
            size = broken + margin
            correction = self.algebra.shortest_step(near.jacobian, rows / size)
            if correction is None:
                break
            x = trial.x + size * correction
        return trial

    def differentiate(self, point: Point) -> Point | None:
        """The point with its derivatives, if they and its values are finite."""
        sample = self.jacobians.finite_at(point.sample)
        return sample and Point(sample, point.scaling)

    def widest_radius(self, point: Point) -> float:
        return FIRST_RADIUS * largest(self.jacobians.extents(point.sample.x) / point.scaling.unit)

    def with_margin(self, rows: Vector) -> Vector:
        if len(self.problem.kept):
            rows = rows.copy()
            rows[self.problem.kept] += MARGIN
        return rows

    def penalty(self, iterate: Iterate, point: Point | None = None) -> Penalty:
        """F at the iterate or at another point, with the iterate's multipliers as u."""
        solve: Solve | None = iterate.solve if point is None else None
        point = point or iterate.point
        if solve is None:
            solve = self.algebra.normal(point.jacobian, point.slacks * point.slacks + iterate.rho)
        return Penalty(point, solve, iterate.multipliers * iterate.rho)

    def with_guessed_multipliers(self, iterate: Iterate) -> Iterate:
        """Take the multipliers from (7), where no QP has given any."""
        rows = self.rows
        penalty = self.penalty(iterate._replace(multipliers=np.zeros(rows.count)))
        guess = np.maximum(penalty.multipliers, rows.least_multiplier)
        guess[rows.general :] *= (
            iterate.point.rows[rows.general :] > -SLACK
        )  # most bounds are inactive
        return iterate._replace(multipliers=guess, solve=penalty.solve)

    def row_error(self, point: Point) -> float:
        """The likely error that measured noise leaves in the linearised rows."""
        if not self.jacobians.sizes.is_noisy:
            return 0.0
        errors = (
            self.jacobians.slope_noise(point.sample, point.scaling.unit)
            + self.jacobians.sizes.noise
        )
        errors = errors[self.rows.source] / point.scaling.row_size
        return peak(errors * (point.rows > -SLACK - errors))

    def row_noise(self, point: Point) -> float:
        """The violation that noise alone may cause, among the constraints near their limits."""
        noise = self.jacobians.noise(point.sample)[self.rows.source] / point.scaling.row_size
        return SIGMAS * peak(noise * (point.rows > -1))

    def noise_in_f(self, point: Point, multipliers: Vector) -> float:
        """How far F may be off through rounding and measured noise."""
        weights = abs(point.scaling.weights(multipliers))
        return (
            SIGMAS
            * float(weights.dot(self.jacobians.noise(point.sample)))
            / point.scaling.objective
        )
