"""The primal-dual active-set method: change all wrong rows at once, and factorise again.

It is exact, and from a good guess it takes one pass. It can also cycle, so it gives up early.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arrays import Mask, Vector, largest
from .algebra import Solution
from .newton import NewtonSystem
from .saddle import INACTIVE
from .sides import Sides

PROGRESS = 0.9  # a pass counts if it leaves fewer than this share of the wrong rows
PATIENCE = 2  # passes in a row that may fail to count
SIGN_ACCURACY = 1e-7  # of Newton's equations: enough to see which rows are wrong
FEW_ROWS = 3  # so few may be wrong only through that inaccuracy
ABSOLUTE_TOLERANCE, RELATIVE_TOLERANCE = 1e-14, 1e-10  # of a wrong sign, the latter by the step
HUGE_MULTIPLIER = 1e8  # the active rows contradict each other
MULTIPLIER_JUMP = 100.0  # they nearly do
HUGE_STEP = 100.0  # radii; too few rows are active to hold a nearly linear problem
# What the active rows may still be broken by: outright, by their violation, and by the step.
LEFT_OUTRIGHT, LEFT_OF_VIOLATION, LEFT_OF_STEP = 1e-9, 1e-3, 1e-6


class Subproblem(NamedTuple):
    """min gradient.d + d'Bd / 2  with  rows + A d (= or <=) regularisation * y."""

    layout: Sides
    system: NewtonSystem
    gradient: Vector
    rows: Vector
    regularisation: Vector
    radius: float  # how long a step is of use; it is not a constraint

    @property
    def violation(self) -> float:
        return largest(np.maximum(self.rows, self.layout.least_multiplier))


def solve_by_active_set(
    qp: Subproblem, active: Mask, guess: Vector, most_passes: int, only_if_convex: bool = False
) -> Solution | None:
    """Where the active rows are dependent, the multipliers are those nearest to `guess`."""
    system, saddle = qp.system, qp.system.saddle
    fewest, idle, usual_multiplier = np.inf, 0, np.inf
    for _ in range(most_passes):
        system.factorise(np.where(active, qp.regularisation, INACTIVE), guess)
        if only_if_convex and system.correction:
            break
        centre = guess * active
        dual = qp.gradient + saddle.times_rows(centre)
        primal = (qp.rows - qp.regularisation * centre) * active
        d, change = system.solve(dual, primal, SIGN_ACCURACY)
        wrong = _wrong_rows(qp, active, d, centre + change)
        if np.count_nonzero(wrong) <= FEW_ROWS:
            d, change = system.refine(dual, primal, (d, change))
            wrong = _wrong_rows(qp, active, d, centre + change)
        y, count, size = (centre + change) * active, int(np.count_nonzero(wrong)), largest(d)
        if not count:
            # Rows that conflict still give a solution, in which D takes up their violation.
            left = largest((saddle.regularisation - qp.regularisation) * change * active)
            allowed = LEFT_OUTRIGHT + LEFT_OF_VIOLATION * qp.violation + LEFT_OF_STEP * min(size, 1)
            is_met = left <= allowed and size < np.inf
            if not qp.regularisation.any():
                is_met &= largest(y) * min(qp.violation, 1) < HUGE_MULTIPLIER
            return (d, np.maximum(y, qp.layout.least_multiplier)) if is_met else None
        if not (largest(y) < HUGE_MULTIPLIER and size <= HUGE_STEP * max(qp.radius, 1)):
            break
        if count < PROGRESS * fewest:
            fewest, idle, usual_multiplier = count, 0, max(largest(y), 1.0)
        elif (idle := idle + 1) > PATIENCE or largest(y) > MULTIPLIER_JUMP * usual_multiplier:
            break
        active = active ^ wrong
    return None


def _wrong_rows(qp: Subproblem, active: Mask, d: Vector, y: Vector) -> Mask:
    """The active inequalities with a negative multiplier, and the others that d breaks."""
    tolerance = ABSOLUTE_TOLERANCE + RELATIVE_TOLERANCE * min(1.0, largest(d))
    wrong = np.where(active, -y, qp.rows + qp.system.saddle.rows_times(d)) > tolerance
    wrong[: qp.layout.equalities] = False
    return wrong
