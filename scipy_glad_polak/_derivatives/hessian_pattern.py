"""Find which second derivatives are not zero, from few probes of the Jacobian.

The Hessians of all the rows form one block-diagonal matrix, with a row and a column for each entry
of the Jacobian that changes. A short row's block is taken to be full. A long row's is first
taken to repeat one stencil, and is otherwise found by group testing: an entry that stays put when a
class of variables moves depends on none of them.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

from .._arrays import Indices, Mask, Matrix, Vector, irregular, same_pattern
from .colouring import Colouring

LONGEST_SHORT_ROW = 24  # group testing takes about as many probes as a full block of this size
MOST_COLOURS = 64  # beyond this, quasi-Newton steps are the better use of the gradients
DIGITS = 3  # more would take fewer probes, but each multiplies the candidates
MOST_PAIRS = 3_000_000  # of entries at a time, which bounds the memory
AGREEMENT = 1e-2  # with the right pattern, a probe is predicted within this share of the terms

Pairs = tuple[Indices, Indices]
# Whether each entry changes when each class of variables moves, and its own variable's class.
GroupTest = tuple[Mask, Indices]


class Entries:
    """Some entries of an m by n Jacobian. Entry (i, j) has the key i n + j; keys are sorted."""

    def __init__(self, keys: Indices, shape: tuple[int, int]) -> None:
        self.keys = keys
        self.shape = shape
        self.row, self.column = np.divmod(keys, shape[1])
        self._read_last: Matrix = None

    def find(self, keys: Indices) -> Indices:
        """The place of each key, or the number of entries if it is not among them."""
        places = self.keys.searchsorted(keys)
        return np.where(np.append(self.keys, -1)[places] == keys, places, len(self.keys))

    def read(self, jacobian: Matrix) -> Vector:
        """Their values in a CSR array of any pattern."""
        if not same_pattern(jacobian, self._read_last):
            self._read_last, self._places = jacobian, self.find(keys_of(jacobian))
        return np.bincount(self._places, jacobian.data, len(self.keys) + 1)[:-1].astype(float)

    def matrix(self, values: Vector) -> Matrix:
        starts = self.row.searchsorted(np.arange(self.shape[0] + 1))
        return sparse.csr_array((values, self.column, starts), self.shape)


def factors(n: int, seed: int) -> Vector:
    """Fixed numbers in (0.5, 1). The root keeps stencils of integers from cancelling on them."""
    return np.sqrt(abs(irregular(n, seed)))


def keys_of(matrix: Matrix) -> Indices:
    rows, n = matrix.shape
    return np.repeat(np.arange(rows) * n, np.diff(matrix.indptr)) + matrix.indices


class Survey:
    """Measures the rows' Hessians around one point, without being told their pattern.

    `change(move)` gives the change in the entries, for a move that is `steps` times factors in
    [0, 1]. A change in an entry within its `noise` counts as none.
    """

    def __init__(
        self, entries: Entries, change: Callable[[Vector], Vector], steps: Vector, noise: Vector
    ) -> None:
        self.entries = entries
        self.steps = steps * factors(len(steps), 1)
        self.noise = noise
        self._change = change
        self.is_dense = np.zeros(entries.shape[0], bool)  # the rows that were given up

    def blocks(self) -> Matrix:
        """The entries of the block-diagonal matrix that are not zero."""
        row = self.entries.row
        lengths = np.bincount(row)[row]
        is_short = lengths <= LONGEST_SHORT_ROW
        if lengths[is_short].sum() > MOST_PAIRS:
            is_short[:] = False
        in_row = self._square(np.arange(len(row))[is_short], row.searchsorted(row[is_short]))
        blocks = self._measured(in_row @ in_row.T)
        if blocks is None:  # the rows overlap too much to be taken as full
            blocks = 0 * in_row
            is_short[:] = False
        others = None if is_short.all() else self._long_rows(~is_short)
        if others is not None:
            blocks = blocks + others
        blocks.eliminate_zeros()
        return blocks

    def change(self, move: Vector) -> Vector:
        change = self._change(move)
        return change * (abs(change) > self.noise)

    def _long_rows(self, is_long: Mask) -> Matrix | None:
        """Two variables scout for what is dense, and for the stencil of what is not."""
        row = self.entries.row
        column = self.entries.column
        self._variables = variables = np.unique(column[is_long])
        is_dense = is_long
        for seed in 0, 1:  # the second pair rules out that one of the first is a full column
            scouts = (abs(irregular(2, seed)) * len(variables)).astype(np.intp)
            responds = self._responding(variables[scouts]) & is_long
            is_dense = is_dense & (np.bincount(row, responds)[row] > MOST_COLOURS)
            if not is_dense.any():
                break
        self.is_dense[row[is_dense]] = True
        (own,) = (is_long & ~is_dense).nonzero()
        if not len(own):
            return None
        seen = np.unique(variables.searchsorted(column[responds & ~is_dense]))
        distances = abs(seen[:, None] - scouts).min(axis=1)
        offsets = np.union1d(distances, np.append(-distances, 0))
        blocks = None
        if len(offsets) <= len(seen) + 1:  # else the scouts saw different stencils
            blocks = self._stencil(own, offsets)
        if blocks is None:
            blocks = self._group_tests(own)
        if blocks is None:
            self.is_dense[row[own]] = True
        return blocks

    def _stencil(self, own: Indices, offsets: Indices) -> Matrix | None:
        """The blocks if they lie on these diagonals, as an irregular probe decides."""
        column = self.entries.column
        ranks = self._variables.searchsorted(column[own])[:, None] + offsets
        blocks = self._measured(self._square(*self._pairs(own.repeat(len(offsets)), ranks.ravel())))
        if blocks is None:
            return None
        move = self.steps * factors(len(self.steps), 2)
        miss = abs(self.change(move) - blocks.dot(move[column]))
        allowed = AGREEMENT * abs(blocks).dot(abs(move[column])) + len(offsets) * self.noise
        return blocks if (miss <= allowed)[own].all() else None

    def _group_tests(self, own: Indices) -> Matrix | None:
        """The blocks, if they are sparse. The classes are first the digits of a variable's rank."""
        count = len(self._variables)
        base = math.ceil(count ** (1 / DIGITS))
        tests = [self._test(digit) for digit in np.unravel_index(np.arange(count), [base] * DIGITS)]
        if np.prod([test[0][own].sum(axis=1) for test in tests], 0).sum() > base * MOST_PAIRS:
            return None

        def candidates(first: Indices) -> Pairs:
            """An entry's responses spell its partners' ranks. Symmetry removes most false ones."""
            rank = np.zeros_like(first)
            for responds, _ in tests:
                k, digit = responds[first].nonzero()
                first = first[k]
                rank = rank[k] * base + digit
            return _passing(tests, *self._pairs(first, rank))

        first, second = np.hstack([candidates(batch) for batch in np.array_split(own, base)])
        # Irregular classes remove the rest, for as long as that saves more probes than it takes.
        before = math.inf
        while base * len(own) < len(first) < before / 2:
            before = len(first)
            test = self._test(irregular(count, before).argsort() % (2 * base))
            first, second = _passing([test], first, second)
        return self._measured(self._square(first, second))

    def _measured(self, pattern: Matrix) -> Matrix | None:
        """The blocks within a pattern, unless that takes too many probes."""
        colouring = Colouring(pattern + pattern.T, self.entries.column, len(self.steps))
        if colouring.count > MOST_COLOURS:
            return None
        return colouring.measure(self.change, self.steps)

    def _responding(self, variables: Indices) -> Mask:
        move = np.zeros_like(self.steps)
        move[variables] = self.steps[variables]
        return self.change(move) != 0

    def _test(self, classes: Indices) -> GroupTest:
        variables = self._variables
        responds = [self._responding(variables[classes == k]) for k in range(classes.max() + 1)]
        return np.transpose(responds), classes.take(
            variables.searchsorted(self.entries.column), mode="clip"
        )

    def _pairs(self, first: Indices, rank: Indices) -> Pairs:
        """Each entry with the one in its row whose variable has this rank, if there is one."""
        variable = self._variables.take(rank, mode="clip")
        second = self.entries.find(self.entries.row[first] * len(self.steps) + variable)
        exists = second < len(self.noise)
        return first[exists], second[exists]

    def _square(self, first: Indices, second: Indices) -> Matrix:
        return sparse.csr_array((np.ones(len(first)), (first, second)), (len(self.noise),) * 2)


def _passing(tests: list[GroupTest], first: Indices, second: Indices) -> Pairs:
    """The pairs in which each entry responds to the other's class."""
    for responds, classes in tests:
        passes = responds[first, classes[second]] & responds[second, classes[first]]
        first = first[passes]
        second = second[passes]
    return first, second
