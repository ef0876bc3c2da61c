"""The user's functions as one vector of values, in the user's units."""

from __future__ import annotations

import contextvars
import math
import time
from bisect import bisect_right
from collections.abc import Callable
from typing import Any

import numpy as np

from .._arguments.constraints import read_constraints
from .._arguments.functions import Function, Objective
from .._arguments.names import read_variable_names, say_entry, say_list, say_variable
from .._arguments.options import Options
from .._arguments.points import Points
from .._arguments.variables import read_bounds, read_x0
from .._arguments.warn import warn_user
from .._arrays import EPS, MOST_DENSE_ENTRIES, Indices, Vector, is_finite, refuse_if_too_large
from .._status import Status, Stop
from .batch import Workers
from .known import Known
from .limits import Limits
from .safe_start import safe_start
from .sample import Outer, Sample

MOST_NAMED = 10  # in one message
ROUNDING = 8 * EPS  # bounds that differ by no more than this share fix their variable


class Problem:
    """Calls the user's functions in SLSQP's order and within the limits.

    `blocks` pairs each function with its slice of a sample's values. Fixed variables are hidden.
    """

    on_leaving: Callable[[], None] | None = None  # a checkpoint's last calls, after `leave_at`'s
    known: Known | None = None  # in a restart, until its first iteration

    def __init__(
        self,
        objective: Objective,
        x0: Any,
        bounds: Any,
        constraints: Any,
        options: Options,
        safe_x0: Vector | None = None,
        outer: Callable[[Vector], Outer] | None = None,
    ) -> None:
        """`safe_x0` is the user's own start, where `x0` is a further one of `starts`.

        With `outer`, the objective returns residuals r, and f is outer(r).
        """
        # The method silences NumPy's warnings, which are a context variable. The user's code is
        # called through this, so that it runs under the user's own settings.
        self.as_user = contextvars.copy_context().run
        self._started = time.perf_counter()
        self.maxtime, self._maxfev = options.maxtime, options.maxfev
        # A fit's `maxfev` limits only the start and the points that are tried, as in SciPy.
        self._most_trials = math.inf
        if outer is not None:
            self._most_trials, self._maxfev = options.maxfev, math.inf
        self.trials = 1
        self._has_limits = min(self.maxtime, self._maxfev) < math.inf
        self.points = Points(options.maxpoints)
        self.workers = Workers(options.workers, self.points)

        start = read_x0(x0)
        self.has_bounds = bounds is not None
        self.variable_names = names = options.variable_names
        if names is not None:
            self.variable_names = read_variable_names(names, len(start))
        lower, upper = read_bounds(bounds, len(start), self.variable_names)
        self.full_x0 = np.minimum(np.maximum(start, lower), upper)
        self.free = (upper - lower > ROUNDING * abs(self.full_x0)).nonzero()[0]
        self.n = len(self.free)
        self.has_fixed = self.n < len(start)
        self.lower, self.upper = lower[self.free], upper[self.free]

        self.objective = objective
        self.outer = outer
        self.constraints = read_constraints(constraints, len(start))
        self._refuse_dense_differences()  # with one row for each constraint, before any call
        for function in (objective, *self.constraints):
            function.points = self.points
        if safe_x0 is not None:
            self.full_x0 = safe_start(self.full_x0, safe_x0, self.constraints, self.points)
        self.points.force(self.full_x0.tobytes())
        objective.measure(self.full_x0)
        for constraint in self.constraints:
            constraint.measure(self.full_x0)
        self._refuse_dense_differences()
        self._lay_out()
        values = np.empty(self.value_count)
        for function, block in self.blocks:
            values[block] = function.first_value
        self.start_with(values)

        # What a result keeps for its report. Stored results hold it, so only add to it.
        lower, upper, n = self.limits.lower, self.limits.upper, self.n
        self.statement = {
            "lower": np.concatenate(((-np.inf,), lower[n:], lower[:n])),
            "upper": np.concatenate(((np.inf,), upper[n:], upper[:n])),
            "free": self.free,
            "constraint_names": [c.given_name for c in self.constraints],
            "variable_names": self.variable_names,
            "tolerance": options.tolerance,
        }
        self.kept = self._kept_rows()
        self.guards: list[tuple[Function, slice]] = []  # the functions of the kept rows
        self._others = self.blocks[1:]
        if len(self.kept):
            is_kept = np.bincount(self.kept - n + 1, minlength=self.value_count) > 0
            self.guards = [pair for pair in self._others if is_kept[pair[1]].any()]
            self._others = [pair for pair in self._others if not is_kept[pair[1]].any()]

    def start_with(self, values: Vector) -> None:
        self.first = self._last_sample = self._sample(self.full_x0[self.free], values)
        self._latest: Vector | None = self.first.x  # where f was last called

    def _lay_out(self) -> None:
        """Give each function its place among the values, and each row its limits."""
        self.blocks: list[tuple[Function, slice]] = [(self.objective, slice(0, 1))]
        end = 1
        for constraint in self.constraints:
            self.blocks.append((constraint, slice(end, end + constraint.size)))
            end += constraint.size
        if self.outer is not None:
            self.blocks[0] = self.objective, slice(end, end + self.objective.size)
            end += self.objective.size
        self.value_count = end
        self.curved = [(f, block) for f, block in self.blocks if f.matrix is None and f.size]
        self.limits = self.limits_with(self.lower, self.upper)

    def _refuse_dense_differences(self) -> None:
        functions = [
            f
            for f in (self.objective, *self.constraints)
            if f.jac is None and f.matrix is None and f.sparsity is None
        ]
        rows = sum([f.size for f in functions])
        if rows * self.n > MOST_DENSE_ENTRIES:
            what = f"Differencing {max(functions, key=lambda f: f.size).fun_name}"
            if len(functions) > 1:
                what += f" and {len(functions) - 1} more"
            instead = "Pass a sparse `jac`, or `finite_diff_jac_sparsity`."
            refuse_if_too_large(rows, self.n, what, instead)

    def limits_with(self, lower: Vector, upper: Vector) -> Limits:
        """Those of the constraints, with these bounds."""
        are_linear = [np.full(c.size, c.matrix is not None) for c in self.constraints]
        return Limits(
            np.concatenate([lower, *[c.lower for c in self.constraints]]),
            np.concatenate([upper, *[c.upper for c in self.constraints]]),
            self.n,
            np.concatenate([np.ones(self.n, bool), *are_linear]),
        )

    def rows_of(self, block: slice) -> slice:
        """The rows of the constraint that has this place among the values."""
        return slice(self.n + block.start - 1, self.n + block.stop - 1)

    def entries_of(self, rows: Indices) -> list[tuple[int, int]]:
        """The user's (constraint, entry) pairs, sorted; the bounds are the last constraint."""
        if not len(rows):
            return []
        starts = [self.rows_of(block).start for _, block in self.blocks[1:]]
        pairs = set()
        for row in rows.tolist():
            if row < self.n:
                pairs.add((len(self.constraints), int(self.free[row])))
            else:
                index = bisect_right(starts, row) - 1
                pairs.add((index, row - starts[index]))
        return sorted(pairs)

    def say(self, pairs: list[tuple[int, int]]) -> str:
        """Such pairs in words."""
        phrases = []
        for index, entry in pairs[:MOST_NAMED]:
            if index == len(self.constraints):
                phrases.append(f"the bounds of {say_variable(self.variable_names, entry)}")
            else:
                constraint = self.constraints[index]
                phrases.append(say_entry(index, constraint.given_name, entry, constraint.size))
        return say_list(phrases, len(pairs))

    def _kept_rows(self) -> Indices:
        """The rows that must hold wherever f is called."""
        if not any(np.count_nonzero(c.keep_feasible) for c in self.constraints):
            return self.free[:0]
        flags = [np.zeros(self.n, bool), *(c.keep_feasible for c in self.constraints)]
        asked = np.concatenate(flags) & self.limits.is_inequality
        holds = self.limits.excess(self.first) == 0
        if (asked & ~holds).any():
            broken = self.say(self.entries_of((asked & ~holds).nonzero()[0]))
            warn_user(f"`keep_feasible` is ignored for {broken}, which `x0` already violates.")
        return (asked & holds).nonzero()[0]

    def expand(self, x: Vector) -> Vector:
        """The user's x, with the fixed variables put back."""
        if not self.has_fixed:
            return x
        full = self.full_x0.copy()
        full[self.free] = x
        return full

    def elapsed(self) -> float:
        return time.perf_counter() - self._started

    def restart_clock(self) -> None:
        """What was replayed from a checkpoint takes none of `maxtime`."""
        self._started = time.perf_counter()

    def check_time(self) -> None:
        if self._has_limits and self.elapsed() > self.maxtime:
            raise Stop(Status.TIME_LIMIT)

    def spend(self, calls: int) -> None:
        """Announce calls of f at new points, or stop. One call is kept back for `leave_at`."""
        if self._has_limits:
            if calls and self.objective.nfev + calls + 1 > self._maxfev:
                raise Stop(Status.EVALUATION_LIMIT)
            self.check_time()
        if calls:
            self._latest = None

    def try_out(self, x: Vector) -> Sample:
        """The values at a point that may become an iterate."""
        if self.trials >= self._most_trials:
            raise Stop(Status.EVALUATION_LIMIT)
        self.trials += 1
        return self.evaluate(x)

    def evaluate(self, x: Vector) -> Sample:
        """The values at x, moved inside the bounds; NaN where no call is allowed."""
        if self.has_bounds:
            x = np.minimum(np.maximum(x, self.lower), self.upper)
        last = self._last_sample
        if last.x is self._latest and x.tobytes() == last.x.tobytes():  # two probes may coincide
            return last
        values = np.empty(self.value_count)
        if self.known is not None and x.tobytes() in self.known["points"]:
            values[:] = self.known["points"][x.tobytes()]
        elif is_finite(x):
            self.spend(1)
            self.as_user(self._fill, values, x)
            if self.known is not None:
                self.known["points"][x.tobytes()] = values.copy()
        else:
            values.fill(math.nan)
        self._last_sample = self._sample(x, values)
        return self._last_sample

    def _fill(self, values: Vector, x: Vector) -> None:
        full = self.expand(x)
        if self.guards:
            values.fill(math.nan)
            _call(self.guards, full, values)
            if np.count_nonzero(self.limits.excess(Sample(x, values))[self.kept]):
                return
        values[self.blocks[0][1]] = self.objective.value(full)
        self._latest = x
        _call(self._others, full, values)

    def _sample(self, x: Vector, values: Vector) -> Sample:
        if self.outer is None:
            return Sample(x, values)
        outer = self.outer(values[self.blocks[0][1]])
        values[0] = outer.value
        return Sample(x, values, outer)

    def return_to(self, x: Vector) -> None:
        """Make x the point of the latest call of f. A shared simulation then holds x."""
        if x is not self._latest:
            self.spend(1)
            self.as_user(self.objective.value, self.expand(x))
            self._latest = x

    def leave_at(self, x: Vector) -> None:
        """End the solve with a call of f at x, for which the limits have kept room."""
        full = self.expand(x)
        # The constraints alone may have been differenced since f was last called.
        has_moved = full.tobytes() != self.points.last and self.objective.nfev + 1 <= self._maxfev
        if has_moved or x is not self._latest:
            self.points.force(full.tobytes())
            self.as_user(self.objective.value, full)
            self._latest = x
        if self.on_leaving is not None:
            self.as_user(self.on_leaving)


def _call(blocks: list[tuple[Function, slice]], x: Vector, values: Vector) -> None:
    for function, block in blocks:
        values[block] = function.value(x) if function.matrix is None else function.matrix.dot(x)
