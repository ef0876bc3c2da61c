"""The saddle-point matrix of a dense Hessian."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from .._arrays import Matrix, Vector
from .saddle import LEAST_PIVOT, Saddle


class DenseSaddle(Saddle):
    """For a dense H: eliminate the rows, and use Cholesky's factors of what remains."""

    def __init__(self, n: int, count: int, general: int) -> None:
        super().__init__(n, count)
        self.general = general

    def _load(self, hessian: Matrix, jacobian: Matrix) -> None:
        starts = jacobian.indptr
        self._rows = np.zeros((self.general, self.n))
        row = np.repeat(np.arange(self.general), np.diff(starts[: self.general + 1]))
        self._rows[row, jacobian.indices[: len(row)]] = jacobian.data[: len(row)]
        self._bounded = jacobian.indices[starts[self.general] :]
        self._bound_entries = jacobian.data[starts[self.general] :]

    def _factorise(self, is_known_convex: bool) -> bool:
        general = self.general
        stiffness = self._stiffness = 1 / np.maximum(self.softness, LEAST_PIVOT)
        added = self.shift + self._onto_variables(stiffness[general:] * self._bound_entries)
        own = self.hessian.diagonal()
        self._diagonal = own + added
        # Variables that a bound holds hardly couple to the rest; refinement makes up for it.
        self._free = free = (added < 1e6 * (1 + abs(own)) + self.shift).nonzero()[0]
        if not len(free):
            return True
        present = (stiffness[:general] > 1e-20).nonzero()[0]
        rows = self._rows[present][:, free] * np.sqrt(stiffness[present, None])
        self._coupling = self.hessian if len(free) == self.n else self.hessian[free]
        matrix = rows.T.dot(rows)
        matrix += self._coupling if len(free) == self.n else self._coupling.take(free, 1)
        matrix.ravel()[:: len(free) + 1] += added[free]
        self._factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True, clean=False)
        return not failed

    def _onto_variables(self, of_bounds: Vector) -> Vector:
        return np.asarray(
            np.bincount(self._bounded, of_bounds * self._bound_entries, self.n), float
        )

    def rows_times(self, step: Vector) -> Vector:
        return np.concatenate((self._rows.dot(step), step[self._bounded] * self._bound_entries))

    def times_rows(self, y: Vector) -> Vector:
        return y[: self.general].dot(self._rows) + self._onto_variables(y[self.general :])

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
