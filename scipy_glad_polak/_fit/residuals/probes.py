"""Calls of the residuals close to a point, within the bounds and on the `workers`."""

from __future__ import annotations

import contextvars
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._arrays import Indices, Mask, Matrix, Vector, rescaled
from ..._derivatives.group import MOST_BATCH_ENTRIES, colour_columns
from ..._problem.batch import Probe
from ..._problem.calls import guards_of
from ..._problem.problem import Problem
from .function import Evaluation, Residuals


class Changes(NamedTuple):
    """Column j is how the residuals change when x[j] moves by `offsets[j]`; zero if that failed."""

    matrix: Matrix
    offsets: Vector
    has_failed: Mask

    def replacing(self, old: Changes, columns: Mask) -> Changes:
        """`old` with these columns taken from here, where all others are zero."""
        return Changes(
            rescaled(old.matrix, None, np.where(columns, 0.0, 1.0)) + self.matrix,
            np.where(columns, self.offsets, old.offsets),
            np.where(columns, self.has_failed, old.has_failed),
        )


class Probes:
    """With a sparsity `pattern`, variables that share no residual move in one call."""

    def __init__(
        self, problem: Problem, residuals: Residuals, pattern: Any, context: contextvars.Context
    ) -> None:
        self._problem, self._counted, self._as_user = problem, residuals, context.run
        self._size, n = len(residuals.latest.residuals), len(problem.full_x0)
        self._calls: Any = [[(residuals.fun, (), "`fun`", self._size)]]
        self._guards = guards_of(problem) if len(problem.kept) else []
        self.lower, self.upper = problem.full_x0.copy(), problem.full_x0.copy()
        self.lower[problem.free], self.upper[problem.free] = problem.lower, problem.upper
        self._pattern = None if pattern is None else sparse.csc_array(pattern)
        self._colour = np.arange(n) if pattern is None else colour_columns(self._pattern)

    def along_line(self, base: Evaluation, move: Vector, stations: Vector) -> Vector:
        """The change in the residuals at each station; NaN where they may not be called."""
        every = np.arange(len(move))
        moves = [(every, (base.x + t * move).clip(self.lower, self.upper)) for t in stations]
        return np.array(list(self._residuals(base.x, moves))) - base.residuals

    def along_variables(self, base: Evaluation, choices: Iterator[Vector], wanted: Mask) -> Changes:
        """Move by the first choice of offsets, and by the next ones where the residuals fail."""
        found = self._changes(base, next(choices), wanted)
        while found.has_failed.any() and (offsets := next(choices, None)) is not None:
            again = self._changes(base, offsets, found.has_failed)
            found = again.replacing(found, found.has_failed)
        return found

    def by_complex_step(self, base: Evaluation, steps: Vector) -> Matrix:
        wanted, zeros = self.lower < self.upper, np.zeros(self._size)
        return rescaled(
            self._matrix(base.x, base.x + 1j * steps, zeros, wanted)[0], None, 1 / steps
        )

    def _changes(self, base: Evaluation, offsets: Vector, wanted: Mask) -> Changes:
        moved = (base.x + offsets).clip(self.lower, self.upper)
        is_lost = wanted & (moved == base.x)  # to rounding
        matrix, has_failed = self._matrix(base.x, moved, base.residuals, wanted & ~is_lost)
        taken = np.where(is_lost, offsets, moved - base.x)
        return Changes(matrix, np.where(wanted, taken, 1.0), has_failed | is_lost)

    def _matrix(self, x: Vector, moved: Any, base: Vector, wanted: Mask) -> tuple[Matrix, Mask]:
        (columns,) = wanted.nonzero()
        columns = columns[self._colour[columns].argsort(kind="stable")]
        sets = np.split(columns, np.diff(self._colour[columns]).nonzero()[0] + 1)
        sets = sets if len(columns) else []
        answers = zip(sets, self._residuals(x, [(own, moved[own]) for own in sets]), strict=True)
        if self._pattern is None:
            table = np.zeros((len(x), self._size))
            for own, values in answers:
                table[own] = values - base
            has_failed = ~np.isfinite(np.einsum("ij,ij->i", table, table))
            table[has_failed] = 0.0
            return table.T, has_failed
        rows, starts = self._pattern.indices, self._pattern.indptr
        column, data = np.repeat(np.arange(len(x)), np.diff(starts)), np.zeros(len(rows))
        for own, values in answers:
            entries = _entries_of(own, starts)
            data[entries] = (values - base)[rows[entries]]
        has_failed = ~np.isfinite(np.bincount(column, data * data, len(x)))
        data[has_failed[column]] = 0.0
        return sparse.csc_array((data, rows, starts), self._pattern.shape).tocsr(), has_failed

    def _residuals(self, x: Vector, moves: list[tuple[Indices, Any]]) -> Iterator[Vector]:
        """The residuals after each move, which gives some variables new values."""
        probe, most = Probe(x, self._calls, self._guards), 1 + MOST_BATCH_ENTRIES // self._size
        for first in range(0, len(moves), most):
            tasks = [(0, *move) for move in moves[first : first + most]]
            for answer in self._as_user(self._problem.workers.run, probe, tasks):
                self._counted.other_calls += answer is not None
                self._counted.is_at_latest = False
                yield np.full(self._size, np.nan) if answer is None else np.atleast_1d(answer[0])


def _entries_of(columns: Indices, starts: Indices) -> Indices:
    """Where a CSC array stores these columns."""
    counts = starts[columns + 1] - starts[columns]
    return np.arange(counts.sum()) + np.repeat(starts[columns + 1] - counts.cumsum(), counts)
