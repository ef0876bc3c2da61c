"""Sparse linear algebra: everything is a solve with one saddle-point matrix."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from .._arrays import Mask, Matrix, Vector
from .algebra import Algebra, Layout
from .composite import Composite
from .saddle import LEAST_PIVOT
from .saddle_dense import DenseSaddle
from .saddle_sparse import SparseSaddle
from .sparse_qp import ABSENT, HARD, SparseQuadratic


class SparseAlgebra(Algebra):
    def __init__(self, rows: Layout, check_time: Callable[[], None]) -> None:
        super().__init__(rows)
        self.for_dense_steps = DenseSaddle(rows.n, rows.count, rows.general)
        self.for_sparse_steps = SparseSaddle(rows.n, rows.count)
        self.for_normal = SparseSaddle(rows.n, rows.count)
        self.check_time, self.last_shift = check_time, 0.0
        self._identity = sparse.csr_array(sparse.identity(rows.n))
        self._factorised: Vector | None = None

    def identity(self, size: float = 1.0) -> Composite:
        return Composite(self._identity * size, [])

    def normal(self, jacobian: Matrix, diagonal: Vector) -> Callable[[Vector], Vector]:
        n = self.rows.n

        def solve(right: Vector) -> Vector:
            saddle = self._with_identity(jacobian, diagonal)
            return saddle.solve(np.concatenate((np.zeros(n), -right)))[n:]

        return solve if len(diagonal) else lambda right: right

    def projector(self, jacobian: Matrix, active: Mask) -> Callable[[Vector], Vector]:
        n, softness = self.rows.n, np.where(active, HARD, ABSENT)

        def project(vector: Vector) -> Vector:
            saddle = self._with_identity(jacobian, softness)
            right = np.concatenate((vector, np.zeros(len(active))))
            return saddle.refine(right, saddle.solve(right), 1e-11)[:n]

        return project

    def dependence_filter(self, jacobian: Matrix, active: Mask) -> Callable[[Vector], Vector]:
        n, saddle = self.rows.n, self.for_sparse_steps
        # The last QP's factors serve, if they are of these rows.
        if saddle.jacobian is None or not np.array_equal(saddle.softness <= HARD, active):
            saddle = self._with_identity(jacobian, np.where(active, HARD, ABSENT))
        return lambda y: saddle.solve(np.concatenate((np.zeros(n), -LEAST_PIVOT * y)))[n:]

    def _with_identity(self, jacobian: Matrix, softness: Vector) -> SparseSaddle:
        """One set of factors serves every point, to save memory; it is redone when they switch."""
        if softness is not self._factorised:
            self.check_time()
            self.for_normal.load(self._identity, jacobian)
            self.for_normal.factorise(0.0, softness, True)
            self._factorised = softness
        return self.for_normal

    def quadratic(self, hessian: Composite, jacobian: Matrix, guess: Vector) -> SparseQuadratic:
        return SparseQuadratic(self, hessian, jacobian, guess)
