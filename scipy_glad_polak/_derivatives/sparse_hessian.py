"""The Hessian of a large problem's Lagrangian, from a few Jacobians near each point."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._arrays import (
    EPS,
    Mask,
    Matrix,
    Vector,
    entries,
    largest,
    peak,
    rescaled,
    row_peaks,
    with_entries,
)
from .colouring import Colouring
from .hessian_pattern import Entries, Survey, factors, keys_of

# Takes a move, and gives the Jacobian at x + move: dense or CSR, or None where it is undefined.
Probe = Callable[[Vector], Matrix | None]

NOISE_MARGIN = 1e3  # a change counts if it is this many times the stated error
DIFFERENCE_MARGIN = 1e2  # how much worse than sqrt(error) a differenced Hessian may well be
SLACK = 1e-3  # a fresh Hessian that misses more of an entry's change has the wrong pattern
USELESS = 0.5  # and one that misses this share of the largest change has failed
MOST_FAILURES = 4  # in a row; fewer may be a kink or the edge of a domain
VARIABLES_PER_COLOUR = 8  # with fewer, quasi-Newton steps need fewer gradients in all


class _Undefined(Exception):
    """A probe gave no finite Jacobian."""


class _Fit(NamedTuple):
    """For each row, how much its gradient changed, and how much of that was not predicted."""

    change: Vector
    miss: Vector

    def wrong_rows(self, weights: Vector, tolerance: float) -> Mask:
        return abs(weights) * self.miss > tolerance * peak(abs(weights) * self.change)


def probe_length(error: float) -> float:
    """How long the `steps` should be, relative to the variables, for gradients of this error.

    They are long, so that a survey sees products of variables that are all zero.
    """
    return float(error**0.25)


class SparseHessian:
    """Keeps a sparse Hessian for each row of an m by n Jacobian, and adds them up.

    They are measured again only when they fail to predict a step, so constant ones are measured
    once. `covers` starts as the rows that are wanted, and loses those that prove dense or
    erratic; the caller must model those.
    """

    _colours: Colouring | None  # made when first needed, which for constant Hessians is never

    def __init__(self, wanted: Mask, n: int) -> None:
        self.covers = wanted.copy()
        self.probes = 0
        self._refreshes = self._next_survey = self._failures = 0
        self._is_surveyed = False
        self._last: tuple[Vector, Matrix] | None = None
        self._step_fit: _Fit | None = None  # of the last step, unless measured since
        self._adopt(Entries(np.zeros(0, np.intp), (len(wanted), n)), sparse.csr_array((0, 0)))

    def at(
        self,
        x: Vector,
        jacobian: Matrix,
        weights: Vector,
        probe: Probe,
        steps: Vector,
        error: float,
    ) -> Matrix:
        """The weighted sum of the covered rows' Hessians, as a CSR array.

        Every move that is probed is `steps`, which are signed and not zero, times factors in
        [0, 1]. `error` is that of a row of the Jacobian, relative to its largest entry.
        """
        if not self.covers.any():
            return self._sum(weights)
        here = _Neighbourhood(self, jacobian, probe, steps, error)
        if self._last is None:
            self._last = x, here.jacobian
            self._refresh(here, weights)
        elif largest((x - self._last[0]) / here.short_steps) > 1:  # a shorter step shows nothing
            self._step_fit = self._fit(here, self._last[1], self._last[0] - x)
            self._last = x, here.jacobian
        if self._step_fit is not None and self._step_fit.wrong_rows(weights, here.accuracy).any():
            if VARIABLES_PER_COLOUR * self._colouring().count <= len(x):
                self._refresh(here, weights)
            else:  # only the constant ones are worth so many probes
                self.covers = self.covers & ~self._step_fit.wrong_rows(weights, here.accuracy)
        return self._sum(weights)

    def from_products(self, times: Callable[[Vector], Vector], unit: Vector) -> Matrix | None:
        """The matrix behind a Hessian's products, or None if it has no pattern to find.

        This is for one wanted row. `unit` is the size of each variable.
        """
        one, zero = np.ones(1), np.zeros((1, len(unit)))
        here = _Neighbourhood(self, zero, lambda move: times(move)[None], unit, EPS)
        is_found = self.covers[0] and self._refresh(here, one) and self.covers[0]
        return self._sum(one) if is_found else None

    def _refresh(self, here: _Neighbourhood, weights: Vector) -> bool:
        """Measure the Hessians, and look for their pattern if one more probe contradicts them.

        Says whether they can be relied on.
        """
        self._step_fit, self._refreshes = None, self._refreshes + 1
        failed, is_contradicted = np.zeros_like(self.covers), True
        try:
            if self._is_surveyed:
                self._measure(here)
                # A little longer than the measured moves, to show up values that change in jumps.
                move = here.short_steps / np.sqrt(factors(len(here.steps), 3))
                fit = self._fit(here, here.probe(move), move, max(SLACK, here.accuracy))
                is_contradicted = bool(fit.wrong_rows(weights, here.accuracy).any())
                failed = fit.wrong_rows(weights, USELESS)
            if is_contradicted and self._refreshes >= self._next_survey:
                known, is_contradicted = self._blocks.nnz, False
                self._survey(here)
                if self._blocks.nnz > known:
                    failed[:] = False
                else:  # a rough function contradicts any pattern, so look less and less often
                    self._next_survey = 2 * self._refreshes
        except _Undefined:
            failed = self.covers  # the last values serve meanwhile
        self._failures = self._failures + 1 if failed.any() else 0
        if self._failures >= MOST_FAILURES:
            self.covers, self._failures = self.covers & ~failed, 0
        return not is_contradicted

    def _measure(self, here: _Neighbourhood) -> None:
        read = self._entries.read
        values = read(here.jacobian)
        self._blocks = self._colouring().measure(
            lambda move: read(here.probe(move)) - values, here.short_steps
        )

    def _colouring(self) -> Colouring:
        if self._colours is None:
            self._colours = Colouring(self._blocks, self._entries.column, self._entries.shape[1])
        return self._colours

    def _survey(self, here: _Neighbourhood) -> None:
        """Find the pattern around an irregular point nearby, where no entry is zero by chance."""
        half, old = here.steps / 2, self._entries
        offset = half * factors(len(half), 0)
        centre = here.probe(offset)
        change = here.scaled(centre - here.jacobian)
        noise = here.noise(centre)
        is_curved = row_peaks(change) > noise
        keys = keys_of(change)[is_curved.repeat(np.diff(change.indptr))]
        keys = np.sort(np.append(keys[old.find(keys) == len(old.keys)], old.keys))
        new = Entries(keys[self.covers[keys // len(half)]], old.shape)
        values = new.read(centre)
        survey = Survey(
            new,
            lambda move: new.read(here.probe(offset + move)) - values,
            half,
            noise[new.row] / abs(here.steps[new.column]),
        )
        blocks = survey.blocks().tocoo()
        self.covers = self.covers & ~survey.is_dense

        # Entries that were seen before stay in the pattern, as zeros.
        before, places = self._blocks.tocoo(), new.find(old.keys)
        is_kept = self.covers[old.row[before.row]]
        data = np.append(blocks.data, np.zeros(np.count_nonzero(is_kept)))
        first = np.append(blocks.row, places[before.row[is_kept]])
        second = np.append(blocks.col, places[before.col[is_kept]])
        self._adopt(new, sparse.csr_array((data, (first, second)), blocks.shape))
        self._is_surveyed = True

    def _adopt(self, changing: Entries, blocks: Matrix) -> None:
        """Take a new pattern, and plan where each of its entries goes in the sum."""
        self._entries, self._blocks = changing, blocks
        self._colours = None
        n, pairs = changing.shape[1], blocks.tocoo()
        keys = changing.column[pairs.row] * n + changing.column[pairs.col]
        keys, self._places = np.unique(keys, return_inverse=True)
        self._rows = changing.row[pairs.row]
        self._pattern = Entries(keys, (n, n)).matrix(np.zeros(len(keys)))

    def _sum(self, weights: Vector) -> Matrix:
        terms = self._blocks.data * (weights * self.covers)[self._rows]
        total = np.bincount(self._places, terms, self._pattern.nnz)
        return with_entries(self._pattern, np.asarray(total, float))

    def _fit(self, here: _Neighbourhood, moved: Matrix, move: Vector, slack: float = 0.0) -> _Fit:
        """How well the Hessians predict `moved`, the Jacobian at x + move.

        Each entry may be off by `slack` times the terms of its prediction.
        """
        change, own, spread = (
            moved - here.jacobian,
            move[self._entries.column],
            self._entries.matrix,
        )
        miss = abs(change - spread(self._blocks.dot(own)))
        if slack:
            miss = (miss - spread(slack * abs(self._blocks).dot(abs(own)))).maximum(0.0)
        misses = row_peaks(here.scaled(miss)) - here.noise(moved)
        return _Fit(row_peaks(here.scaled(change)) * self.covers, misses * self.covers)


class _Neighbourhood:
    """The Jacobian at one point, and the means to probe it nearby."""

    def __init__(
        self, owner: SparseHessian, jacobian: Matrix, probe: Probe, steps: Vector, error: float
    ) -> None:
        self.jacobian, self.steps, self.error = _as_csr(jacobian), steps, error
        self.short_steps = steps * (error**0.5 / probe_length(error))
        self.accuracy = DIFFERENCE_MARGIN * error**0.5
        self._owner, self._probe = owner, probe

    def probe(self, move: Vector) -> Matrix:
        self._owner.probes += 1
        jacobian = self._probe(move)
        if jacobian is None or not np.isfinite(entries(jacobian)).all():
            raise _Undefined
        return _as_csr(jacobian)

    def scaled(self, matrix: Matrix) -> Matrix:
        """In units of the steps, in which the entries of a row can be compared."""
        return rescaled(matrix, None, self.steps)

    def noise(self, other: Matrix) -> Vector:
        """For each row, the scaled difference from another Jacobian that means nothing."""
        sizes = np.maximum(row_peaks(self.scaled(self.jacobian)), row_peaks(self.scaled(other)))
        return NOISE_MARGIN * self.error * sizes


def _as_csr(matrix: Matrix) -> Matrix:
    return sparse.csr_array(matrix) if isinstance(matrix, np.ndarray) else matrix
