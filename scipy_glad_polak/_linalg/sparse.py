"""Sparse linear algebra: everything is a solve with one saddle-point matrix."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from .._arrays import Mask, Matrix, Vector
from .algebra import Algebra, Layout, Operator
from .composite import MOST_TO_FACTORISE, Composite
from .ldl import Fill
from .newton import History, NewtonSystem
from .saddle import ACTIVE, INACTIVE, LEAST_PIVOT, Saddle
from .saddle_dense import DenseSaddle
from .saddle_sparse import SparseSaddle
from .sides import Sides
from .sparse_qp import SparseQuadratic
from .stacked import Stacked

FULL = 0.2  # of n^2: with so many entries in H or A, the factors fill and LAPACK is quicker
PROJECTED = 1e-7  # the accuracy of a projection; with nearly dependent rows, more is very costly


class SparseAlgebra(Algebra):
    def __init__(self, layout: Layout, check_time: Callable[[], None]) -> None:
        super().__init__(layout, check_time)
        self._sides = sides = Sides(layout)
        n, m, fill = layout.n, len(layout.lower) - layout.n, Fill()
        self._for_dense_steps = DenseSaddle(n, sides.count, sides.general, check_time)
        self._for_sparse_steps = SparseSaddle(n, sides.count, sides.general, check_time, fill)
        self._for_normal = SparseSaddle(n, m, m, check_time, fill)
        self._history = History()
        indices = np.arange(n + 1, dtype=np.int32)
        self._identity = sparse.csr_array((np.ones(n), indices[:-1], indices))
        self._factorised: Vector | None = None

    def identity(self, size: float = 1.0) -> Composite:
        return Composite(self._identity * size, [])

    def normal(self, rows: Stacked, diagonal: Vector) -> Operator:
        return self._by_elimination(rows.constraints, diagonal)

    def _gram(self, jacobian: Matrix, weights: Vector, diagonal: Vector) -> Operator:
        n, shift = self.n, 1 / weights - 1

        def solve(right: Vector) -> Vector:
            saddle = self._with_identity(jacobian, shift, diagonal)
            return saddle.solve(np.concatenate((np.zeros(n), -right)))[n:]

        return solve

    def projector(self, jacobian: Matrix, active: Mask) -> Operator:
        n = self.n
        is_free, regularisation = ~active[:n], np.where(active[n:], ACTIVE, INACTIVE)
        if not active[n:].any():
            return lambda vector: vector * is_free
        shift = active[:n] / ACTIVE

        def project(vector: Vector) -> Vector:
            saddle = self._with_identity(jacobian, shift, regularisation)
            right = np.concatenate((vector * is_free, np.zeros(len(regularisation))))
            return saddle.refine(right, saddle.solve(right), PROJECTED)[:n] * is_free

        return project

    def dependence_filter(self, jacobian: Matrix, active: Mask) -> Operator:
        n, sides, saddle = self.n, self._sides, self._for_sparse_steps
        is_held = saddle.regularisation <= ACTIVE
        rows_held = np.sort(sides.source[is_held])
        if not (saddle.is_factorised and np.array_equal(rows_held, active.nonzero()[0])):
            solve = self._by_elimination(jacobian, np.where(active, LEAST_PIVOT, INACTIVE))
            return lambda y: solve(LEAST_PIVOT * y)

        def by_the_last_qp(y: Vector) -> Vector:
            right = -saddle.least_pivot * y[sides.source] * sides.sign * is_held
            return sides.signed(saddle.solve(np.concatenate((np.zeros(n), right)))[n:])

        return by_the_last_qp

    def _with_identity(self, jacobian: Matrix, shift: Vector, diagonal: Vector) -> SparseSaddle:
        """One set of factors serves every point, to save memory; it is redone when they switch."""
        if diagonal is not self._factorised:
            self._factorised = None  # the time may run out before the new factors are made
            self._for_normal.load(self._identity, jacobian)
            self._for_normal.factorise(shift, diagonal, True)
            self._factorised = diagonal
        return self._for_normal

    def proves_convex(
        self, hessian: Composite, jacobian: Matrix, active: Mask, slack: float
    ) -> bool:
        """The inertia of one factorisation."""
        if hessian.products:
            return False
        hessian, saddle = self._storage_for(hessian, jacobian)
        saddle.load(hessian.matrix, self._sides.jacobian(jacobian))
        return saddle.factorise(slack, np.where(active[self._sides.source], ACTIVE, INACTIVE))

    def quadratic(self, hessian: Composite, jacobian: Matrix, guess: Vector) -> SparseQuadratic:
        hessian, saddle = self._storage_for(hessian, jacobian)
        system = NewtonSystem(saddle, hessian, self._sides.jacobian(jacobian), self._history)
        return SparseQuadratic(self._sides, system, guess)

    def _storage_for(self, hessian: Composite, jacobian: Matrix) -> tuple[Composite, Saddle]:
        matrix, n = hessian.matrix, self.n
        if isinstance(matrix, np.ndarray):
            return hessian, self._for_dense_steps
        if n <= MOST_TO_FACTORISE and max(matrix.nnz, jacobian.nnz) >= FULL * n * n:
            return Composite(matrix.toarray(), hessian.products), self._for_dense_steps
        return hessian, self._for_sparse_steps
