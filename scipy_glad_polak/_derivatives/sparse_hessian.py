"""The Hessian of a large problem's Lagrangian, from a few Jacobians near each point."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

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
from .hessian_pattern import AGREEMENT, Entries, Survey, factors, keys_of

# Takes a move, and gives the Jacobian at x + move: dense or CSR, or None where it is undefined.
Probe = Callable[[Vector], Matrix | None]

NOISE_MARGIN = 1e3  # a change counts if it is this many times the stated error
USELESS = 0.5  # a fresh Hessian that misses this share of the largest change has failed
MOST_FAILURES = 4  # in a row; fewer may be a kink or the edge of a domain
VARIABLES_PER_COLOUR = 8  # with fewer, quasi-Newton steps need fewer gradients in all


class _Undefined(Exception):
    """A probe gave no finite Jacobian."""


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

    def __init__(self, wanted: Mask, n: int) -> None:
        self.covers = wanted.copy()
        self._refreshes = self._next_survey = self._failures = 0
        self._last: tuple[Vector, Matrix] | None = None
        self._pattern = _Pattern(
            Entries(np.zeros(0, np.intp), (len(wanted), n)), sparse.csr_array((0, 0))
        )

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
        if self.covers.any():
            self._bring_up_to_date(x, _Neighbourhood(jacobian, probe, steps, error), weights)
        return self._pattern.sum(weights * self.covers)

    def from_products(self, times: Callable[[Vector], Vector], unit: Vector) -> Matrix | None:
        """The matrix behind a Hessian's products, or None if it has no pattern to find.

        This is for one wanted row. `unit` is the size of each variable.
        """
        if not self.covers[0]:
            return None
        here = _Neighbourhood(0 * unit[None], lambda move: times(move)[None], unit, EPS)
        is_reliable = self._refresh(here, np.ones(1))
        return self._pattern.sum(np.ones(1)) if is_reliable and self.covers[0] else None

    def _bring_up_to_date(self, x: Vector, here: _Neighbourhood, weights: Vector) -> None:
        if self._last is None:
            self._last = x, here.jacobian
            self._refresh(here, weights)
            return
        last_x, last_jacobian = self._last
        if largest((last_x - x) / here.short_steps) <= 1:  # so short a move shows nothing
            return
        is_wrong = self._misses(here, last_jacobian, last_x - x, weights) > here.accuracy
        self._last = x, here.jacobian
        if not is_wrong.any():
            return
        if VARIABLES_PER_COLOUR * self._pattern.colouring.count <= len(x):
            self._refresh(here, weights)
        else:  # only constant Hessians are worth so many probes
            self.covers &= ~is_wrong

    def _refresh(self, here: _Neighbourhood, weights: Vector) -> bool:
        """Measure the Hessians, and look for their pattern if one more probe contradicts them.

        Says whether they can be relied on.
        """
        known = self._pattern
        misses = 0 * weights
        is_contradicted = True
        try:
            if self._refreshes:
                read = known.entries.read
                values = read(here.jacobian)
                known.blocks = known.colouring.measure(
                    lambda move: read(here.probe(move)) - values, here.short_steps
                )
                # A little longer than the measured moves, to show up values that change in jumps.
                move = here.short_steps / np.sqrt(factors(len(here.steps), 3))
                slack = max(AGREEMENT, here.accuracy)
                misses = self._misses(here, here.probe(move), move, weights, slack)
                is_contradicted = peak(misses) > here.accuracy
            if is_contradicted and self._refreshes >= self._next_survey:
                self._pattern = self._survey(here)
                is_contradicted = False
                # A rough function contradicts any pattern, so look less and less often.
                if self._pattern.blocks.nnz <= known.blocks.nnz:
                    self._next_survey = 2 * self._refreshes
        except _Undefined:  # the last values serve meanwhile
            misses = self.covers.astype(float)
        self._refreshes += 1
        self._failures = self._failures + 1 if peak(misses) > USELESS else 0
        if self._failures >= MOST_FAILURES:
            self.covers &= misses <= USELESS
        return not is_contradicted

    def _survey(self, here: _Neighbourhood) -> _Pattern:
        """Find the pattern around an irregular point nearby, where no entry is zero by chance."""
        half = here.steps / 2
        offset = half * factors(len(half), 0)
        centre = here.probe(offset)
        change = centre - here.jacobian
        noise = here.noise(centre)
        is_curved = (here.sizes(change) > noise) & self.covers
        new = Entries(
            np.sort(keys_of(change)[is_curved.repeat(np.diff(change.indptr))]), change.shape
        )
        values = new.read(centre)
        survey = Survey(
            new,
            lambda move: new.read(here.probe(offset + move)) - values,
            half,
            noise[new.row] / abs(here.steps[new.column]),
        )
        blocks = survey.blocks()
        self.covers &= ~survey.is_dense
        return _Pattern(new, blocks)

    def _misses(
        self, here: _Neighbourhood, moved: Matrix, move: Vector, weights: Vector, slack: float = 0.0
    ) -> Vector:
        """What each row's Hessian fails to predict of `moved`, the Jacobian at x + move.

        It is a share of the largest weighted change. Each entry may be off by `slack` times the
        terms of its prediction.
        """
        blocks = self._pattern.blocks
        changing = self._pattern.entries
        change = moved - here.jacobian
        own = move[changing.column]
        allowed = slack * abs(blocks).dot(abs(own))
        predicted = blocks.dot(own)
        predicted = changing.read(change).clip(predicted - allowed, predicted + allowed)
        misses = here.sizes(change - changing.matrix(predicted)) - here.noise(moved)
        weights = abs(weights) * self.covers
        return weights * misses / (peak(weights * here.sizes(change)) or np.inf)


class _Pattern:
    """The Jacobian's entries that change, their `blocks`, and where those go in the sum."""

    def __init__(self, changing: Entries, blocks: Matrix) -> None:
        self.entries = changing
        self.blocks = blocks
        n = changing.shape[1]
        pairs = blocks.tocoo()
        keys = changing.column[pairs.row] * n + changing.column[pairs.col]
        keys, self._places = np.unique(keys, return_inverse=True)
        self._rows = changing.row[pairs.row]
        self._total = Entries(keys, (n, n)).matrix(np.zeros(len(keys)))

    @cached_property
    def colouring(self) -> Colouring:
        """Constant Hessians never need it."""
        return Colouring(self.blocks, self.entries.column, self.entries.shape[1])

    def sum(self, weights: Vector) -> Matrix:
        total = np.bincount(self._places, self.blocks.data * weights[self._rows])
        return with_entries(self._total, total.astype(float))


class _Neighbourhood:
    """The Jacobian at one point, and the means to probe it nearby."""

    def __init__(self, jacobian: Matrix, probe: Probe, steps: Vector, error: float) -> None:
        self.jacobian = _as_csr(jacobian)
        self.steps = steps
        self._probe = probe
        self.short_steps = steps * probe_length(error)
        self._error = NOISE_MARGIN * error
        self.accuracy = self._error**0.5  # of a differenced Hessian

    def probe(self, move: Vector) -> Matrix:
        jacobian = self._probe(move)
        if jacobian is None or not np.isfinite(entries(jacobian)).all():
            raise _Undefined
        return _as_csr(jacobian)

    def sizes(self, matrix: Matrix) -> Vector:
        """Each row's largest entry, in units of the steps, in which entries can be compared."""
        return row_peaks(rescaled(matrix, None, self.steps))

    def noise(self, other: Matrix) -> Vector:
        """For each row, the scaled difference from another Jacobian that means nothing."""
        return self._error * np.maximum(self.sizes(self.jacobian), self.sizes(other))


def _as_csr(matrix: Matrix) -> Matrix:
    return sparse.csr_array(matrix) if isinstance(matrix, np.ndarray) else matrix
