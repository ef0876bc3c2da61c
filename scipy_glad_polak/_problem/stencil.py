"""Where to place difference points, and how to read slopes from them."""

from __future__ import annotations

from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._arguments.functions import Function
from .._arrays import Indices, Matrix, Vector, peak
from .batch import call_of


class Slopes(NamedTuple):
    """A group's Jacobian: dense, or the entries of its sparsity pattern."""

    slope: Vector
    half_curvature: Vector | None  # of each entry along its own variable
    step: Vector


def offsets(steps: Vector, above: Vector, below: Vector, central: bool) -> list[Vector]:
    """One or two moves for each variable, given its room `above` and `below`."""
    if peak(steps - np.minimum(above, below)) <= 0:
        return [steps, -steps] if central else [steps]
    if not central:
        upward = above >= np.minimum(steps, below)
        return [np.where(upward, np.minimum(steps, above), -np.minimum(steps, below))]
    both_sides = np.minimum(above, below) >= steps
    one_side = np.copysign(np.minimum(steps, np.maximum(above, below) / 2), above - below)
    return [np.where(both_sides, steps, one_side), np.where(both_sides, -steps, 2 * one_side)]


class Group:
    """Functions that are differenced at the same points."""

    def __init__(self, members: list[tuple[Function, slice]], free: Indices, scheme: str) -> None:
        self.functions = [function for function, _ in members]
        self.values = np.concatenate([np.arange(block.start, block.stop) for _, block in members])
        self.scheme, self.free = scheme, free
        self.calls = [call_of(function) for function in self.functions]
        ends = list(accumulate(function.size for function in self.functions))
        self.blocks = [
            slice(end - f.size, end) for f, end in zip(self.functions, ends, strict=True)
        ]
        self.places = [b.start if b.stop == b.start + 1 else b for b in self.blocks]
        self.rel_step, pattern = self.functions[0].rel_step, self.functions[0].sparsity
        self.pattern = None if pattern is None else sparse.coo_array(pattern[:, free])
        # Picks, from a vector over the variables, the item that belongs to each entry.
        self.column: Any = slice(None)
        if self.pattern is not None:
            self.column = self.pattern.col
            self.colour = _colour_columns(sparse.csc_array(self.pattern))
            self.colour_sets = [
                (self.colour == colour).nonzero()[0] for colour in range(self.colour.max() + 1)
            ]

    def moves(self, moved: Any) -> list[tuple[Any, Any]]:
        """For each point to evaluate, the user's variables that move and where they go."""
        if self.pattern is None:
            return list(zip(self.free.tolist(), moved.tolist(), strict=True))
        return [(self.free[columns], moved[columns]) for columns in self.colour_sets]

    def changes(self, answers: list[Any], base: Vector) -> Vector:
        """The change of each Jacobian entry's function, from the values at `moves`."""
        if None in answers:
            answers = [
                answer or [np.nan * np.ones(f.size).squeeze() for f in self.functions]
                for answer in answers
            ]
        table = np.empty((len(answers), len(base)))
        for place, column in zip(self.places, zip(*answers, strict=True), strict=True):
            table[:, place] = column
        table -= base
        if self.pattern is None:
            return table.T
        return table[self.colour[self.column], self.pattern.row]

    def slopes(self, changes: list[Vector], moves: list[Vector]) -> Slopes:
        near = moves[0][self.column]
        secant = changes[0] / near
        if len(moves) == 1:
            return Slopes(secant, None, moves[0])
        far = moves[1][self.column]
        half_curvature = (secant - changes[1] / far) / (near - far)
        return Slopes(secant - half_curvature * near, half_curvature, moves[0])

    def failed_columns(self, change: Vector) -> Any:
        bad = ~np.isfinite(change)
        return bad.any(axis=0) if self.pattern is None else self.column[bad]

    def split(self, slope: Vector) -> dict[Function, Matrix]:
        if self.pattern is not None:
            matrix = sparse.csr_array((slope, (self.pattern.row, self.column)), self.pattern.shape)
            return {self.functions[0]: matrix}
        return {f: slope[block] for f, block in zip(self.functions, self.blocks, strict=True)}


def _colour_columns(pattern: Any) -> Indices:
    """Greedy colours such that no two columns of one colour share a row."""
    starts, rows = pattern.indptr.tolist(), pattern.indices.tolist()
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
