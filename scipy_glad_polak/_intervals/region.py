"""The points that meet the constraints and whose cost is within the allowance, as constraints."""

from __future__ import annotations

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint

from .._arguments.options import Options
from .._arrays import Matrix, Vector, largest, rescaled
from .._derivatives.jacobians import Jacobians
from .._derivatives.sizes import guessed_sizes
from .._derivatives.vicinity import Vicinity
from .._method.start import sized
from .._problem.problem import Problem
from .._problem.sample import Sample
from .estimate import Estimate

MOST_RISE = 2.0  # at a start, in allowances; farther out it may be in another minimum's basin
MOST_RETREATS = 12
DEEPEST_RETREAT = 0.1
FEASIBLE = 1e-6  # a violation, in the user's units


class Region:
    """In the variables z = (x - minimum) / widths. Its first row is the rise over the allowance.

    Every call goes through the user's problem, which counts, limits and records it.
    """

    def __init__(self, problem: Problem, options: Options, estimate: Estimate) -> None:
        self.problem = problem
        self._jacobians = Jacobians(problem, options)
        self._estimate = estimate
        self._centre = estimate.x[problem.free].clip(problem.lower, problem.upper)
        self.widths = estimate.widths()[problem.free]
        self.bounds = Bounds(self._z_of(problem.lower), self._z_of(problem.upper))
        self._row_sizes = np.append(estimate.allowance, np.ones(problem.limits.m))
        self._sizes = guessed_sizes(problem)
        self._z, self._sample = self._z_of(problem.first.x), problem.first
        self._differentiated: Sample | None = None
        self.lowest: Sample | None = None  # among the feasible points

    def start(self) -> Vector:
        """The problem's start, drawn towards the minimum until the cost is not much too high."""
        z = self._z
        for _ in range(MOST_RETREATS):
            rise = self._rows(z)[0]
            if rise <= MOST_RISE:
                break
            z = z * (max(rise**-0.5, DEEPEST_RETREAT) if np.isfinite(rise) else DEEPEST_RETREAT)
        sample = self._jacobians.finite_at(self._at(z), self._sizes)
        if sample is not None:
            self._sample, self._sizes, _ = sized(Vicinity(self._jacobians, sample, self._sizes))
            self._differentiated = self._sample
        return z

    def constraint(self) -> NonlinearConstraint:
        limits, n = self.problem.limits, self.problem.n
        is_kept = np.zeros(1 + limits.m, bool)
        is_kept[self.problem.kept - n + 1] = True
        lower, upper = np.append(-np.inf, limits.lower[n:]), np.append(1.0, limits.upper[n:])
        return NonlinearConstraint(self._rows, lower, upper, self._slopes, keep_feasible=is_kept)

    def x_of(self, z: Vector) -> Vector:
        """The free variables, which are exactly on their bounds where z is on its own."""
        problem = self.problem
        x = (self._centre + self.widths * z).clip(problem.lower, problem.upper)
        x = np.where(z <= self.bounds.lb, problem.lower, x)
        return np.where(z >= self.bounds.ub, problem.upper, x)

    def _z_of(self, x: Vector) -> Vector:
        return (x - self._centre) / self.widths

    def _at(self, z: Vector) -> Sample:
        if not np.array_equal(z, self._z):
            self._z, self._sample = z.copy(), self.problem.try_out(self.x_of(z))
        sample, lowest = self._sample, self.lowest
        is_lower = sample.values[0] < (self._estimate.cost if lowest is None else lowest.values[0])
        if is_lower and largest(self.problem.limits.excess(sample)) <= FEASIBLE:
            self.lowest = sample
        return sample

    def _rows(self, z: Vector) -> Vector:
        rows = self._at(z).values[: len(self._row_sizes)].copy()
        rows[0] -= self._estimate.cost
        return rows / self._row_sizes

    def _slopes(self, z: Vector) -> Matrix:
        sample, sizes = self._at(z), self._sizes
        if sample.jacobian is None:
            sample = self._jacobians.at(sample, sizes, self._differentiated)
        # The bias of a forward difference is slight beside a residual's slope, but not beside f's.
        if sample.outer is None or sizes.is_noisy:
            sample = self._jacobians.accurate(sample, sizes)
        self._sample = self._differentiated = sample
        return rescaled(sample.jacobian[: len(self._row_sizes)], 1 / self._row_sizes, self.widths)
