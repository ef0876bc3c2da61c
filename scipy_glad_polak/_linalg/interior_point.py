"""An interior-point method for the sparse QP, for when the active set is not yet known.

Unlike a library's, it starts from the last multipliers, stops as soon as the step is good enough,
and takes Hessians that are indefinite or known only by products.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._arrays import Vector, largest, peak
from .active_set import HUGE_MULTIPLIER, Subproblem, solve_by_active_set
from .algebra import Solution

MOST_ITERATIONS = 80

# When a step is good enough.
FORCING = 0.02  # the share of the predicted progress, and of the violation, left undone
CURVATURE = 1e-2  # a step may break rows by a share of this times its length squared
SHORT_STEP, LITTLE_PROGRESS = 1e-2, 1e-6  # below these the solution is near: be exact
# When to try the active set that the iterates point to.
FIRST_CROSSOVER, CROSSOVER_RATIO, LAST_CROSSOVER = 1e-7, 0.01, 1e-11
CROSSOVER_PASSES = 3
UNDECIDED_WEIGHT = 1e-3  # min(slack, y) falls only as the root of the other errors
# When there is no solution.
FARKAS_MARGIN = 1e-9  # a conflict of rows below this may be rounding
DIVERGED = 1e12

# The first point.
SLACK_SHARE, MULTIPLIER_SHARE = 0.03, 3.0  # of the changes that are expected
LEAST_MARGIN, LEAST_DUAL_SIZE = 1e-8, 1e-3
# The steps. The constants of the corrections are those of Gondzio (1996).
TO_BOUNDARY = 0.995
NEWTON_ACCURACY = 1e-4
MOST_CORRECTIONS, LONG_ENOUGH, CENTRAL_RANGE = 2, 0.9, 10.0
STALLED_STEP, STALLS, RESTART_GROWTH = 0.5, 2, 10.0  # see `solve_by_interior_point`
INFEASIBLE_SHARE = 0.1  # of the duality gap


class _Point(NamedTuple):
    """An iterate, or a change of one. Only the inequalities have slacks."""

    d: Vector
    y: Vector
    slack: Vector


def solve_by_interior_point(qp: Subproblem, guess: Vector) -> Solution | None:
    """Mehrotra's method. Inexact solutions have a positive multiplier for every inequality."""
    layout, system, saddle = qp.layout, qp.system, qp.system.saddle
    sided, violation = slice(layout.equalities, None), qp.violation
    d, y, slack = _first_point(qp, guess)
    active = np.concatenate((np.ones(layout.equalities, bool), y[sided] > slack))
    best: Solution | None = None
    least_error = crossover = FIRST_CROSSOVER
    stalls, may_conflict = 0, not qp.regularisation.any()
    for _ in range(MOST_ITERATIONS):
        curved, forces = system.times(d), saddle.times_rows(y)
        dual = qp.gradient + curved + forces
        primal = qp.rows + saddle.rows_times(d) - qp.regularisation * y
        size, strength = largest(d), abs(y)

        progress = abs(d.dot(curved)) + strength.dot(abs(qp.rows))
        if strength.dot(abs(primal)) + abs(d).dot(abs(dual)) <= FORCING * progress:
            excess = largest(np.maximum(primal, layout.least_multiplier))
            allowed = FORCING * max(violation, CURVATURE * min(size, 1.0) ** 2)
            if excess <= allowed and peak(strength) < HUGE_MULTIPLIER:
                if size > SHORT_STEP and progress > LITTLE_PROGRESS and qp.radius < np.inf:
                    return d, y
                if least_error == FIRST_CROSSOVER:  # nothing more exact has been seen
                    best = d, y

        primal[sided] += slack
        undecided = UNDECIDED_WEIGHT * peak(np.minimum(slack, y[sided]))
        error = max(largest(dual) / max(1.0, peak(strength)), largest(primal), undecided)
        if error < least_error:
            best, least_error = (d, y * active), error
        if error <= crossover:
            correction = system.correction
            solution = solve_by_active_set(qp, active, y, CROSSOVER_PASSES)
            system.correction = system.correction if solution else correction
            if solution or error <= LAST_CROSSOVER:
                return solution or best
            crossover = max(CROSSOVER_RATIO * error, LAST_CROSSOVER)

        # Farkas's lemma: no step within the radius can meet this combination of the rows.
        reach = max(qp.radius, 1.0) * float(abs(forces).sum())
        if may_conflict and y.dot(qp.rows) > reach + FARKAS_MARGIN * strength.sum():
            break
        if not (peak(strength) < DIVERGED and math.isfinite(error)):
            break

        regularisation, shift = qp.regularisation.copy(), system.shift
        regularisation[sided] += slack / y[sided]
        system.factorise(regularisation, y)
        change = _direction(qp, dual + (system.shift - shift) * d, primal, y[sided], slack)
        slack_rate, dual_rate = change.slack / slack, change.y[sided] / y[sided]
        # Tapia's indicator: of a slack and its multiplier, the one that ends at 0 falls faster.
        active[sided] = slack_rate < dual_rate
        alpha = TO_BOUNDARY / max(1.0, peak(-slack_rate))
        d, slack = d + alpha * change.d, slack + alpha * change.slack
        y = y + TO_BOUNDARY / max(1.0, peak(-dual_rate)) * change.y

        # Short steps at an infeasible point mean that the multipliers began far too small.
        infeasibility = abs(y).dot(abs(primal)) + abs(d).dot(abs(dual))
        is_infeasible = infeasibility > INFEASIBLE_SHARE * slack.dot(y[sided])
        stalls = stalls + 1 if alpha < STALLED_STEP and is_infeasible else 0
        if stalls == STALLS:
            y, stalls = RESTART_GROWTH * y, 0
    return best


