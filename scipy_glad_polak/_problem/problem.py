"""The user's functions as one vector of values and one Jacobian, in the user's units."""

from __future__ import annotations

import contextvars
import math
import time
import warnings
from typing import Any

import numpy as np
from scipy.optimize import OptimizeWarning

from .._arguments.constraints import read_constraints
from .._arguments.functions import Function, Objective
from .._arguments.options import Options
from .._arguments.variables import read_bounds, read_x0
from .._arrays import Matrix, Vector, entries, peak
from .._status import Status, Stop
from .differences import Differences
from .rows import Rows
from .sample import Sample
from .stacking import DenseStack, SparseStack
from .storage import prefers_sparse


class Problem:
    """Owns every call of the user's functions, and hides the fixed variables.

    `values` is (f, the constraints in the user's order, the free variables); `blocks` pairs each
    function with its slice of that vector.
    """

    def __init__(
        self, objective: Objective, x0: Any, bounds: Any, constraints: Any, options: Options
    ) -> None:
        # The method silences NumPy's warnings, which are a context variable. The user's code is
        # called through this, so that it runs under the user's own settings.
        self.as_user = contextvars.copy_context().run
        self.started, self.maxtime, self.maxfev = (
            time.perf_counter(),
            options.maxtime,
            options.maxfev,
        )
        self._has_limits = min(self.maxtime, self.maxfev) < math.inf
        start = read_x0(x0)
        self.has_bounds = bounds is not None
        lower, upper = read_bounds(bounds, len(start))
        self.full_x0 = np.minimum(np.maximum(start, lower), upper)
        self.free = (lower < upper).nonzero()[0]
        self.n = len(self.free)
        self.has_fixed = self.n < len(start)
        self.x0, self.lower, self.upper = (
            self.full_x0[self.free],
            lower[self.free],
            upper[self.free],
        )

        # The size of each variable when its value is small; a guess, until `units` has looked.
        self.least_unit = np.minimum(1.0, self.upper - self.lower)

        self.objective = objective
        self.constraints = read_constraints(constraints, self.full_x0)
        self.blocks: list[tuple[Function, slice]] = []
        end = 0
        for function in (objective, *self.constraints):
            self.blocks.append((function, slice(end, end := end + function.size)))
        self.variables = slice(end, end + self.n)
        self.curved = [(f, block) for f, block in self.blocks if f.matrix is None and f.size]
        self._with_jac = [f for f, _ in self.curved if f.jac is not None]
        self.treat_as_rows(self.lower, self.upper)
        self._first_values = np.concatenate(
            [[math.nan], *(c.first_value for c in self.constraints), self.x0]
        )
        self.kept = self._kept_rows()
        self.is_sparse = prefers_sparse(self, options)
        linear = {f: self._free_columns(f.matrix) for f, _ in self.blocks if f.matrix is not None}
        # Gives the Jacobian of all values from those of the curved functions.
        self.stack = (SparseStack if self.is_sparse else DenseStack)(self.blocks, self.n, linear)
        self.differences = Differences(self, options)

    def treat_as_rows(self, lower: Vector, upper: Vector) -> None:
        """Make the rows from the constraints and from these bounds."""
        self.rows = Rows(
            np.concatenate([[-np.inf], *(c.lower for c in self.constraints), lower]),
            np.concatenate([[np.inf], *(c.upper for c in self.constraints), upper]),
            self.n,
        )

    def _kept_rows(self) -> Any:
        """The rows that must hold wherever f is called."""
        if not any(np.count_nonzero(c.keep_feasible) for c in self.constraints):
            return self.rows.source[:0]
        flags: list[Any] = [
            [False],
            *(c.keep_feasible for c in self.constraints),
            np.zeros(self.n, bool),
        ]
        asked = np.concatenate(flags)[self.rows.source] & self.rows.is_inequality
        holds = self.rows.of(self._first_values) <= 0
        if (asked & ~holds).any():
            message = "`x0` breaks rows that have `keep_feasible`; the flag is ignored for those."
            warnings.warn(message, OptimizeWarning, stacklevel=5)
        return (asked & holds).nonzero()[0]

    def _free_columns(self, matrix: Matrix) -> Matrix:
        return matrix[:, self.free] if self.has_fixed else matrix

    def expand(self, x: Vector) -> Vector:
        """The user's x, with the fixed variables put back."""
        if not self.has_fixed:
            return x
        full = self.full_x0.copy()
        full[self.free] = x
        return full

    def elapsed(self) -> float:
        return time.perf_counter() - self.started

    def afford(self, evaluations: int) -> None:
        """Stop the solve unless the limits allow this many more calls of f."""
        if self.objective.nfev + evaluations > self.maxfev:
            raise Stop(Status.EVALUATION_LIMIT)
        if self.elapsed() > self.maxtime:
            raise Stop(Status.TIME_LIMIT)

    def first_sample(self) -> Sample:
        values = self._first_values.copy()
        values[0] = self.as_user(self.objective.value, self.full_x0)
        return Sample(self.x0, values)

    def evaluate(self, x: Vector) -> Sample:
        """The values at x, moved inside the bounds. f is NaN where a kept row fails."""
        if self._has_limits:
            self.afford(1)
        if self.has_bounds:
            x = np.minimum(np.maximum(x, self.lower), self.upper)
        return Sample(x, self.as_user(self._values_at, x))

    def _values_at(self, x: Vector) -> Vector:
        full, values = self.expand(x), np.empty(self.variables.stop)
        values[self.variables] = x
        for function, block in self.blocks[1:]:
            matrix = function.matrix
            values[block] = function.value(full) if matrix is None else matrix.dot(full)
        values[0] = (
            math.nan if len(self.kept) and self.breaks_kept(values) else self.objective.value(full)
        )
        return values

    def breaks_kept(self, values: Vector) -> bool:
        return not peak(self.rows.of(values)[self.kept]) <= 0

    def differentiate(self, sample: Sample) -> None:
        """Set the sample's Jacobian, from the user's derivatives and from differences."""
        full = self.expand(sample.x)
        sample.given = {}
        for function in self._with_jac:
            sample.given[function] = self.as_user(function.jacobian, full)
        parts = self.given_parts(sample)
        if self.differences.groups:
            parts = self.differences.complete(sample, parts)
        sample.jacobian = self.stack(parts)

    def distrust(self, functions: list[Function], options: Options) -> None:
        """Difference these functions from now on."""
        for function in functions:
            function.jac = None
            self._with_jac.remove(function)
        workers, self.differences = self.differences.workers, Differences(self, options)
        self.differences.workers = workers

    def given_parts(self, sample: Sample) -> dict[Function, Matrix]:
        if not self.has_fixed:
            return sample.given
        return {function: matrix[:, self.free] for function, matrix in sample.given.items()}

    def blame(self, sample: Sample) -> str:
        """The name of the first function whose value or derivative is not finite."""
        for function, block in self.blocks:
            if not np.isfinite(sample.values[block]).all():
                return function.fun_name
        for function, block in self.blocks:
            if not np.isfinite(entries(sample.jacobian[block])).all():
                return function.jac_name if function.jac else f"a difference of {function.fun_name}"
        return "a function"
