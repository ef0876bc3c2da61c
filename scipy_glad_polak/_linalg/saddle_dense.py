"""The saddle-point matrix of a dense Hessian."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from .._arrays import Matrix, Vector, dense
from .saddle import Saddle

DENSE_ROWS = 0.05  # the share of nonzeros from which dense products are quicker
HELD = 1e6  # a bound this much stiffer than a variable's curvature decouples it from the rest
NEGLIGIBLE_STIFFNESS = 1e-20  # that of an inactive row


class DenseSaddle(Saddle):
    """For a dense H: eliminate the rows, and use Cholesky's factors of what remains."""

    def __init__(self, n: int, count: int, general: int, check_time: Callable[[], None]) -> None:
        super().__init__(n, count, check_time)
        self.general = general

    def _load(self, hessian: Matrix, jacobian: Matrix) -> None:
        starts = jacobian.indptr
        self._rows = jacobian[: self.general]
        # A dense copy must not be much larger than H, or than the rows themselves.
        if self.general <= self.n or self._rows.nnz >= DENSE_ROWS * self.general * self.n:
            self._rows = self._rows.toarray()
        self._bounded = jacobian.indices[starts[self.general] :]
        self._bound_entries = jacobian.data[starts[self.general] :]

    def _factorise(self, pivots: Vector, is_convex: bool) -> bool:
        general = self.general
        stiffness = self._stiffness = 1 / pivots
        added = self.shift + self._onto_variables(stiffness[general:] * self._bound_entries)
        own = self.hessian.diagonal()
        self._diagonal = own + added
        # Variables that a bound holds hardly couple to the rest; refinement makes up for it. Rows
        # that may give way act as curvature, which the bound must outweigh unless it is rigid.
        rigid = 1 / self.least_pivot
        soft = stiffness[:general].max(initial=0.0, where=stiffness[:general] < rigid)
        holding = np.minimum(HELD * (1 + abs(own) + soft), np.maximum(HELD * abs(own), rigid / 2))
        self._free = free = (~(added > holding + self.shift)).nonzero()[0]
        if not len(free):
            return True
        present = (stiffness[:general] > NEGLIGIBLE_STIFFNESS).nonzero()[0]
        rows = self._rows[present][:, free] * np.sqrt(stiffness[present, None])
        self._coupling = self.hessian if len(free) == self.n else self.hessian[free]
        matrix = np.ascontiguousarray(dense(rows.T @ rows))
        matrix += self._coupling if len(free) == self.n else self._coupling.take(free, 1)
        matrix.ravel()[:: len(free) + 1] += added[free]
        self._factor, info = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True, clean=False)
        # A positive `info` is the first pivot that is not positive. A negative one, and any from
        # dpotrs, would be a malformed argument, which SciPy's wrappers rule out. NaN may pass.
        return info == 0 and bool(np.isfinite(self._factor.diagonal()).all())

    def _onto_variables(self, of_bounds: Vector) -> Vector:
        return np.asarray(
            np.bincount(self._bounded, of_bounds * self._bound_entries, self.n), float
        )

    def rows_times(self, step: Vector) -> Vector:
        return np.concatenate((self._rows.dot(step), step[self._bounded] * self._bound_entries))

    def times_rows(self, y: Vector) -> Vector:
        return self._rows.T @ y[: self.general] + self._onto_variables(y[self.general :])

    def solve(self, right: Vector) -> Vector:
        top, bottom, free = right[: self.n], right[self.n :], self._free
        stiffness, general = self._stiffness, self.general
        step = (top + self._onto_variables((bottom * stiffness)[general:])) / self._diagonal
        if len(free):
            step[free] = 0.0
            rest = (top + self.times_rows((bottom - self.rows_times(step)) * stiffness))[free]
            step[free] = lapack.dpotrs(self._factor, rest - self._coupling.dot(step), lower=True)[0]
        y = (self.rows_times(step) - bottom) * stiffness
        if len(free) < self.n:  # what is left of the held variables' equations goes to their bounds
            change = top - self.hessian.dot(step) - self.shift * step - self.times_rows(y)
            change /= self._diagonal
            change[free] = 0.0
            y[general:] += change[self._bounded] * self._bound_entries * stiffness[general:]
            step += change
        return np.concatenate((step, y))
