"""When F makes no headway at an infeasible point: find a better one, or say why there is none."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NoReturn

import numpy as np

from ..._arrays import EPS, Vector, irregular, largest
from ..._derivatives.hessian_model import HessianModel
from ..._derivatives.interior import off_the_bounds
from ..._derivatives.vicinity import Vicinity
from ..._linalg.linear_program import feasible_move
from ..._linalg.sides import Sides
from ..._scaling.frame import frame_at
from ..._scaling.point import Point
from ..._status import Status, Stop
from ..feasibility import is_feasible
from ..history import History
from ..iterate import FIRST_RADIUS, Iterate
from ..measurement.scales import Measured, measure
from ..oracle import Oracle
from ..start import fresh_iterate
from ..subproblem import qp_step
from .least_violation import reduce_violation, squared_violation

GOAL = 0.01  # of the squared violation; each attempt asks for this share of what the last did
SAME_VIOLATION = 0.99  # two within this ratio are the same
RESOLVED = 1e-5  # in the method's units; a QP can hardly reduce a smaller violation
FAR = 0.1  # a violation
NUDGES = (0.1, -1.0)  # in lengths
CRAMPED = 0.1  # in units; a variable that is nearer to its bound is nudged inwards
PENALTY_GROWTH, MOST_PENALTY_GROWTH = 10.0, 1e8  # from one attempt to the next, and in all
UNDECIDED = "No feasible point was found, though there may be one. "


class Restoration:
    """Remembers its attempts: the constraints are infeasible only if two of them agree."""

    def __init__(self, oracle: Oracle, model: HessianModel, history: History) -> None:
        self._oracle = oracle
        self._model = model
        self._history = history
        self._count = 0
        self._saw_noise = False
        self._stuck: Iterate | None = None  # at a least violation

    def is_feasible(self, iterate: Iterate) -> bool:
        start = self._history.start.sample.x
        return is_feasible(iterate.point, start, self._oracle.tolerance, is_strict=False)

    def is_needed(self, iterate: Iterate, has_stalled_before: bool = False) -> bool:
        """Whether the steps keep stalling far from the rows, or none in the box meets them."""
        if self.is_feasible(iterate):
            return False
        if iterate.point.violation > FAR and has_stalled_before:
            return True
        step = qp_step(self._oracle, iterate, self._oracle.algebra.identity())
        return step is None or step.is_relaxed

    def unless_unbounded(self, iterate: Iterate) -> Iterate:
        """Only a feasible point is evidence of an unbounded problem, so go and find one."""
        while self._history.has_run_away():
            if self.is_feasible(iterate):
                raise Stop(Status.UNBOUNDED)
            iterate = self._history.note(self(iterate))
        return iterate

    def __call__(self, iterate: Iterate) -> Iterate:
        """An iterate with a tenth of the violation, or a feasible one that was seen earlier."""
        self._count += 1
        if self._linear_solution is None and not self._history.has_been_feasible():
            self._give_up(iterate, iterate)
        iterate, has_succeeded = self._attempt(iterate)
        if not has_succeeded:
            iterate = (
                self._history.best() if self._knows_a_feasible_point() else self._again(iterate)
            )
        # A higher c at each restart keeps F from leading back into the same trap.
        growth = min(PENALTY_GROWTH ** (1 + self._count), MOST_PENALTY_GROWTH)
        c = self._oracle.options.initial_constr_penalty * growth
        return fresh_iterate(
            self._oracle, self._model, Measured(iterate.sample, iterate.frame.sizes), c
        )

    def _again(self, stuck: Iterate) -> Iterate:
        """The objective may have led into a trap, so start again with feasibility first."""
        if self._stuck is not None:
            self._give_up(self._stuck, stuck)
        self._stuck = stuck
        self._count += 2
        oracle, start = self._oracle, self._history.start.point
        if self._linear_solution is not None and oracle.problem.limits.is_linear.all():
            start = self._moved(start, self._linear_solution - start.sample.x) or start
        # With every broken constraint beyond reach, the scales come from the constraints alone.
        # They begin as guesses again, since the first attempt may have failed for its scales.
        near = Vicinity(oracle.jacobians, start.sample, start.frame.sizes.unmeasured())
        sample, sizes, _ = measure(near, reach=EPS)
        iterate, has_succeeded = self._attempt(stuck.at(sample, oracle.frame_at(sample, sizes)))
        if not has_succeeded:
            self._give_up(stuck, iterate)
        return iterate

    def _attempt(self, iterate: Iterate) -> tuple[Iterate, bool]:
        """Reduce the violation, and say whether that met the goal."""
        oracle, history, sizes = self._oracle, self._history, iterate.frame.sizes
        self._saw_noise = self._saw_noise or sizes.is_noisy
        iterate = iterate.at(iterate.sample, oracle.frame_at(iterate.sample, sizes))
        goal = GOAL**self._count * squared_violation(iterate.point)
        iterate = reduce_violation(oracle, history, iterate._replace(radius=FIRST_RADIUS), goal)
        # A stationary violation may be a maximum, a saddle or a plateau; a nudge leaves all three.
        for seed, size in enumerate(NUDGES):
            point, x = iterate.point, iterate.sample.x
            value = squared_violation(point)
            if value <= goal or self.is_feasible(iterate) or self._knows_a_feasible_point():
                break
            move = size * sizes.extents(x) * irregular(len(x), seed)
            nudged = self._moved(
                point, off_the_bounds(oracle.problem, x, move, CRAMPED * point.frame.unit)
            )
            if nudged is not None:
                again = reduce_violation(oracle, history, iterate.at(nudged.sample), goal)
                if squared_violation(again.point) < SAME_VIOLATION * value:
                    iterate = again
        return iterate, squared_violation(iterate.point) <= goal or self.is_feasible(iterate)

    def _moved(self, point: Point, move: Vector) -> Point | None:
        trial = self._oracle.evaluate(point, point.x + move / point.frame.unit)
        return self._oracle.differentiate(trial, point)

    def _knows_a_feasible_point(self) -> bool:
        return self._history.has_been_feasible() and self.is_feasible(self._history.best())

    @cached_property
    def _linear_solution(self) -> Vector | None:
        """A point that meets the constraints known to be linear, if a linear program finds one."""
        problem, point = self._oracle.problem, self._history.start.point
        sides = Sides(problem.limits)
        is_linear = problem.limits.is_linear[sides.source]
        if not is_linear[: sides.general].any():
            return point.sample.x
        move = feasible_move(
            sides.jacobian(point.jacobian)[is_linear],
            sides.values(point.below, point.above)[is_linear],
            sides.least_multiplier[is_linear] == 0,
            problem.maxtime - problem.elapsed(),
        )
        return None if move is None else point.sample.x + move * point.frame.unit

    def _in_user_units(self, iterate: Iterate) -> Iterate:
        """Users compare violations in their own units, so the point returned is least in those."""
        point = iterate.point
        size = largest(point.frame.row_size[point.overshoot > 0]) or 1.0
        return iterate.at(self._least(iterate, np.full(self._oracle.limits.m, size)).sample)

    def _least(self, iterate: Iterate, row_sizes: Vector) -> Iterate:
        """The least violation close by, with the constraints in these units."""
        frame = frame_at(self._oracle.limits, iterate.sample, iterate.frame.sizes, 0.0, row_sizes)
        return reduce_violation(self._oracle, self._history, iterate.at(iterate.sample, frame), 0.0)

    def _give_up(self, first: Iterate, second: Iterate) -> NoReturn:
        """End the solve. Two attempts show a least violation only if they agree."""
        problem = self._oracle.problem
        # They are compared in the method's units, since pascals would hide kilograms.
        row_sizes = first.frame.row_size[problem.n :]
        attempts = [self._least(own, row_sizes) for own in (first, second)]
        violations = [math.sqrt(squared_violation(own.point)) for own in attempts]
        first = attempts[int(np.argmin(violations))]
        self._history.note(self._in_user_units(first))
        if self._knows_a_feasible_point():
            raise Stop(Status.STALLED)
        if min(violations) < SAME_VIOLATION * max(violations):
            raise Stop(Status.STALLED, UNDECIDED)
        if self._linear_solution is None:
            raise Stop(Status.INFEASIBLE)
        # The attempts resolve neither a tiny violation nor noisy slopes. A linear program is sure.
        if first.point.violation <= RESOLVED or self._saw_noise or problem.limits.is_linear.all():
            raise Stop(Status.STALLED, UNDECIDED)
        raise Stop(Status.INFEASIBLE)
