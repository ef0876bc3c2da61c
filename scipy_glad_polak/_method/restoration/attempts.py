"""When F makes no headway at an infeasible point: find a better one, or say why there is none."""

from __future__ import annotations

from functools import cached_property
from typing import NoReturn

import numpy as np

from ..._arrays import EPS, Mask, Vector, irregular, largest
from ..._derivatives.interior import off_the_bounds
from ..._linalg.linear_program import feasible_move
from ..._scaling.scaling import Point, scaling_at
from ..._status import Status, Stop
from ..iterate import FIRST_RADIUS, Iterate
from ..start import fresh_iterate, measured
from ..subproblem import qp_step
from ..verdict.judge import Judge
from .least_violation import SAME, reduce_violation, squared_violation

GOAL = 0.01  # of the squared violation
RESOLVED = 1e-5  # in the method's units; a QP can hardly reduce a smaller violation
NUDGES = (0.1, -1.0)  # in lengths


class Restoration:
    """Remembers its attempts: the constraints are infeasible only if two of them agree."""

    def __init__(self, judge: Judge) -> None:
        self._judge = judge
        self._oracle = judge.oracle
        self._history = judge.history
        self._count = 0
        self._saw_noise = False
        self._stuck: Iterate | None = None  # at a least violation

    def is_needed(self, iterate: Iterate) -> bool:
        """Whether no step within the box meets the linearised constraints."""
        if self._is_feasible(iterate):
            return False
        step = qp_step(self._oracle, iterate, self._oracle.algebra.identity())
        return step is None or step.is_relaxed

    def unless_unbounded(self, iterate: Iterate) -> Iterate:
        """Only a feasible point is evidence of an unbounded problem, so go and find one."""
        while self._history.has_run_away(self._oracle.problem):
            if self._is_feasible(iterate):
                raise Stop(Status.UNBOUNDED)
            iterate = self._history.note(self(iterate))
        return iterate

    def __call__(self, iterate: Iterate) -> Iterate:
        """An iterate with a tenth of the violation, or a feasible one that was seen earlier."""
        history = self._history
        assert history.first is not None
        self._count += 1
        if self._linear_solution is None and not history.has_been_feasible():
            self._give_up(least := self._in_user_units(iterate), least)
        iterate, has_succeeded = self._attempt(iterate)
        if not has_succeeded and history.has_been_feasible() and self._is_feasible(history.best()):
            iterate = history.best()
        elif not has_succeeded:
            iterate = self._in_user_units(iterate)
            if self._stuck is not None:
                self._give_up(self._stuck, iterate)
            # The objective may have led into a trap, so start again with feasibility first.
            self._stuck = iterate
            self._count += 2
            start = history.first.point
            x = self._linear_solution
            if x is not None and self._is_linear.all():
                start = self._moved(start, x - start.sample.x) or start
            # In these sizes f has no say.
            sample = measured(self._oracle.jacobians, start.sample, far=EPS)[0]
            iterate, has_succeeded = self._attempt(iterate.at(sample))
            if not has_succeeded:
                self._give_up(self._stuck, self._in_user_units(iterate))
        # A higher c at each restart keeps F from leading back into the same trap.
        c = self._oracle.options.initial_constr_penalty * 10.0 ** min(1 + self._count, 8)
        return fresh_iterate(self._oracle, self._judge.model, iterate.sample, c)

    def _attempt(self, iterate: Iterate) -> tuple[Iterate, bool]:
        self._saw_noise |= self._oracle.jacobians.sizes.is_noisy
        oracle = self._oracle
        sample = iterate.sample
        iterate = iterate.at(sample, scaling_at(oracle.jacobians, sample))._replace(
            radius=FIRST_RADIUS
        )
        goal = GOAL**self._count * squared_violation(iterate.point)
        iterate = reduce_violation(oracle, self._history, iterate, goal)
        # A stationary violation may be a maximum, a saddle or a plateau; a nudge leaves all three.
        for seed, size in enumerate(NUDGES):
            point = iterate.point
            value = squared_violation(iterate.point)
            if value <= goal or self._is_feasible(iterate) or self._history.has_been_feasible():
                break
            x = point.sample.x
            unit = point.scaling.unit
            move = size * oracle.jacobians.extents(x) * irregular(len(x), seed)
            move = off_the_bounds(oracle.problem, x, move, NUDGES[0] * unit)
            if nudged := self._moved(point, move):
                again = reduce_violation(oracle, self._history, iterate.at(nudged.sample), goal)
                iterate = again if squared_violation(again.point) < SAME * value else iterate
        return iterate, squared_violation(iterate.point) <= goal or self._is_feasible(iterate)

    def _moved(self, point: Point, move: Vector) -> Point | None:
        return self._oracle.differentiate(
            self._oracle.evaluate(point, point.x + move / point.scaling.unit)
        )

    def _is_feasible(self, iterate: Iterate) -> bool:
        return self._judge.evidence(iterate).is_feasible(False)

    @cached_property
    def _is_linear(self) -> Mask:
        is_linear = np.ones(self._oracle.rows.value_count, bool)
        for _, block in self._oracle.problem.curved:
            is_linear[block] = False
        return is_linear[self._oracle.rows.source]

    @cached_property
    def _linear_solution(self) -> Vector | None:
        """A point that meets the constraints known to be linear, if a linear program finds one."""
        assert self._history.first is not None
        point = self._history.first.point
        rows = self._oracle.rows
        is_linear = self._is_linear
        if not is_linear[: rows.general].any():
            return point.sample.x
        move = feasible_move(
            point.jacobian[is_linear],
            point.rows[is_linear],
            rows.is_inequality[is_linear],
            self._oracle.problem.maxtime - self._oracle.problem.elapsed(),
        )
        return None if move is None else point.sample.x + move * point.scaling.unit

    def _in_user_units(self, iterate: Iterate) -> Iterate:
        """Users compare violations in their own units, so the point returned is least in those."""
        point = iterate.point
        general = self._oracle.rows.general
        size = largest((point.scaling.row_size * (point.excess > 0))[:general]) or 1.0
        alike = scaling_at(self._oracle.jacobians, point.sample, 0.0, np.full(general, size))
        return iterate.at(
            reduce_violation(
                self._oracle, self._history, iterate.at(point.sample, alike), 0.0
            ).sample
        )

    def _give_up(self, first: Iterate, second: Iterate) -> NoReturn:
        """End the solve. Two attempts show a least violation only if they agree."""
        rows = self._oracle.rows
        violations = [
            np.linalg.norm(rows.violations(rows.of(it.sample.values))) for it in (first, second)
        ]
        self._history.note(first if violations[0] <= violations[1] else second)
        # The attempts resolve neither a tiny violation nor noisy slopes. A linear program is sure.
        is_resolved = first.point.violation > RESOLVED and not self._saw_noise
        is_clear = is_resolved or self._linear_solution is None
        is_refuted = self._history.has_been_feasible() and self._is_feasible(self._history.best())
        is_refuted |= self._linear_solution is not None and bool(self._is_linear.all())
        if is_clear and not is_refuted and min(violations) >= SAME * max(violations):
            raise Stop(Status.INFEASIBLE)
        raise Stop(Status.STALLED, "No feasible point was found, though there may be one. ")
