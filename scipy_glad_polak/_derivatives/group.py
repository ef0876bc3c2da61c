"""Functions that are differenced at the same points, and the calls that this takes."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from scipy import sparse

from .._arguments.functions import Function
from .._arrays import Indices, Mask, Matrix, Vector, largest
from .._problem.calls import Calls
from .._problem.problem import Problem
from .._problem.sample import Sample
from .stencil import Secants

MOST_BATCH_ENTRIES = 10_000_000  # a full row needs n colours, whose values must not pile up
# A step that changes a value by so many times its size, and by at least this much, has met a code
# for failure.
FAILURE = 1e3
# Gives the change in each value that would be such a code, if that is known.
Ceiling = Callable[[], Vector | None]


class Group:
    """Its Jacobian's entries are an array of rows x variables.

    A `need` is a mask of functions x variables, which says what to difference.
    """

    # These pick, from a vector over the variables or the values, the item of each entry.
    column: Any = slice(None)

    def __init__(self, problem: Problem, members: list[tuple[Function, slice]], scheme: str):
        self.problem = problem
        self.scheme = scheme
        self.functions = [function for function, _ in members]
        self.values = np.concatenate([np.arange(block.start, block.stop) for _, block in members])
        self.value: Any = self.values[:, None]
        self.own_value: Any = (slice(None), None)  # the same among the group's own values
        self.rel_step = self.functions[0].rel_step
        self.cost = problem.n  # the calls for one Jacobian
        self.everything = np.ones((len(members), problem.n), bool)
        self._calls = Calls(problem, self.functions)
        self.is_guarded = self._calls.is_guarded
        self._sizes = [function.size for function in self.functions]
        self._starts = [0, *accumulate(self._sizes)]
        self._places = [a if b == a + 1 else slice(a, b) for a, b in pairwise(self._starts)]
        self._are_scalars = len(self.values) == len(members)
        self._free = problem.free.tolist()
        # A constraint that came with a `jac` may read what f left, so f is called before it.
        self._needs_f = self.functions[0] is problem.objective and any(
            function.jac for function in self.functions[1:]
        )

    def count_jacobian(self) -> None:
        for function in self.functions:
            function.njev += 1

    def spread(self, need: Mask) -> Mask:
        """The entries that a need covers."""
        return need if self._are_scalars else need.repeat(self._sizes, 0)

    def gather(self, flags: Mask) -> Mask:
        """The need that covers these entries."""
        return flags if self._are_scalars else np.logical_or.reduceat(flags, self._starts[:-1])

    def times(self, entries: Vector, move: Vector) -> Vector:
        return entries.dot(move)

    def split(self, slope: Vector) -> dict[Function, Matrix]:
        pairs = zip(self.functions, self._starts, strict=False)
        return {function: slope[start : start + function.size] for function, start in pairs}

    def secants(
        self, sample: Sample, offsets: Iterator[Vector], need: Mask, ceiling: Ceiling
    ) -> Secants:
        """Take the first offsets, and the next ones for the variables where a function fails.

        A change above a value's `ceiling` is a failure too. Entries that are not needed are zero.
        """
        found = self._secants(sample, next(offsets), need)
        if largest(found.slope.ravel()) * largest(found.offset) < FAILURE:
            return found
        most = ceiling()
        limit = np.inf if most is None else most[self.value]
        for offset in offsets:
            is_sound = abs(found.slope * found.offset[self.column]) < limit
            if is_sound.all():
                break
            failed = np.logical_or.reduce(self.gather(~is_sound))
            again = self._secants(sample, offset, need & failed)
            slope = np.where(failed[self.column], again.slope, found.slope)
            found = Secants(slope, np.where(failed, again.offset, found.offset))
        return found

    def _secants(self, sample: Sample, offset: Vector, need: Mask) -> Secants:
        x = sample.x
        if self.scheme == "cs":
            changes = self._changes(x, x + 1j * offset, np.zeros(len(self.values)), need)
            return Secants(changes / offset[self.column], offset)
        moved = x + offset
        if self.problem.has_bounds:  # against rounding
            moved = np.minimum(np.maximum(moved, self.problem.lower), self.problem.upper)
        offset = moved - x
        changes = self._changes(x, moved, sample.values[self.values], need)
        return Secants(changes / offset[self.column], offset)

    def _changes(self, x: Vector, moved: Any, base: Vector, need: Mask) -> Vector:
        if self._needs_f:
            need = np.vstack((need.any(axis=0), need[1:]))
        # Variables that need the same functions share a list of calls.
        alike: dict[tuple[bool, ...], list[int]] = {}
        for column, wanted in enumerate(zip(*need.tolist(), strict=True)):
            if any(wanted):
                alike.setdefault(wanted, []).append(column)
        lists = [[member for member, is_in in enumerate(wanted) if is_in] for wanted in alike]
        free, targets = self._free, moved.tolist()
        tasks = [(k, free[j], targets[j]) for k, own in enumerate(alike.values()) for j in own]
        answers = iter(self._calls.run(x, lists, tasks))
        table = np.empty((len(x), len(base)))
        table[:] = base
        for members, columns in zip(lists, alike.values(), strict=True):
            places = [self._places[member] for member in members]
            for column in columns:
                for place, values in zip(places, next(answers), strict=True):
                    table[column, place] = values
        table -= base
        return table.T


class PatternGroup(Group):
    """One function with a sparsity pattern, whose entries are a flat array."""

    def __init__(self, problem: Problem, members: list[tuple[Function, slice]], scheme: str):
        super().__init__(problem, members, scheme)
        self._pattern = sparse.coo_array(self.functions[0].sparsity[:, problem.free])
        self.column = self._pattern.col
        self.value = self.values[self._pattern.row]
        self.own_value = self._pattern.row
        self._colour = colour_columns(sparse.csc_array(self._pattern))
        order = self._colour.argsort(kind="stable")
        self._colour_sets = np.split(order, np.bincount(self._colour).cumsum()[:-1])
        self.cost = len(self._colour_sets)
        by_colour = self._colour[self.column].argsort(kind="stable")
        counts = np.bincount(self._colour[self.column], minlength=len(self._colour_sets))
        self._entry_sets = np.split(by_colour, counts.cumsum()[:-1])

    def spread(self, need: Mask) -> Mask:
        return need[0][self.column]

    def gather(self, flags: Mask) -> Mask:
        return (np.bincount(self.column, flags, self.problem.n) > 0)[None]

    def times(self, entries: Vector, move: Vector) -> Vector:
        terms = entries * move[self.column]
        return np.asarray(np.bincount(self._pattern.row, terms, len(self.values)), float)

    def split(self, slope: Vector) -> dict[Function, Matrix]:
        places = self._pattern.row, self.column
        return {self.functions[0]: sparse.csr_array((slope, places), self._pattern.shape)}

    def _changes(self, x: Vector, moved: Any, base: Vector, need: Mask) -> Vector:
        colours = np.unique(self._colour[need[0]]).tolist()
        changes = np.zeros(len(self.column))
        most = max(1, MOST_BATCH_ENTRIES // len(base))
        for first in range(0, len(colours), most):
            batch = colours[first : first + most]
            sets = [self._colour_sets[colour] for colour in batch]
            answers = self._calls.run(x, [[0]], [(0, self.problem.free[s], moved[s]) for s in sets])
            for colour, (values,) in zip(batch, answers, strict=True):
                entries = self._entry_sets[colour]
                changes[entries] = (values - base)[self._pattern.row[entries]]
        return np.where(self.spread(need), changes, 0.0)


def groups_of(
    problem: Problem, differenced: list[tuple[Function, slice]], default_scheme: str
) -> list[Group]:
    """Functions share their points unless they have settings of their own.

    An f that `keep_feasible` guards comes last, as the others' slopes show where it may be called.
    """
    members: dict[Any, list[tuple[Function, slice]]] = {}
    for function, block in differenced:
        alone = function.sparsity is not None or function.rel_step is not None
        is_guarded = function is problem.objective and len(problem.kept) > 0
        key = (function.scheme or default_scheme, function if alone or is_guarded else None)
        members.setdefault(key, []).append((function, block))
    groups = [
        (Group if group[0][0].sparsity is None else PatternGroup)(problem, group, scheme)
        for (scheme, _), group in members.items()
    ]
    return sorted(groups, key=lambda group: group.is_guarded)


def colour_columns(pattern: Any) -> Indices:
    """Greedy colours such that no two columns of one colour share a row."""
    starts = pattern.indptr.tolist()
    rows = pattern.indices.tolist()
    colours_in_row = [0] * pattern.shape[0]  # bit sets
    colours = []
    for column in range(pattern.shape[1]):
        touched = rows[starts[column] : starts[column + 1]]
        taken = 0
        for row in touched:
            taken |= colours_in_row[row]
        lowest_free = ~taken & (taken + 1)
        for row in touched:
            colours_in_row[row] |= lowest_free
        colours.append(lowest_free.bit_length() - 1)
    return np.array(colours, np.intp)
