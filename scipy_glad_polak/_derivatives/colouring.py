"""Colour the variables, so that one probe for each colour gives a whole sparse Hessian."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._arrays import Indices, Mask, Matrix, Vector, with_entries


class Colouring:
    """How to measure a symmetric matrix of known pattern directly (Coleman and More, 1984).

    Row and column k of `pattern` belong to `variable[k]`, and several may share a variable. Each
    pair of mirrored entries is read from the shorter of its two rows, so that a full row and
    column cost one colour.
    """

    def __init__(self, pattern: Matrix, variable: Indices, n: int) -> None:
        self.pattern = pattern = pattern.sorted_indices()
        lengths = np.diff(pattern.indptr)
        (row, column) = pattern.tocoo().coords
        rank = lengths.argsort(kind="stable").argsort()
        is_read = rank[row] <= rank[column]
        self.colours = _greedy(row, variable[column], is_read, n)
        self.count = int(self.colours.max()) + 1

        own = np.arange(pattern.nnz)
        mirror = with_entries(pattern, own).tocsc().data
        self._source = np.where(is_read, own, mirror)
        colour = np.where(is_read, self.colours[variable[column]], -1)
        places = ((colour == k).nonzero()[0] for k in range(self.count))
        self._readings = [(at, row[at], variable[column[at]]) for at in places]

    def measure(self, times: Callable[[Vector], Vector], steps: Vector) -> Matrix:
        """The matrix, from its products with the steps of each colour's variables."""
        values = np.empty(self.pattern.nnz)
        for colour, (places, rows, variables) in enumerate(self._readings):
            values[places] = times(steps * (self.colours == colour))[rows] / steps[variables]
        return with_entries(self.pattern, values[self._source])


def _greedy(row: Indices, column: Indices, is_read: Mask, n: int) -> Indices:
    """Colours such that an entry that is read has its colour to itself in its row.

    A column with no entries gets -1.
    """
    # Slot 2 i holds the colours of all of row i as a bit set, and slot 2 i + 1 those that are read.
    order = np.argsort(column, kind="stable")
    slots = (2 * row + is_read)[order].tolist()
    counts = np.bincount(column, minlength=n)
    used = [0] * (2 * int(row.max(initial=0)) + 2)
    colours = []
    end = 0
    for count in counts[counts > 0].tolist():
        own = slots[end : end + count]
        end += count
        taken = 0
        for slot in own:
            taken |= used[slot ^ 1]
        lowest_free = ~taken & (taken + 1)
        for slot in own:
            used[slot & ~1] |= lowest_free
            used[slot] |= lowest_free
        colours.append(lowest_free.bit_length() - 1)
    result = np.full(n, -1)
    result[counts > 0] = colours
    return result
