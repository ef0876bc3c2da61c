"""The sparse QP: try the guessed active set, and go through the interior if that fails."""

from __future__ import annotations

import numpy as np

from .._arrays import Vector, largest
from .active_set import Subproblem, solve_by_active_set
from .algebra import Layout, Solution
from .interior_point import solve_by_interior_point
from .newton import LEAST_DAMPING, MOST_CORRECTION, NewtonSystem, NotConvex

MOST_PASSES = 30
ON_BOUND = 1e-11  # a distance that only the regularisation and rounding have left


class SparseQuadratic:
    def __init__(self, layout: Layout, system: NewtonSystem, guess: Vector) -> None:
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
        system.damping, system.correction, longest = LEAST_DAMPING, 0.0, np.inf
        while system.correction <= MOST_CORRECTION:
            try:
                solution = self._solve_damped(qp)
            except NotConvex:
                continue
            self.is_modified = system.correction > 0
            if solution is None:
                break
            d, self.guess = solution
            size = largest(d)
            if size <= 2 * radius or size > longest / 2:  # short enough, or the rows need it long
                return solution
            longest = size
            curvature = abs(d.dot(system.hessian.dot(d))) + d.dot(system.shift * d)
            system.damping += curvature / d.dot(d) * (size / radius - 1)
        return None

    def _solve_damped(self, qp: Subproblem) -> Solution | None:
        layout, guess, correction = self.layout, self.guess, self.system.correction
        active, passes = guess > layout.least_multiplier, MOST_PASSES
        if self._is_interior(guess):
            active[layout.equalities :] = (guess > -qp.rows)[layout.equalities :]
            passes = 1  # it is right only if the solution is near
        solution = solve_by_active_set(qp, active, guess, passes)
        if solution is None and layout.equalities < layout.count:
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
