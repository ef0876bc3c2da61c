"""The record of a solve: its count of iterations, and its latest, recent and best iterates."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable

import numpy as np

from .._arrays import Mask, Vector, largest, peak, rescaled
from .._derivatives.verify import is_suspect
from .._problem.problem import Problem
from .._problem.sample import Sample
from .._status import Status, Stop
from .feasibility import ACCEPTABLE_VIOLATION
from .iterate import Iterate
from .stopping import Gains
from .subproblem import Step

VIOLATION_PRICE = 10.0  # for being the best, a violation counts this many times its effect on f
FAR_OUT = 1e18  # in first lengths; a feasible point this far out means an unbounded problem
APPROACH = 1e-6  # a smaller change in a linear row, as a share of its terms, runs along its limit
FAR_DOWN = 1e36  # or an f that has fallen by this many times its first size
LEVELLED = 1e-3  # the share of its fall by which f still changes with x, if it has a floor
LONG_STEP = 1e-6  # over a shorter step, values cannot contradict derivatives
REMEMBERED_ENTRIES = 300_000  # of the recent iterates' Jacobians
MOST_RECENT = 60
AT_A_ROOT = 1e-10  # a step, in lengths
AT_A_SINGULAR_ROOT, ROOT_STEPS = 1e-5, 4  # so many steps together; J'J loses much shorter ones
ALL_OF_THE_COST = 3.0  # times the gain of a step


class History:
    start: Iterate  # where the steps began; set by the first `note`

    def __init__(
        self,
        problem: Problem,
        maxiter: float,
        tolerance: float,
        report: Callable[[int, Iterate], None] | None = None,
        xtol: float = 0.0,
    ) -> None:
        self._problem = problem
        self._maxiter = maxiter
        self._xtol = xtol
        self._report = report
        self._feasible = max(tolerance, ACCEPTABLE_VIOLATION)  # such points compete on f
        self.nit = 0
        self.earlier_first_f: float | None = None  # of an unfinished solve that this one continues
        self.has_stalled = False  # whether the fast steps ever have
        self.latest: Iterate | None = None
        self.long_step: tuple[Sample, Sample] | None = None  # the last one
        self.recent: deque[Sample] = deque()  # the points from which the last steps began
        self.gains = Gains(problem)
        self._contenders: list[Iterate] = []  # they are compared only when it matters

    def note(self, iterate: Iterate) -> Iterate:
        """Make this the latest iterate, without counting an iteration."""
        is_first = self.latest is None
        self.latest = iterate
        if is_first:
            self.start = iterate
            entries = 1 + iterate.sample.jacobian.size
            self.recent = deque(maxlen=min(MOST_RECENT, 1 + REMEMBERED_ENTRIES // entries))
            self._contenders.append(iterate)
            if self._report is not None:
                self._report(0, iterate)
        return iterate

    def check_limit(self) -> None:
        if self.nit + 1 > self._maxiter:
            raise Stop(Status.ITERATION_LIMIT)

    def advance(self, before: Iterate, iterate: Iterate, length: float = np.inf) -> Iterate:
        """End an iteration, if the limit allows one. `length` is that of its step."""
        self.check_limit()
        self.latest = iterate
        self.nit += 1
        self._problem.known = None
        if length > LONG_STEP:
            self.long_step = before.point.sample, iterate.point.sample
        self.recent.append(before.point.sample)
        self._contenders.append(iterate)
        if len(self._contenders) > len(self.recent) + 1:
            self.best()
        if length >= self._xtol:
            self.gains.note(iterate, self.fall(iterate.point.sample))
        if self._report is not None:
            self._report(self.nit, iterate)
        return iterate

    def first_f(self) -> float:
        if self.earlier_first_f is not None:
            return self.earlier_first_f
        return self.start.point.sample.values.item(0)

    def fall(self, sample: Sample) -> float:
        """Of f since the start, up to 1. It gives a size to an f that ends at zero."""
        return min(max(self.first_f() - sample.values.item(0), 0.0), 1.0)

    def best(self) -> Iterate:
        self._contenders = [min(reversed(self._contenders), key=self._rank)]
        return self._contenders[0]

    def best_below(self, f: float) -> Iterate | None:
        """The best iterate, if it is nearly feasible and lower than f."""
        lower = [own for own in self._contenders if own.point.sample.values.item(0) < f]
        ranked = [(*self._rank(own), k) for k, own in enumerate(lower)]
        violation, value, k = min(ranked, default=(np.inf, np.inf, 0))
        return lower[k] if violation <= self._feasible and value < f else None

    def has_been_feasible(self) -> bool:
        return self._rank(self.best())[0] <= self._feasible

    def has_left_the_constraints(self) -> bool:
        """Whether an earlier iterate met them, and the latest does not."""
        if self.latest is None:
            return False
        return self.has_been_feasible() and self._rank(self.latest)[0] > self._feasible

    def gives_cause_for_doubt(self) -> bool:
        """Of given derivatives: the steps have stalled, or values and slopes have disagreed."""
        return self.has_stalled or (self.long_step is not None and is_suspect(*self.long_step))

    def has_reached_a_root(self, step: Step) -> bool:
        """Whether the last steps were negligible, and the next would take up a fit's whole cost.

        Where the Jacobian is singular at a root, the steps only ever shrink in proportion.
        """
        sample = step.origin.sample
        if not 0 <= sample.values.item(0) <= ALL_OF_THE_COST * step.gain():
            return False
        extents, last = self.start.frame.sizes.extents(sample.x), list(self.recent)[-ROOT_STEPS:]
        move = largest(step.move() / extents)
        travel = largest((sample.x - last[0].x) / extents) if len(last) == ROOT_STEPS else np.inf
        return move <= AT_A_ROOT or travel + move <= AT_A_SINGULAR_ROOT

    def has_run_away(self) -> bool:
        """Whether f has fallen, and x or f is absurdly far out where no linear limit lies."""
        assert self.latest is not None
        first, sample, problem = self.start.point, self.latest.point.sample, self._problem
        first_f = first.sample.values.item(0)
        fall = first_f - sample.values.item(0)
        if not fall > 0 or problem.outer is not None:  # a sum of squares is never unbounded
            return False
        if not abs(sample.jacobian).dot(abs(sample.x))[0] > LEVELLED * fall:  # as exp(-x) does
            return False
        travel = sample.x - first.sample.x
        distance = largest(
            travel * _is_open(problem, sample, travel) / np.maximum(first.frame.unit, 1.0)
        )
        # On the tail of a bell curve, f and its gradient are both absurdly small; hence the 1.
        is_deep = fall > FAR_DOWN * max(first.frame.objective, abs(first_f), 1.0)
        return distance > (0.0 if is_deep else FAR_OUT)

    def _rank(self, iterate: Iterate) -> tuple[float, float]:
        """Lower is better: first by violation, then by f."""
        point = iterate.point
        f = point.sample.values.item(0)
        if not point.violation:
            return self._feasible, f
        broken = np.maximum(point.overshoot, 0.0)
        violation = max(peak(broken * point.frame.row_size), self._feasible)
        # Where multipliers are huge, even a slight violation buys a much lower f.
        bought = float(abs(iterate.multipliers).dot(broken)) * point.frame.objective
        return violation, f + VIOLATION_PRICE * bought


def _is_open(problem: Problem, sample: Sample, travel: Vector) -> Mask:
    """The variables whose travel brings no bound or linear constraint nearer to a finite limit."""
    limits, n = problem.limits, problem.n
    is_open = np.isinf(np.where(travel > 0, problem.upper, problem.lower))
    (linear,) = problem.limits.is_linear[n:].nonzero()
    if not len(linear):
        return is_open
    terms = rescaled(sample.jacobian[1 + linear], None, travel)
    change, ones = terms.dot(np.ones(n)), np.ones(n)
    has_limit = np.isfinite(
        np.where(change > 0, limits.upper[n + linear], limits.lower[n + linear])
    )
    is_nearer = has_limit & (abs(change) > APPROACH * abs(terms).dot(ones))
    towards = rescaled(terms, np.sign(change) * is_nearer, ones)
    return is_open & (np.ones(len(linear)) @ (abs(towards) + towards) == 0)
