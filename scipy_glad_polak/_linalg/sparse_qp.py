"""The sparse QP: try the guessed active set, and go through the interior if that fails."""

from __future__ import annotations

import numpy as np

from .._arrays import Vector, largest, peak
from .active_set import Subproblem, solve_by_active_set
from .algebra import Solution
from .interior_point import CROSSOVER_PASSES, solve_by_interior_point
from .newton import LEAST_SHIFT, MOST_CORRECTION, NewtonSystem, NotConvex
from .sides import Sides
from .unshift import proximal_centre

MOST_PASSES = 30
LONGEST = 2.0  # radii; the line search cuts what is left, which is cheaper than another QP
SHORTER = 0.5  # the share of a step that damping must cut it to, to be of use
OUT_OF_REACH = 100.0  # radii; rows that need a longer step are nearly dependent, and mislead it
DAMPING_GROWTH, MOST_DAMPING = 10.0, 1e25
DAMPING_DECAY = 3.0  # from one QP to the next
NEEDLESSLY_SHORT = 0.25  # radii; a damped step that is shorter would hide how far the minimum is
DECIDED = 1e-4  # a row shows whether it is active if its slack or its multiplier is below this
TINY = 1e-300
ON_BOUND = 1e-11  # a distance that only the regularisation and rounding have left


class _OutOfReach(Exception):
    """The rows need a step so long that a box would have made them inconsistent."""


class SparseQuadratic:
    """A `Quadratic`, solved in terms of the rows' sides."""

    def __init__(self, sides: Sides, system: NewtonSystem, guess: Vector) -> None:
        self._sides = sides
        is_inequality = np.bincount(sides.source[sides.equalities :], minlength=len(guess)) > 0
        own = sides.split(guess)
        if guess[is_inequality].all():  # as after an inexact solution, which has no active set
            own[sides.equalities :] += TINY
        self._one_sided = OneSidedQuadratic(sides, system, own)

    @property
    def is_modified(self) -> bool:
        return self._one_sided.is_modified

    def solve(
        self,
        gradient: Vector,
        below: Vector,
        above: Vector,
        radius: float,
        regularisation: float = 0.0,
        /,
    ) -> Solution | None:
        rows = self._sides.values(below, above)
        solution = self._one_sided.solve(gradient, rows, radius, regularisation)
        return solution and (solution[0], self._sides.signed(solution[1]))


class OneSidedQuadratic:
    """min gradient.d + d'Hd / 2  with  rows + A d (= or <=) 0."""

    def __init__(self, layout: Sides, system: NewtonSystem, guess: Vector) -> None:
        self.layout, self.system, self.guess = layout, system, guess
        self.is_modified = False

    def solve(
        self, gradient: Vector, rows: Vector, radius: float, regularisation: float = 0.0
    ) -> Solution | None:
        """There is no box, which would double the rows: damping shortens long steps instead."""
        layout, system = self.layout, self.system
        diagonal = np.zeros(layout.count)
        diagonal[: layout.general] = regularisation
        qp = Subproblem(layout, system, gradient, rows, diagonal, radius)
        if regularisation or radius == np.inf:
            return self._within_radius(qp, 0.0)
        # An undamped QP may be all but unbounded, and then it is costly as well as useless.
        damping = system.history.damping / DAMPING_DECAY
        try:
            solution = self._within_radius(qp, damping)
            if damping and (solution is None or largest(solution[0]) < NEEDLESSLY_SHORT * radius):
                solution = self._within_radius(qp, 0.0)
        except _OutOfReach:
            solution = None
        has_helped = solution is not None and largest(solution[0]) <= LONGEST * radius
        system.history.damping = system.damping * has_helped
        return solution

    def _within_radius(self, qp: Subproblem, damping: float) -> Solution | None:
        system, radius = self.system, qp.radius
        system.reset(damping)
        longer: Solution | None = None
        while system.correction <= MOST_CORRECTION and system.damping <= MOST_DAMPING:
            try:
                solution = self._solve_damped(qp)
            except NotConvex:
                continue
            self.is_modified = system.correction > 0
            if solution is None:
                break
            d, size = solution[0], largest(solution[0])
            if longer is not None and size > SHORTER * largest(longer[0]):
                if not qp.regularisation.any():
                    break  # the rows need a long step, and damping only spoils the multipliers
                # Rows that may give way do so in the end.
                system.damping = DAMPING_GROWTH * max(system.damping, LEAST_SHIFT)
            longer, self.guess = solution, solution[1]
            if size <= LONGEST * radius:
                return self._unshifted(qp, d) or solution
            d = d / size  # or its square may overflow
            curvature = abs(d.dot(system.hessian.dot(d))) + d.dot(system.shift * d)
            system.damping += curvature / d.dot(d) * (size / radius - 1)
        # Until the search has cut the radius, a long step may only show that the units are small.
        may_refuse = radius <= 1 and not qp.regularisation.any()
        if may_refuse and longer and largest(longer[0]) > OUT_OF_REACH * radius:
            raise _OutOfReach
        return longer

    def _unshifted(self, qp: Subproblem, d: Vector) -> Solution | None:
        """A longer step, if the correction has held this one back."""
        system = self.system
        if not system.correction or system.damping or system.hessian.products:
            return None
        centre = proximal_centre(system.saddle, system.shift, d, qp.radius)
        if centre is None:
            return None
        try:
            return self._solve_damped(qp._replace(gradient=qp.gradient - system.shift * centre))
        except NotConvex:
            return None

    def _solve_damped(self, qp: Subproblem) -> Solution | None:
        layout, guess, correction = self.layout, self.guess, self.system.correction
        active, passes = guess > layout.least_multiplier, MOST_PASSES
        has_interior = layout.equalities < layout.count
        if self._is_interior(guess):
            active[layout.equalities :] = (guess > -qp.rows)[layout.equalities :]
            undecided = peak(np.minimum(guess, -qp.rows)[layout.equalities :])
            passes = CROSSOVER_PASSES if undecided <= DECIDED else 0
        # A QP that is not convex has many minima. The way through the interior commits to one
        # later than a guessed active set does, and so tends to find a lower one.
        only_if_convex = has_interior and passes == MOST_PASSES
        solution = solve_by_active_set(qp, active, guess, passes, only_if_convex)
        if solution is None and has_interior:
            self.system.correction = correction  # what wrong active sets needed does not count
            solution = solve_by_interior_point(qp, guess)
        if solution is not None:
            self._land_on_bounds(qp, *solution)
        return solution

    def _is_interior(self, y: Vector) -> bool:
        """Whether these multipliers are those of an inexact solution, with no active set."""
        layout = self.layout
        return layout.equalities < layout.count and bool((y > layout.least_multiplier).all())

    def _land_on_bounds(self, qp: Subproblem, d: Vector, y: Vector) -> None:
        """Put the variables that an active bound holds exactly on it."""
        general, variable = self.layout.general, self.layout.bounded_variable
        at_bound = -(qp.rows * self.layout.sign)[general:]
        held = y[general:] > 0
        if self._is_interior(y):
            held = abs(d[variable] - at_bound) <= ON_BOUND
        d[variable[held]] = at_bound[held]
