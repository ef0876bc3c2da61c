"""The record of a solve: its count of iterations, and its latest and best iterates."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._arrays import Vector, largest, peak
from .._problem.sample import Sample
from .._status import Status, Stop
from .iterate import Iterate

NEARLY_FEASIBLE = 1e-6  # points this close to feasible compete on f for being the best
DEAR = 10.0  # times its multiplier: what a violation costs in that competition
FAR = 1e18  # in first units; a feasible point this far out means an unbounded problem
LONG_STEP = 1e-6  # over a shorter step, values cannot contradict derivatives
REMEMBERED_ENTRIES = 10_000  # of earlier iterates, which are compared only when it matters


class Journal:
    def __init__(
        self, maxiter: float, tolerance: float, report: Callable[[int, Iterate], None] | None
    ) -> None:
        self._maxiter, self._report = maxiter, report
        self._feasible = max(tolerance, NEARLY_FEASIBLE)
        self.nit = 0
        self.first: Iterate | None = None
        self.latest: Iterate | None = None
        self.long_step: tuple[Sample, Sample] | None = None  # the last one
        self.path: list[Vector] = []  # the last iterates' x
        self._contenders: list[Iterate] = []

    def note(self, iterate: Iterate) -> Iterate:
        """Make this the latest iterate, without counting an iteration."""
        if self.first is None:
            self.first, self.path = iterate, [iterate.sample.x]
            self._contenders.append(iterate)
            if self._report is not None:
                self._report(0, iterate)
        self.latest = iterate
        return iterate

    def check_limit(self) -> None:
        if self.nit + 1 > self._maxiter:
            raise Stop(Status.ITERATION_LIMIT)

    def record(self, before: Iterate, iterate: Iterate) -> None:
        """End an iteration."""
        self.latest, self.nit, point = iterate, self.nit + 1, iterate.point
        if largest(point.x - before.point.x) > LONG_STEP:
            self.long_step = before.sample, point.sample
        self.path.append(point.sample.x)
        self._contenders.append(iterate)
        if len(self.path) * len(point.x) > REMEMBERED_ENTRIES:
            del self.path[0]
        if len(self._contenders) * len(point.x) * (1 + len(point.rows)) > REMEMBERED_ENTRIES:
            self.best()
        if self._report is not None:
            self._report(self.nit, iterate)

    def advance(self, before: Iterate, iterate: Iterate) -> Iterate:
        """Count a move that the search did not make, if the limit allows one."""
        self.check_limit()
        self.record(before, iterate)
        return iterate

    def best(self) -> Iterate:
        self._contenders = [min(reversed(self._contenders), key=self._rank)]
        return self._contenders[0]

    def has_been_feasible(self) -> bool:
        return self._rank(self.best())[0] <= self._feasible

    def has_run_away(self) -> bool:
        """Whether f has fallen, and x or f is now absurdly far from its start."""
        assert self.first is not None and self.latest is not None
        first, sample = self.first.point, self.latest.sample
        first_f = first.sample.values.item(0)
        fall = first_f - sample.values.item(0)
        if fall > 0 and largest(sample.x) > FAR:
            return largest(sample.x / np.maximum(first.scaling.unit, 1.0)) > FAR
        # On the tail of a bell curve, f and its gradient are both absurdly small; hence the 1.
        return fall > FAR**2 * max(first.scaling.objective, abs(first_f), 1.0)

    def _rank(self, iterate: Iterate) -> tuple[float, float]:
        """Lower is better: first by violation, then by f."""
        point = iterate.point
        violation = max(peak(point.excess * point.scaling.row_size), self._feasible)
        if point.violation > 1e3 * violation:  # small only because of the user's units
            violation *= 1 + point.violation
        # Where multipliers are huge, even a slight violation buys a much lower f.
        bought = DEAR * float(abs(iterate.multipliers).dot(point.excess)) * point.scaling.objective
        return violation, point.sample.values.item(0) + bought
