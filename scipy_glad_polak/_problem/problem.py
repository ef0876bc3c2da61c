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
from .._arrays import EPS, MOST_DENSE_ENTRIES, Indices, Vector, largest, peak, refuse_if_too_large
from .._status import Status, Stop
from .batch import Workers
from .rows import Rows
from .safe_start import safe_start
from .sample import Sample

MOST_NAMED = 10  # in one message
ROUNDING = 8 * EPS  # bounds that differ by no more than this share fix their variable


class Problem:
    """Calls the user's functions in SLSQP's order and within the limits.

    `values` is (f, the constraints in the user's order, the free variables); `blocks` pairs each
    function with its slice of that vector. Fixed variables are hidden.
    """

    on_leaving: Callable[[], None] | None = None  # a checkpoint's last calls, after `leave_at`'s

    def __init__(
        self,
        objective: Objective,
        x0: Any,
        bounds: Any,
        constraints: Any,
        options: Options,
        safe_x0: Vector | None = None,
    ) -> None:
        """`safe_x0` is the user's own start, where `x0` is a further one of `starts`."""
        # The method silences NumPy's warnings, which are a context variable. The user's code is
        # called through this, so that it runs under the user's own settings.
        self.as_user = contextvars.copy_context().run
        self._started = time.perf_counter()
        self.maxtime, self._maxfev = options.maxtime, options.maxfev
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
        self.constraints = read_constraints(constraints, len(start))
        self._refuse_dense_differences()  # with one row for each constraint, before any call
        for function in (objective, *self.constraints):
            function.points = self.points
        if safe_x0 is not None:
            self.full_x0 = safe_start(self.full_x0, safe_x0, self.constraints, self.points)
        self.points.force(self.full_x0.tobytes())
        first_f = objective.value(self.full_x0)
        for constraint in self.constraints:
            constraint.measure(self.full_x0)
        self._refuse_dense_differences()
        x = self.full_x0[self.free]
        self.first = Sample(
            x, np.concatenate([[first_f], *(c.first_value for c in self.constraints), x])
        )
        self._latest: Vector | None = x  # where f was last called
        self._last_sample = self.first

        self.blocks: list[tuple[Function, slice]] = []
        end = 0
        for function in (objective, *self.constraints):
            self.blocks.append((function, slice(end, end := end + function.size)))
        self.variables = slice(end, end + self.n)
        self.curved = [(f, block) for f, block in self.blocks if f.matrix is None and f.size]
        lower, upper = self._limits_with(self.lower, self.upper)
        self.rows = Rows(lower, upper, self.n)
        # What a result keeps for its report. Stored results hold it, so only add to it.
        self.statement = {
            "lower": lower,
            "upper": upper,
            "free": self.free,
            "constraint_names": [c.given_name for c in self.constraints],
            "variable_names": self.variable_names,
            "tolerance": options.tolerance,
        }
        self.kept = self._kept_rows()
        self.guards: list[tuple[Function, slice]] = []  # the functions of the kept rows
        self._others = self.blocks[1:]
        if len(self.kept):
            is_kept = np.bincount(self.rows.source[self.kept], minlength=end) > 0
            self.guards = [pair for pair in self._others if is_kept[pair[1]].any()]
            self._others = [pair for pair in self._others if not is_kept[pair[1]].any()]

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

    def rows_with(self, lower: Vector, upper: Vector) -> Rows:
        """The rows of the constraints and of these bounds."""
        return Rows(*self._limits_with(lower, upper), self.n)

    def _limits_with(self, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
        return (
            np.concatenate([[-np.inf], *[c.lower for c in self.constraints], lower]),
            np.concatenate([[np.inf], *[c.upper for c in self.constraints], upper]),
        )

    def entries_of(self, rows: Indices) -> list[tuple[int, int]]:
        """The user's (constraint, entry) pairs, sorted; the bounds are the last constraint."""
        if not len(rows):
            return []
        starts = [block.start for _, block in self.blocks[1:]] + [self.variables.start]
        pairs = []
        for source in np.unique(self.rows.source[rows]).tolist():
            index = bisect_right(starts, source) - 1
            entry = source - starts[index]
            pairs.append(
                (index, int(self.free[entry]) if index == len(self.constraints) else entry)
            )
        return pairs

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
            return self.rows.source[:0]
        flags: list[Any] = [
            [False],
            *(c.keep_feasible for c in self.constraints),
            np.zeros(self.n, bool),
        ]
        asked = np.concatenate(flags)[self.rows.source] & self.rows.is_inequality
        holds = self.rows.of(self.first.values) <= 0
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

    def evaluate(self, x: Vector) -> Sample:
        """The values at x, moved inside the bounds; NaN where no call is allowed."""
        if self.has_bounds:
            x = np.minimum(np.maximum(x, self.lower), self.upper)
        last = self._last_sample
        if last.x is self._latest and x.tobytes() == last.x.tobytes():  # two probes may coincide
            return last
        values = np.empty(self.variables.stop)
        values.fill(math.nan)
        if math.isfinite(largest(x)):
            self.spend(1)
            values[self.variables] = x
            self.as_user(self._fill, values, x)
        self._last_sample = Sample(x, values)
        return self._last_sample

    def _fill(self, values: Vector, x: Vector) -> None:
        full = self.expand(x)
        if self.guards:
            _call(self.guards, full, values)
            if not peak(self.rows.of(values)[self.kept]) <= 0:
                return
        values[0], self._latest = self.objective.value(full), x
        _call(self._others, full, values)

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