def _first_point(qp: Subproblem, guess: Vector) -> _Point:
    """The guess, moved inside by about as much as its errors say that it must change."""
    layout = qp.layout
    sided, bounds = slice(layout.equalities, None), slice(layout.general - layout.equalities, None)
    dual = qp.gradient + qp.system.saddle.times_rows(guess)
    least_slack = SLACK_SHARE * max(qp.violation, min(1.0, largest(dual))) + LEAST_MARGIN
    dual_change = max(_rms(dual), least_slack * max(_rms(guess), LEAST_DUAL_SIZE))
    least_y = MULTIPLIER_SHARE * dual_change + LEAST_MARGIN
    product, room = least_slack * least_y, -qp.rows[sided]
    slack = np.maximum(room, product / np.maximum(guess[sided], least_y))

    # Bounds hold from the start, so that an inexact step never has to be clipped.
    variable, sign, n = layout.bounded_variable, layout.sign[layout.general :], layout.n
    width = np.bincount(variable, room[bounds], n)[variable]
    is_boxed = (np.bincount(variable, minlength=n)[variable] > 1) & (width > 0)
    wanted = np.where(is_boxed, np.minimum(slack[bounds], width / 4), slack[bounds])
    d = np.zeros(n) - np.bincount(variable, sign * np.maximum(wanted - room[bounds], 0), n)
    slack[bounds] = np.maximum(wanted, room[bounds] - sign * d[variable])

    y = guess.copy()
    y[sided] = np.maximum(y[sided], product / slack)
    return _Point(d, y, slack)


def _rms(values: Vector) -> float:
    return math.sqrt(values.dot(values) / len(values))


def _direction(qp: Subproblem, dual: Vector, primal: Vector, y: Vector, slack: Vector) -> _Point:
    """The predictor, the corrector, and Gondzio's corrections. `y` is the inequalities' part."""
    sided, products = slice(qp.layout.equalities, None), slack * y

    def toward(target: Vector, rough: _Point | None = None) -> tuple[float, _Point]:
        """Newton's step that changes slack * y by `target`, and how much of it stays inside."""
        right = primal.copy()
        right[sided] += target / y
        if rough is None:
            step, change = qp.system.solve(dual, right, None)
        else:
            step, change = qp.system.refine(dual, right, rough[:2], NEWTON_ACCURACY)
        slack_change = (target - slack * change[sided]) / y
        alpha = 1 / max(1.0, peak(-slack_change / slack), peak(-change[sided] / y))
        return alpha, _Point(step, change, slack_change)

    def products_at(alpha: float) -> Vector:
        return (slack + alpha * best.slack) * (y + alpha * best.y[sided])

    alpha, best = toward(-products)
    centre = (products_at(alpha).sum() / products.sum()) ** 3 * products.mean()
    target = centre - products - alpha * best.slack * best.y[sided]
    alpha, best = toward(target)
    # A solve costs far less than a factorisation, so spend a few on lengthening the step.
    low, high = centre / CENTRAL_RANGE, centre * CENTRAL_RANGE
    for _ in range(MOST_CORRECTIONS):
        if alpha > LONG_ENOUGH:
            break
        hoped = products_at(min(1.0, 1.5 * alpha + 0.1))
        centred = target + np.maximum(hoped.clip(low, high) - hoped, -high)
        longer, corrected = toward(centred)
        if not longer > 1.01 * alpha:
            break
        alpha, best, target = longer, corrected, centred
    return toward(target, best)[1]
