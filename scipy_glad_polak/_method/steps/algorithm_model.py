"""The paper's Algorithm Model: one F, its exact gradient, the test t and Armijo's rule."""

from __future__ import annotations

import math

from ..._arrays import Vector, largest
from ..._derivatives.hessian_model import HessianModel
from ..halt import Halt, Why
from ..history import History
from ..iterate import Iterate
from ..measurement.curvature import measure_curvature
from ..oracle import Oracle
from ..penalty import exact_second_order
from ..subproblem import Step, qp_step
from .descent import make_descend, pass_test, within_bounds
from .search import ARMIJOS_RULE, Found, search
from .updates import learn_from

PAPERS_RHO = 1e-10  # so small that F is the paper's wherever Assumption 2 holds
DEAR = 2.0  # the factor by which one turn may raise the count of calls
MOST_IDLE = 3  # steps in a row that lower neither F nor the error


class MeasuredSteps:
    """One turn of them, in a fixed frame. Every point is a candidate, as its curvature is known.

    The turn ends when the KKT error has fallen to a `share` of the first, after `most_steps`, or
    when it has cost as much as all before it.
    """

    def __init__(
        self,
        oracle: Oracle,
        model: HessianModel,
        history: History,
        share: float = 0.0,
        most_steps: float = math.inf,
    ) -> None:
        self._oracle = oracle
        self._model = model
        self._history = history
        self._share = share
        self._last_nit = history.nit + most_steps
        self._last_call = DEAR * oracle.problem.points.count if share else math.inf
        self._errors: list[float] = []
        self._idle = 0

    def __call__(self, iterate: Iterate, step: Step | None = None) -> Halt:
        """Take the `step`, if there is one, and find the next."""
        oracle, history = self._oracle, self._history
        if step is not None:
            self._errors.append(step.error)
            if self._has_turn_ended(step):
                return Halt(Why.TURN_ENDED, iterate)
            if history.has_run_away() or history.gains.have_ended(oracle.gradient_cost):
                return Halt(Why.STAGNATION, iterate)
            history.check_limit()
            found = descend(oracle, iterate, step)
            if found.iterate is None:
                return Halt(Why.NO_DESCENT, iterate, step, is_hessian_true=True)
            moved = history.advance(iterate, found.iterate, found.length)
            iterate = learn_from(oracle, self._model, step, moved, found.length)
            self._idle = 0 if self._has_gained(step, found) else self._idle + 1
            if self._idle >= MOST_IDLE:
                return Halt(Why.NO_DESCENT, iterate)
        return self._measured_step(iterate)

    def _has_turn_ended(self, step: Step) -> bool:
        if step.error < self._share * self._errors[0] or self._history.nit >= self._last_nit:
            return True
        return len(self._errors) > 1 and self._oracle.problem.points.count > self._last_call

    def _measured_step(self, iterate: Iterate) -> Halt:
        oracle, model = self._oracle, self._model
        iterate = oracle.accurate(iterate)
        if not self._errors:
            iterate = iterate._replace(
                rho=max(PAPERS_RHO, oracle.row_error(iterate.point)), penalty=None
            )
        point = self._history.note(iterate).point
        hessian = point.frame.hessian(model.at(oracle.near(point), iterate.weights()))
        if model.is_learned or model.is_damped:
            correction = measure_curvature(oracle, iterate, hessian)
            correction.teach(model)
            hessian = correction.applied_to(hessian)
        step = qp_step(oracle, iterate, hessian)
        if step is None:
            return Halt(Why.NO_DESCENT, iterate)
        return Halt(Why.SMALL_GAIN, iterate.with_multipliers(step.estimate()), step, True)

    def _has_gained(self, step: Step, found: Found) -> bool:
        if step.size < self._oracle.options.xtol:
            return False
        return found.fell or step.error < min(self._errors[:-1], default=0.0) / 2


def descend(oracle: Oracle, iterate: Iterate, step: Step) -> Found:
    """Steps 1 to 3: along the QP's step if that descends, and else along -grad F."""

    def by_the_model(v: Vector, w: Vector) -> Vector:
        return step.hessian.dot(v)

    penalty = oracle.penalty_at(iterate)
    second_order = exact_second_order(
        oracle.hessians, iterate.point, penalty.multipliers, "forward"
    )
    # The model's terms cost no calls, so most doublings of c are made with them.
    merit = pass_test(penalty, pass_test(penalty, iterate.c, by_the_model).c, second_order)
    descent = make_descend(merit, step, second_order)
    if descent is not None:
        found = search(oracle, iterate, descent[0], step, descent[1], ARMIJOS_RULE)
        if found.iterate is not None:
            return found
    d = within_bounds(iterate.point, merit.gradient)
    steepest = step._replace(direction=d, size=largest(d), multipliers=penalty.multipliers)
    return search(oracle, iterate, merit, steepest, merit.gradient.dot(d), ARMIJOS_RULE)
