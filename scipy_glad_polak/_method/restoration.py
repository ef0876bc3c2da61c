"""When F makes no headway at an infeasible point: reduce the violation alone, or say why not."""

from __future__ import annotations

import math

import numpy as np

from .._arrays import irregular, largest
from .._problem.interior import off_the_bounds
from .._problem.scaling import Point, Scaling
from .._status import Status, Stop
from .hessian_model import HessianModel
from .keep_feasible import evaluate_inside
from .run import Run
from .stopping import is_nearly_feasible

NUDGES = (0.1, -1.0)
PATIENCE = 15  # iterations in which a nudged start must overtake the point that it left


def restore(run: Run, may_retreat: bool) -> None:
    """Move to a point of a tenth of the violation, or stop with the verdict "infeasible".

    A problem that has had a feasible iterate is not infeasible, so then it goes back there.
    """
    while True:
        run.rescale()
        goal = 0.01 * _squared_violation(run.point)
        reached = _reduce(run, goal, stops_at_drift=True)
        if reached <= goal or not run.scaling.has_drifted_besides_f(run.point):
            break
    if reached > goal and run.has_been_feasible():
        if not may_retreat:
            raise Stop(Status.STALLED)
        run.go_to(run.best())
        return
    # A stationary violation may be a maximum, a saddle or a plateau; a nudge leaves all three.
    for seed, size in enumerate(NUDGES):
        if reached <= goal or is_nearly_feasible(run):
            return
        stationary = run.point
        move = size * irregular(run.rows.n, seed)
        move = off_the_bounds(run.problem, run.sample.x, move, 0.1 * run.scaling.unit)
        nudged = evaluate_inside(run, stationary.x + move)
        if _is_usable(nudged) and run.scaling.differentiate(nudged):
            run.go_to(nudged.sample)
            again = _reduce(run, goal, to_beat=0.99 * reached)
            if again < 0.99 * reached:
                reached = again
            else:
                run.go_to(stationary.sample)
    if reached > goal and not is_nearly_feasible(run):
        _reduce_in_user_units(run)
        if not is_nearly_feasible(run):
            raise Stop(Status.INFEASIBLE)


def _reduce_in_user_units(run: Run) -> None:
    """Users compare violations in their own units, so the point returned is least in those."""
    scaling, general = run.scaling, run.rows.general
    row_size = scaling.row_size.copy()
    row_size[:general] = largest((row_size * (run.point.excess > 0))[:general])
    run.rescale(Scaling(run.problem, scaling.unit, scaling.objective, row_size))
    _reduce(run, 1e-24)
    run.rescale(scaling)


def _is_usable(point: Point) -> bool:
    return math.isfinite(point.f + _squared_violation(point))


def _squared_violation(point: Point) -> float:
    return float(point.excess.dot(point.excess))


def _reduce(
    run: Run, goal: float, to_beat: float = math.inf, stops_at_drift: bool = False
) -> float:
    """Levenberg and Marquardt's method on |violation|^2, with the rows' curvature."""
    scaling, rows, algebra = run.scaling, run.rows, run.algebra
    model = HessianModel(run.hessians, scaling, False, 1e-6)
    values, damping = [_squared_violation(run.point)], 1e-3
    while (value := values[-1]) > goal and damping < 1e12:
        if len(values) > PATIENCE and (value > to_beat or value > 0.999 * values[-PATIENCE]):
            break
        run.check_limits()
        here, norm = run.point, math.sqrt(value)
        excess = rows.excess(here.rows)
        # The model is divided by |violation|, so that its terms are of order 1.
        weights = scaling.weights(excess * (1 / norm), 0.0)
        bend = model.at(here.sample, weights, scaling)
        quadratic = algebra.quadratic(bend + algebra.identity(damping), here.jacobian, excess)
        solution = quadratic.solve(
            np.zeros(rows.n), here.rows, run.widest_radius(), max(norm, 1e-10)
        )
        if solution is None:
            damping *= 10
            continue
        d = solution[0]
        linear = rows.excess(here.rows + here.jacobian.dot(d))
        hoped = value - float(linear.dot(linear))
        if hoped <= 1e-11 * value:
            break
        trial = evaluate_inside(run, here.x + d)
        gained = value - _squared_violation(trial)
        if gained > 1e-4 * hoped and _is_usable(trial) and scaling.differentiate(trial):
            damping = max(damping * (0.1 if gained > 0.3 * hoped else 2.0), 1e-8)
            model.learn(here.sample, trial.sample, weights, scaling)
            values.append(_squared_violation(trial))
            run.advance(trial)
            if stops_at_drift and scaling.has_drifted_besides_f(trial):
                break
        else:
            damping = max(10 * damping, 0.1 * hoped / norm / float(d.dot(d)))
    return values[-1]
