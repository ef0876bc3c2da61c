"""The record of a solve: its count of iterations, and its latest, recent and best iterates."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable

import numpy as np

from .._arrays import largest, peak
from .._problem.problem import Problem
from .._problem.sample import Sample
from .._status import Status, Stop
from .iterate import Iterate

NEARLY_FEASIBLE = 1e-6  # points this close to feasible compete on f for being the best
DEAR = 10.0  # in that competition, a violation counts this many times its effect on f
FAR = 1e18  # in first lengths; a feasible point this far out means an unbounded problem
LONG_STEP = 1e-6  # over a shorter step, values cannot contradict derivatives
REMEMBERED_ENTRIES = 300_000  # of the recent iterates' Jacobians
MOST_RECENT = 60


class History:
    def __init__(
        self, maxiter: float, tolerance: float, report: Callable[[int, Iterate], None] | None
    ) -> None:
        self._maxiter = maxiter
        self._report = report
        self._feasible = max(tolerance, NEARLY_FEASIBLE)
        self.nit, self.has_stalled = 0, False  # whether the fast steps ever have
        self.first: Iterate | None = None
        self.latest: Iterate | None = None
        self.long_step: tuple[Sample, Sample] | None = None  # the last one
        self.recent: deque[Sample] = deque()  # the points from which the last steps began
        self._contenders: list[Iterate] = []  # they are compared only when it matters

    def note(self, iterate: Iterate) -> Iterate:
        """Make this the latest iterate, without counting an iteration."""
        if self.first is None:
            self.first = iterate
            entries = 1 + iterate.sample.jacobian.size
            self.recent = deque(maxlen=min(MOST_RECENT, 1 + REMEMBERED_ENTRIES // entries))
            self._contenders.append(iterate)
            if self._report is not None:
                self._report(0, iterate)
        self.latest = iterate
        return iterate

    def check_limit(self) -> None:
        if self.nit + 1 > self._maxiter:
            raise Stop(Status.ITERATION_LIMIT)

    def advance(self, before: Iterate, iterate: Iterate) -> Iterate:
        """End an iteration, if the limit allows one."""
        self.check_limit()
        self.latest = iterate
        self.nit = self.nit + 1
        if largest(iterate.point.x - before.point.x) > LONG_STEP:
            self.long_step = before.sample, iterate.point.sample
        self.recent.append(before.sample)
        self._contenders.append(iterate)
        if len(self._contenders) > len(self.recent):
            self.best()
        if self._report is not None:
            self._report(self.nit, iterate)
        return iterate

    def best(self) -> Iterate:
        self._contenders = [min(reversed(self._contenders), key=self.rank)]
        return self._contenders[0]

    def has_been_feasible(self) -> bool:
        return self.rank(self.best())[0] <= self._feasible

    def has_run_away(self, problem: Problem) -> bool:
        """Whether f has fallen, and x or f is absurdly far out in a direction with no bound."""
        assert self.first is not None and self.latest is not None
        first = self.first.point
        sample = self.latest.sample
        first_f = first.sample.values.item(0)
        travel = sample.x - first.sample.x
        fall = first_f - sample.values.item(0)
        is_open = np.isinf(np.where(travel > 0, problem.upper, problem.lower))
        distance = largest(travel * is_open / np.maximum(first.scaling.unit, 1.0))
        # On the tail of a bell curve, f and its gradient are both absurdly small; hence the 1.
        is_deep = fall > FAR**2 * max(first.scaling.objective, abs(first_f), 1.0)
        return fall > 0 and distance > FAR * (not is_deep)

    def rank(self, iterate: Iterate) -> tuple[float, float]:
        """Lower is better: first by violation, then by f."""
        point = iterate.point
        violation = max(peak(point.excess * point.scaling.row_size), self._feasible)
        # Where multipliers are huge, even a slight violation buys a much lower f.
        bought = DEAR * float(abs(iterate.multipliers).dot(point.excess)) * point.scaling.objective
        return violation, point.sample.values.item(0) + bought
