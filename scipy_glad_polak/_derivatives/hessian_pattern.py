"""Find which second derivatives are not zero, from few probes of the Jacobian.

The Hessians of all the rows form one block-diagonal matrix, with a row and a column for each entry
of the Jacobian that changes. A short row's block is taken to be full. A long row's is first
taken to repeat one stencil, and is otherwise found by group testing: an entry that stays put when a
class of variables moves depends on none of them.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._arrays import Indices, Mask, Matrix, Vector, irregular, peak
from .colouring import Colouring

LONGEST_SHORT_ROW = 24  # group testing takes about as many probes as a full block of this size
LONGEST_STENCIL = 36  # in probes; it allows for 27 points in three dimensions
MOST_COLOURS = 64  # beyond this, quasi-Newton steps are the better use of the gradients
CLASSES_PER_ENTRY = 3  # in a test, so that most classes hold none of an entry's variables
FEWEST_CLASSES = 10  # since the scouts may have seen the emptiest columns
MOST_DIGITS = 3  # each multiplies the candidates
MOST_PAIRS = 3_000_000  # of entries at a time, which bounds the memory
MOST_BATCHES = 15  # of so many candidates, which bounds the time
MOST_FILTERS = 4  # each leaves about a tenth of the false candidates
FEW_ENOUGH = 1.5  # candidates for each true entry; fewer would not repay another test
SCOUTS = np.array([[0.23, 0.52, 0.81], [0.31, 0.43, 0.67]])  # full rows tend to be first or last
AGREEMENT = 1e-2  # of a guessed stencil with an irregular probe; it allows for the long steps

Pairs = tuple[Indices, Indices]


class Entries:
    """Some entries of an m by n Jacobian. Entry (i, j) has the key i n + j; keys are sorted."""

    def __init__(self, keys: Indices, shape: tuple[int, int]) -> None:
        self.keys, self.shape = keys, shape
        self.row, self.column = np.divmod(keys, shape[1])
        self._read_last: Matrix = None

    def find(self, keys: Indices) -> Indices:
        """The place of each key, or the number of entries if it is not among them."""
        places = self.keys.searchsorted(keys)
        return np.where(np.append(self.keys, -1)[places] == keys, places, len(self.keys))

    def read(self, jacobian: Matrix) -> Vector:
        """Their values in a CSR array of any pattern."""
        last = self._read_last
        if last is None or not (
            np.array_equal(jacobian.indptr, last.indptr)
            and np.array_equal(jacobian.indices, last.indices)
        ):
            self._read_last, self._places = jacobian, self.find(keys_of(jacobian))
        return np.asarray(np.bincount(self._places, jacobian.data, len(self.keys) + 1)[:-1], float)

    def matrix(self, values: Vector) -> Matrix:
        starts = self.row.searchsorted(np.arange(self.shape[0] + 1))
        return sparse.csr_array((values, self.column, starts), self.shape)


def factors(n: int, seed: int) -> Vector:
    """Fixed numbers in (0.5, 1). The root keeps stencils of integers from cancelling on them."""
    return np.sqrt(abs(irregular(n, seed)))


def keys_of(matrix: Matrix) -> Indices:
    rows, n = matrix.shape
    return np.repeat(np.arange(rows) * n, np.diff(matrix.indptr)) + matrix.indices


class _GroupTest(NamedTuple):
    responds: Mask  # whether each entry changes when each class moves
    classes: Indices  # of each entry's own variable

    def passing(self, first: Indices, second: Indices) -> Pairs:
        """The pairs in which each entry responds to the other's class."""
        passes = self.responds[first, self.classes[second]]
        passes &= self.responds[second, self.classes[first]]
        return first[passes], second[passes]


