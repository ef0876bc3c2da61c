"""Sparse linear algebra: everything is a solve with one saddle-point matrix."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from .._arrays import Mask, Matrix, Vector
from .algebra import Algebra, Layout
from .composite import MOST_TO_FACTORISE, Composite
from .ldl import Fill
from .newton import History, NewtonSystem
from .saddle import ACTIVE, INACTIVE, Saddle
from .saddle_dense import DenseSaddle
from .saddle_sparse import SparseSaddle
from .sparse_qp import SparseQuadratic

FULL = 0.2  # of n^2: with so many entries in H or A, the factors fill and LAPACK is quicker
PROJECTED = 1e-7  # the accuracy of a projection; with nearly dependent rows, more is very costly


class SparseAlgebra(Algebra):
    def __init__(self, rows: Layout, check_time: Callable[[], None]) -> None:
        super().__init__(rows)
        self._for_dense_steps = DenseSaddle(rows.n, rows.count, rows.general, check_time)
        fill = Fill()
        self._for_sparse_steps = SparseSaddle(rows.n, rows.count, rows.general, check_time, fill)
        self._for_normal = SparseSaddle(rows.n, rows.count, rows.general, check_time, fill)
        self._history = History()
        self._identity = sparse.csr_array(
            (
                np.ones(rows.n),
                np.arange(rows.n, dtype=np.int32),
                np.arange(rows.n + 1, dtype=np.int32),
            )
        )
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
        n, regularisation = self.rows.n, np.where(active, ACTIVE, INACTIVE)

        def project(vector: Vector) -> Vector:
            saddle = self._with_identity(jacobian, regularisation)
            right = np.concatenate((vector, np.zeros(len(active))))
            return saddle.refine(right, saddle.solve(right), PROJECTED)[:n]

        return project

    def dependence_filter(self, jacobian: Matrix, active: Mask) -> Callable[[Vector], Vector]:
        n, saddle = self.rows.n, self._for_sparse_steps
        # The last QP's factors serve, if they are of these rows.
        if not (saddle.is_factorised and np.array_equal(saddle.regularisation <= ACTIVE, active)):
            saddle = self._with_identity(jacobian, np.where(active, ACTIVE, INACTIVE))
        return lambda y: saddle.solve(np.concatenate((np.zeros(n), -saddle.least_pivot * y)))[n:]

    def _with_identity(self, jacobian: Matrix, regularisation: Vector) -> SparseSaddle:
        """One set of factors serves every point, to save memory; it is redone when they switch."""
        if regularisation is not self._factorised:
            self._factorised = None  # the time may run out before the new factors are made
            self._for_normal.load(self._identity, jacobian)
            self._for_normal.factorise(0.0, regularisation, True)
            self._factorised = regularisation
        return self._for_normal

    def proves_convex(
        self, hessian: Composite, jacobian: Matrix, active: Mask, slack: float
    ) -> bool:
        """The inertia of one factorisation."""
        if hessian.products:
            return False
        hessian, saddle = self._storage_for(hessian, jacobian)
        saddle.load(hessian.matrix, jacobian)
        return saddle.factorise(slack, np.where(active, ACTIVE, INACTIVE))

    def quadratic(self, hessian: Composite, jacobian: Matrix, guess: Vector) -> SparseQuadratic:
        hessian, saddle = self._storage_for(hessian, jacobian)
        return SparseQuadratic(
            self.rows, NewtonSystem(saddle, hessian, jacobian, self._history), guess
        )

    def _storage_for(self, hessian: Composite, jacobian: Matrix) -> tuple[Composite, Saddle]:
        matrix, n = hessian.matrix, self.rows.n
        if isinstance(matrix, np.ndarray):
            return hessian, self._for_dense_steps
        entries = max(matrix.nnz, jacobian.indptr[self.rows.general])
        if n <= MOST_TO_FACTORISE and entries >= FULL * n * n:
            return Composite(matrix.toarray(), hessian.products), self._for_dense_steps
        return hessian, self._for_sparse_steps
