"""Sparse linear algebra: everything is a solve with one saddle-point matrix."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from .._arrays import Mask, Matrix, Vector
from .algebra import Algebra, Layout
from .composite import Composite
from .newton import FULL_ACCURACY, History, NewtonSystem
from .saddle import ACTIVE, INACTIVE
from .saddle_dense import DenseSaddle
from .saddle_sparse import SparseSaddle
from .sparse_qp import SparseQuadratic


class SparseAlgebra(Algebra):
    def __init__(self, rows: Layout, check_time: Callable[[], None]) -> None:
        super().__init__(rows)
        self._for_dense_steps = DenseSaddle(rows.n, rows.count, rows.general, check_time)
        self._for_sparse_steps = SparseSaddle(rows.n, rows.count, check_time)
        self._for_normal = SparseSaddle(rows.n, rows.count, check_time)
        self._history = History()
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
        n, regularisation = self.rows.n, np.where(active, ACTIVE, INACTIVE)

        def project(vector: Vector) -> Vector:
            saddle = self._with_identity(jacobian, regularisation)
            right = np.concatenate((vector, np.zeros(len(active))))
            return saddle.refine(right, saddle.solve(right), FULL_ACCURACY)[:n]

        return project

    def dependence_filter(self, jacobian: Matrix, active: Mask) -> Callable[[Vector], Vector]:
        n, saddle = self.rows.n, self._for_sparse_steps
        # The last QP's factors serve, if they are of these rows.
        if saddle.jacobian is None or not np.array_equal(saddle.regularisation <= ACTIVE, active):
            saddle = self._with_identity(jacobian, np.where(active, ACTIVE, INACTIVE))
        return lambda y: saddle.solve(np.concatenate((np.zeros(n), -saddle.least_pivot * y)))[n:]

    def _with_identity(self, jacobian: Matrix, regularisation: Vector) -> SparseSaddle:
        """One set of factors serves every point, to save memory; it is redone when they switch."""
        if regularisation is not self._factorised:
            self._for_normal.load(self._identity, jacobian)
            self._for_normal.factorise(0.0, regularisation, True)
            self._factorised = regularisation
        return self._for_normal

    def quadratic(self, hessian: Composite, jacobian: Matrix, guess: Vector) -> SparseQuadratic:
        is_dense = isinstance(hessian.matrix, np.ndarray)
        saddle = self._for_dense_steps if is_dense else self._for_sparse_steps
        return SparseQuadratic(
            self.rows, NewtonSystem(saddle, hessian, jacobian, self._history), guess
        )
