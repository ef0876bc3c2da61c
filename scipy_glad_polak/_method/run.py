"""The state of one solve, and the bookkeeping that ends each iteration."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from .._arguments.options import Options
from .._arrays import Vector, irregular, largest, peak
from .._linalg import algebra_for
from .._problem.hessians import GradientNear, Hessians
from .._problem.problem import Problem
from .._problem.sample import Sample
from .._problem.scaling import Point, Scaling
from .._status import Status, Stop
from .hessian_model import HessianModel
from .penalty import Penalty, Solve

if TYPE_CHECKING:
    from .step import Step

RHO = 1e-4  # see `Penalty`
FIRST_RADIUS = 10.0
NEARLY_FEASIBLE = 1e-6  # points this close to feasible compete on f for being the best


class Run:
    """`point`, `multipliers` (the latest QP's) and `c` are in the units of `scaling`."""

    scaling: Scaling
    point: Point
    model: HessianModel
    first: Sample
    first_scaling: Scaling

    def __init__(
        self, problem: Problem, options: Options, report: Callable[[Run], None] | None
    ) -> None:
        self.problem, self.rows, self.options, self.report = problem, problem.rows, options, report
        self.tolerance = options.tolerance
        self.algebra = algebra_for(problem.rows, problem.is_sparse)
        self.hessians = Hessians(problem)
        self.sample = problem.first_sample()
        self.has_begun = False
        self.nit = 0

        self.multipliers = np.zeros(problem.rows.count)
        self._weighed: Vector | None = None
        self.c = float(options.initial_constr_penalty)
        self.rho = RHO
        self.radius = FIRST_RADIUS
        self.recent: list[float] = []  # the last values of F, for the search
        self.solve: Solve | None = None  # with N, at `point`
        self.last_step: Step | None = None  # if it led to `point`, in these units
        self.visited: list[Vector] = []  # for the curvature check
        self._contenders: list[tuple[Point, Scaling]] = []  # for the best iterate
        self.step_size = 0.0
        # The last direction, its size, and that as a share of the step before it.
        self.trend: tuple[Vector | None, float, float] = None, 0.0, 0.0
        self.telling_step: tuple[Sample, Sample] | None = None  # the last that was not tiny
        self.bend = 0.0  # how much f's gradient changes over a unit, in f's units

        # Set by the remedies in `recovery`.
        self.uses_exact_terms = False
        self.has_stalled = self.has_struggled = False
        self.gradient_noise: Vector | float = 0.0

    def begin(self, scaling: Scaling) -> None:
        self.scaling = self.first_scaling = scaling
        self.first, self.point = self.sample, scaling.point(self.sample)
        self.visited = [self.sample.x]
        self._contenders.append((self.point, scaling))
        self.forget_curvature()
        self.has_begun = True

    def forget_curvature(self) -> None:
        # A first step of exactly one unit would often land on zero, where functions misbehave.
        size = 1.5 if self.hessians.is_missing[0] else 1e-2
        always_difference = self.options.hessian == "numdifftools"
        self.model = HessianModel(self.hessians, self.scaling, always_difference, size)

    def rescale(self, scaling: Scaling | None = None) -> None:
        """Choose the units afresh at the current point."""
        multipliers = self.scaling.user_multipliers(self.multipliers)
        self.scaling = scaling or Scaling.at(self.problem, self.sample, self.bend)
        self.multipliers = self.scaling.own_multipliers(multipliers)
        self.go_to(self.sample)

    def go_to(self, sample: Sample) -> None:
        """Make this the current point, without counting an iteration."""
        self.sample, self.point = sample, self.scaling.point(sample)
        self.solve, self.last_step, self.recent = None, None, []

    def weights(self) -> Vector:
        """The weight of each of the problem's values in the Lagrangian."""
        if self._weighed is not self.multipliers:
            self._weighed, self._weights = self.multipliers, self.scaling.weights(self.multipliers)
        return self._weights

    def set_penalty(self, c: float) -> None:
        if c != self.c:
            self.c, self.recent = c, []

    def penalty_at(self, point: Point, solve: Solve | None = None) -> Penalty:
        """F at a point, with the latest QP's multipliers as u."""
        if solve is None:
            solve = self.algebra.normal(point.jacobian, point.slacks * point.slacks + self.rho)
        return Penalty(point, self.rows.equalities, solve, self.multipliers * self.rho)

    def penalty(self) -> Penalty:
        """F at the current point."""
        penalty = self.penalty_at(self.point, self.solve)
        self.solve = penalty.solve
        return penalty

    def guess_multipliers(self) -> None:
        """Take the multipliers from (7), where no QP has given any."""
        self.multipliers = np.zeros(self.rows.count)
        guess, general = self.penalty().multipliers, self.rows.general
        guess[general:] *= self.point.rows[general:] > -1e-6  # most bounds do not belong in the QP
        self.multipliers = np.maximum(guess, self.rows.least_multiplier)

    def measured_curvature(self, weights: Vector) -> float:
        """How much the weighted gradient changes over a unit here, for one more gradient."""
        unit, near = self.scaling.unit, GradientNear(self.problem, self.sample, weights)
        return largest(near.product(irregular(len(unit)) * unit) * unit)

    def curvature_of_f(self) -> float:
        """The same for f alone, which differences may have measured already."""
        if self.problem.differences.objective_variation:
            return self.problem.differences.objective_variation
        only_f = self.rows.weights(np.zeros(self.rows.count), 1.0)
        return float(np.nan_to_num(self.measured_curvature(only_f), posinf=0.0))

    def widest_radius(self) -> float:
        return FIRST_RADIUS * max(1.0, largest(self.point.x))

    def check_limits(self) -> None:
        if self.nit + 1 > self.options.maxiter:
            raise Stop(Status.ITERATION_LIMIT)

    def advance(self, point: Point, solve: Solve | None = None) -> None:
        """End an iteration at `point`."""
        self.step_size = largest(point.x - self.point.x)
        if self.step_size > 1e-6:
            self.telling_step = self.sample, point.sample
        self.point, self.sample, self.solve = point, point.sample, solve
        self.nit, self.uses_exact_terms = self.nit + 1, False
        if not self.problem.is_sparse:
            self.visited.append(point.sample.x)
        self._contenders.append((point, self.scaling))
        if len(self._contenders) > (0 if self.problem.is_sparse else 50):
            self.best()
        if self.report is not None:
            self.report(self)

    def best(self) -> Sample:
        """The best iterate so far. They are compared only when it matters, which is rarely."""
        self._contenders = [min(reversed(self._contenders), key=self._rank)]
        return self._contenders[0][0].sample

    def _rank(self, contender: tuple[Point, Scaling]) -> tuple[float, float]:
        """Lower is better: first by violation, then by f."""
        point, scaling = contender
        violation = max(peak(point.excess * scaling.row_size), NEARLY_FEASIBLE, self.tolerance)
        if point.violation > 1e3 * violation:  # small only because of the user's units
            violation *= 1 + point.violation
        return violation, point.sample.values.item(0)

    def has_been_feasible(self) -> bool:
        return min(map(self._rank, self._contenders))[0] <= max(NEARLY_FEASIBLE, self.tolerance)