class Survey:
    """Measures the rows' Hessians around one point, without being told their pattern.

    `change(move)` gives the change in the entries, for a move that is `steps` times factors in
    [0, 1]. A change in an entry within its `noise` counts as none.
    """

    def __init__(
        self, entries: Entries, change: Callable[[Vector], Vector], steps: Vector, noise: Vector
    ) -> None:
        self.entries, self.steps, self.noise = entries, steps * factors(len(steps), 1), noise
        self._change = change
        self.is_dense = np.zeros(entries.shape[0], bool)  # the rows that were given up

    def blocks(self) -> Matrix:
        """The entries of the block-diagonal matrix that are not zero."""
        lengths = self._in_row(np.ones(len(self.noise), bool))
        is_short = lengths <= LONGEST_SHORT_ROW
        is_short &= lengths[is_short].sum() <= MOST_PAIRS
        colouring = self._colour(*self._all_pairs(is_short))
        if colouring.count > MOST_COLOURS:  # the rows overlap too much to be taken as full
            blocks = self._long_rows(np.ones_like(is_short))
        else:
            blocks = colouring.measure(self.change, self.steps)
            if not is_short.all():
                blocks = blocks + self._long_rows(~is_short)
        blocks.eliminate_zeros()
        return blocks

    def change(self, move: Vector) -> Vector:
        change = self._change(move)
        return change * (abs(change) > self.noise)

    def _long_rows(self, is_long: Mask) -> Matrix:
        """A few variables scout for what is dense, and for the stencil of what is not."""
        row, column = self.entries.row, self.entries.column
        (variables,) = np.bincount(column[is_long]).nonzero()
        is_dense = is_long.copy()
        most = np.clip(self._in_row(is_long) / 3, MOST_COLOURS, SCOUTS.shape[1] * MOST_COLOURS)
        for shares in SCOUTS:  # the second few rule out that one of the first is a full column
            scouts = (shares * len(variables)).astype(np.intp)
            responds = (self._moving(variables[scouts]) != 0) & is_long
            is_dense &= self._in_row(responds) > most
            if not is_dense.any():
                break
        self.is_dense[row[is_dense]] = True
        is_long, responds = is_long & ~is_dense, responds & ~is_dense
        if not is_long.any():
            return self._measured(*self._all_pairs(is_long))
        distances = abs(variables.searchsorted(column[responds])[:, None] - scouts).min(axis=1)
        offsets = np.union1d(distances, np.append(-distances, 0))
        per_column, blocks = np.bincount(row[responds]) / len(scouts), None
        if len(offsets) <= 2 * peak(per_column) + 1:  # else the scouts saw different stencils
            blocks = self._stencil(is_long, variables, offsets)
        if blocks is None:
            blocks = self._measured(*self._group_tests(is_long, variables, per_column))
        return blocks

    def _stencil(self, is_long: Mask, variables: Indices, offsets: Indices) -> Matrix | None:
        """The blocks if they lie on these diagonals, as an irregular probe decides."""
        sizes = range(len(offsets), LONGEST_STENCIL + 1)
        size = next((k for k in sizes if np.bincount(offsets % k).max() == 1), None)
        if size is None:
            return None
        column, (own,) = self.entries.column, is_long.nonzero()
        rank = variables.searchsorted(column[own])
        table = np.array([self._moving(variables[k::size])[own] for k in range(size)])
        other = rank + offsets[:, None]
        values = np.take_along_axis(table, other % size, axis=0)
        is_kept = (values != 0) & (other >= 0) & (other < len(variables))
        first, moved = own[is_kept.nonzero()[1]], variables[other[is_kept]]
        second, values = self._beside(first, moved), values[is_kept] / self.steps[moved]
        is_kept = second < len(column)
        blocks = self._square(values[is_kept], first[is_kept], second[is_kept])
        blocks = (blocks + blocks.T) / 2
        move = self.steps * factors(len(self.steps), 2)
        miss = abs(self.change(move) - blocks.dot(move[column]))
        allowed = AGREEMENT * abs(blocks).dot(abs(move[column])) + size * self.noise
        return blocks if (miss <= allowed)[own].all() else None

    def _group_tests(self, is_long: Mask, variables: Indices, per_column: Vector) -> Pairs:
        """A superset of the pattern. The classes are first the digits of a variable's rank.

        `per_column` is how many entries a column is expected to have in each block.
        """
        count, row, column = len(variables), self.entries.row, self.entries.column
        classes = min(max(FEWEST_CLASSES, math.ceil(CLASSES_PER_ENTRY * peak(per_column))), count)
        places = next((k for k in range(1, MOST_DIGITS) if classes**k >= count), MOST_DIGITS)
        base, ranks = math.ceil(count ** (1 / places)), np.arange(count)
        digits = [ranks // base**place % base for place in reversed(range(places))]
        tests = [self._test(variables, digit) for digit in digits]

        # An entry's responses spell its candidates. Entries with too many are left to their
        # mirrors, and paired with each other.
        spelt = np.prod([test.responds.sum(axis=1) for test in tests], axis=0) * is_long
        order = spelt.argsort(kind="stable")
        is_full = np.zeros_like(is_long)
        is_full[order] = spelt[order].cumsum() > MOST_BATCHES * MOST_PAIRS
        self.is_dense[row[self._in_row(is_full | (spelt >= count)) > MOST_COLOURS]] = True
        is_long = is_long & ~self.is_dense[row]

        def candidates(first: Indices) -> Pairs:
            rank = np.zeros_like(first)
            for test in tests:
                k, digit = test.responds[first].nonzero()
                first, rank = first[k], rank[k] * base + digit
            first, rank = first[rank < count], rank[rank < count]
            second = self._beside(first, variables[rank])
            pairs = first[second < len(column)], second[second < len(column)]
            for test in tests:  # symmetry removes most false ones
                pairs = test.passing(*pairs)
            return pairs

        (listed,) = (is_long & ~is_full).nonzero()
        batches = np.array_split(listed, 1 + spelt[listed].sum() // MOST_PAIRS)
        first, second = map(np.concatenate, zip(*map(candidates, batches), strict=True))
        for seed in range(MOST_FILTERS):  # irregular classes remove the rest
            before = len(first)
            if before <= FEW_ENOUGH * per_column.sum() * count:
                break
            test = self._test(variables, irregular(count, seed).argsort() % classes)
            first, second = test.passing(first, second)
            if FEW_ENOUGH * len(first) > before:
                break
        among_full = self._all_pairs(is_full & is_long)
        return np.append(first, among_full[0]), np.append(second, among_full[1])

    def _measured(self, first: Indices, second: Indices) -> Matrix:
        """The blocks within a pattern. While that takes too many probes, the fullest rows go."""
        row = self.entries.row
        while (colouring := self._colour(first, second)).count > MOST_COLOURS:
            fullness = np.bincount(row[first])[row[first]] / np.bincount(row)[row[first]]
            is_kept = fullness < fullness.max() / 2
            self.is_dense[row[first[~is_kept]]] = True
            first, second = first[is_kept], second[is_kept]
        return colouring.measure(self.change, self.steps)

    def _colour(self, first: Indices, second: Indices) -> Colouring:
        pattern = self._square(np.ones(len(first)), first, second)
        return Colouring(pattern + pattern.T, self.entries.column, len(self.steps))

    def _moving(self, variables: Indices) -> Vector:
        move = np.zeros_like(self.steps)
        move[variables] = self.steps[variables]
        return self.change(move)

    def _test(self, variables: Indices, classes: Indices) -> _GroupTest:
        responds = [self._moving(variables[classes == k]) != 0 for k in range(classes.max() + 1)]
        of_variable = np.zeros(len(self.steps), np.intp)
        of_variable[variables] = classes
        return _GroupTest(np.stack(responds, axis=1), of_variable[self.entries.column])

    def _all_pairs(self, is_chosen: Mask) -> Pairs:
        """Every pair of the chosen entries that share a row."""
        (chosen,) = is_chosen.nonzero()
        shape = self.entries.shape[0], len(is_chosen)
        in_row = sparse.csr_array((np.ones(len(chosen)), (self.entries.row[chosen], chosen)), shape)
        pairs = (in_row.T @ in_row).tocoo()
        return pairs.row, pairs.col

    def _in_row(self, is_counted: Mask) -> Indices:
        """For each entry, how many of its row are counted."""
        row = self.entries.row
        return np.bincount(row[is_counted], minlength=self.entries.shape[0])[row]

    def _beside(self, entry: Indices, variable: Indices) -> Indices:
        """The entry of each variable in the same row as each entry."""
        return self.entries.find(self.entries.row[entry] * len(self.steps) + variable)

    def _square(self, values: Vector, first: Indices, second: Indices) -> Matrix:
        return sparse.csr_array((values, (first, second)), (len(self.noise), len(self.noise)))
