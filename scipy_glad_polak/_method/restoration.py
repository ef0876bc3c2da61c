"""When F makes no headway at an infeasible point: reduce the violation alone, or say why not."""

from __future__ import annotations

import math
from typing import NoReturn

import numpy as np

from .._arrays import irregular, largest
from .._derivatives.hessian_model import HessianModel
from .._derivatives.interior import off_the_bounds
from .._derivatives.noise import calibrate
from .._scaling.scaling import Point, Scaling, scaling_at
from .._status import Status, Stop
from .evidence import Evidence
from .iterate import Iterate
from .journal import Journal
from .oracle import Oracle
from .search import ARMIJO, widest_radius
from .verdict import LOOSE

GOAL = 0.01  # of the squared violation
NUDGES = (0.1, -1.0)
SAME = 0.99  # two violations within this ratio are the same
PATIENCE = 15  # iterations in which the violation must fall, or a nudged start overtake
STATIONARY = 1e-11  # the share of the squared violation that no step can gain at its minimum
MOST_RESCALINGS = 50
SHORT_OF_BOUNDS = 0.9  # the share of the way to them that a step may go


def is_nearly_feasible(oracle: Oracle, iterate: Iterate) -> bool:
    evidence = Evidence(oracle.jacobians, iterate.sample, np.zeros(oracle.rows.count))
    return evidence.is_feasible(max(oracle.options.tolerance, LOOSE))


def knows_feasible_point(oracle: Oracle, journal: Journal) -> bool:
    """Whether the best iterate is feasible, and not only because its rows are in small units."""
    return journal.has_been_feasible() and is_nearly_feasible(oracle, journal.best())


def restore(oracle: Oracle, journal: Journal, iterate: Iterate) -> tuple[Iterate, bool]:
    """An iterate of a tenth of the violation, or else the least found; and which it is."""
    jacobians = oracle.jacobians

    def has_reached(goal: float) -> bool:
        return _squared_violation(iterate.point) <= goal or is_nearly_feasible(oracle, iterate)

    for _ in range(MOST_RESCALINGS):
        iterate = iterate.at(iterate.sample, scaling_at(jacobians, iterate.sample))
        goal = GOAL * _squared_violation(iterate.point)
        iterate = _reduce(oracle, journal, iterate, goal, stops_at_drift=True)
        if _squared_violation(iterate.point) <= goal:
            return iterate, True
        if not iterate.point.has_drifted_besides_f():
            break
    if not jacobians.is_calibrated_at(iterate.sample.x):  # it may be noise, or its differences
        iterate = _reduce(oracle, journal, iterate.at(calibrate(jacobians, iterate.sample)), goal)
    if has_reached(goal) or knows_feasible_point(oracle, journal):
        return iterate, has_reached(goal)

    # A stationary violation may be a maximum, a saddle or a plateau; a nudge leaves all three.
    for seed, size in enumerate(NUDGES):
        point, to_beat = iterate.point, SAME * _squared_violation(iterate.point)
        move = size * irregular(oracle.rows.n, seed)
        move = off_the_bounds(oracle.problem, point.sample.x, move, NUDGES[0] * point.scaling.unit)
        nudged = oracle.differentiate(oracle.evaluate(point, point.x + move))
        if nudged is not None:
            again = _reduce(oracle, journal, iterate.at(nudged.sample), goal, to_beat)
            if _squared_violation(again.point) < to_beat:
                iterate = again
        if has_reached(goal):
            return iterate, True
    iterate = _reduce_in_user_units(oracle, journal, iterate)
    return iterate, is_nearly_feasible(oracle, iterate)


def give_up(journal: Journal, first: Iterate, second: Iterate) -> NoReturn:
    """End the solve after two attempts. They show a least violation only if they agree."""
    violations = [
        float(np.linalg.norm(it.point.excess * it.point.scaling.row_size)) for it in (first, second)
    ]
    journal.note(first if violations[0] <= violations[1] else second)
    if min(violations) >= SAME * max(violations) and not journal.has_been_feasible():
        raise Stop(Status.INFEASIBLE)
    raise Stop(Status.STALLED, "No feasible point was found, though there may be one. ")


def _reduce_in_user_units(oracle: Oracle, journal: Journal, iterate: Iterate) -> Iterate:
    """Users compare violations in their own units, so the point returned is least in those."""
    point, general = iterate.point, oracle.rows.general
    scaling, row_size = point.scaling, point.scaling.row_size.copy()
    row_size[:general] = largest((row_size * (point.excess > 0))[:general])
    alike = Scaling(oracle.rows, scaling.unit, scaling.objective, row_size)
    reached = _reduce(oracle, journal, iterate.at(point.sample, alike), 1e-24)
    return iterate.at(reached.sample)


def _squared_violation(point: Point) -> float:
    return float(point.excess.dot(point.excess))


def _reduce(
    oracle: Oracle,
    journal: Journal,
    iterate: Iterate,
    goal: float,
    to_beat: float = math.inf,
    stops_at_drift: bool = False,
) -> Iterate:
    """Levenberg and Marquardt's method on |violation|^2, with the rows' curvature."""
    scaling, rows, algebra = iterate.point.scaling, oracle.rows, oracle.algebra
    model = HessianModel(oracle.hessians, False)
    model.restart(1e-6 * scaling.objective / scaling.unit**2)
    values, damping = [_squared_violation(iterate.point)], 1e-3
    reach = np.ones(rows.count)
    while (value := values[-1]) > goal and damping < 1e12:
        if len(values) > PATIENCE and (value > to_beat or value > 0.999 * values[-PATIENCE]):
            break
        journal.check_limit()
        here, norm = iterate.point, math.sqrt(value)
        excess = rows.excess(here.rows)
        # The model is divided by |violation|, so that its terms are of order 1.
        weights = scaling.weights(excess * (1 / norm), 0.0)
        hessian = scaling.hessian(model.at(here.sample, weights)) + algebra.identity(damping)
        solution = algebra.quadratic(hessian, here.jacobian, excess).solve(
            np.zeros(rows.n), here.rows * reach, widest_radius(here), max(norm, 1e-10)
        )
        if solution is None:
            damping *= 10
            continue
        d = solution[0]
        linear = rows.excess(here.rows + here.jacobian.dot(d))
        hoped = value - float(linear.dot(linear))
        if not hoped > STATIONARY * value:
            break
        trial = oracle.evaluate(here, here.x + d)
        gained = value - _squared_violation(trial)
        there = oracle.differentiate(trial) if gained > ARMIJO * hoped else None
        if there is None:
            if gained > ARMIJO * hoped:  # f is not finite there, as for a logarithm on its bound
                reach[rows.general :] = SHORT_OF_BOUNDS
            damping = max(10 * damping, 0.1 * hoped / norm / float(d.dot(d)))
            continue
        damping = max(damping * (0.1 if gained > 0.3 * hoped else 2.0), 1e-8)
        model.learn(here.sample, there.sample, weights, scaling.unit)
        values.append(_squared_violation(there))
        before, iterate = iterate, iterate.at(there.sample)
        journal.record(before, iterate)
        if stops_at_drift and there.has_drifted_besides_f():
            break
    return iterate
