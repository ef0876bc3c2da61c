"""L D L' factors of sparse symmetric matrices, by the library that suits their fill."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import Matrix, Vector, irregular, largest

HEAVY_FILL = 150.0  # operations for each entry of L, from which dense kernels win on meshes
HUGE = 50_000  # unknowns, from which a copy of the factors may set the peak of memory
SOUND = 0.1  # the residual, for a probe of size 1, from which refinement converges
SAFE_PIVOT = 1e-6  # with a diagonal H, no pivot is smaller than the diagonal; rounding is far below
TINY = 1e-30


class Fill:
    """What the first factors showed. It holds for all the matrices that share a Jacobian."""

    is_heavy = False


class Factors:
    """For one pattern: a CSC upper triangle whose values change in place.

    qdldl works column by column, which is quickest on thin factors. Where the factors fill in, as
    on meshes, rslab's supernodes take over.
    """

    def __init__(self, upper: Matrix, positive: int, fill: Fill) -> None:
        self._upper, self._fill = upper, fill
        self._inertia = positive, upper.shape[0] - positive
        self._solver: Any = None
        self._supernodes: Any = None

    def factorise(self, diagonal: Vector, is_convex: bool, is_separable: bool) -> bool:
        """Whether the inertia is as wanted. `is_convex` says that only rounding can spoil it."""
        try:
            if self._fill.is_heavy:
                return self._by_supernodes(diagonal)
            return self._by_columns(diagonal, is_convex, is_separable)
        except RuntimeError:  # a zero pivot
            return False

    def solve(self, right: Vector) -> Vector:
        return right * np.nan if self._solver is None else self._solver.solve(right)

    def _by_columns(self, diagonal: Vector, is_convex: bool, is_separable: bool) -> bool:
        if self._solver is None:
            import qdldl  # small problems should not pay for it

            self._solver = qdldl.Solver(self._upper, upper=True)
            lower, pivots, _ = self._solver.factors()
            lengths = np.diff(lower.indptr).astype(float)
            self._fill.is_heavy = lengths.dot(lengths) > HEAVY_FILL * lower.nnz
        else:
            self._solver.update(self._upper, upper=True)
            # `update` stops at a zero pivot without a word. Reading the pivots copies all the
            # factors, so where they are huge and their signs are known, a good solve will do.
            if is_convex and (
                (is_separable and abs(diagonal).min() >= SAFE_PIVOT)
                or (len(diagonal) > HUGE and self._solves_a_probe(diagonal))
            ):
                return True
            pivots = self._solver.factors()[1]
        return (int((pivots > 0).sum()), int((pivots < 0).sum())) == self._inertia

    def _solves_a_probe(self, diagonal: Vector) -> bool:
        probe, upper = irregular(len(diagonal)), self._upper
        solution = self._solver.solve(probe)
        return largest(upper @ solution + upper.T @ solution - diagonal * solution - probe) <= SOUND

    def _by_supernodes(self, diagonal: Vector) -> bool:
        self._solver = None  # so that two sets of factors are never held
        lower = self._upper.T.tocsc()
        if not np.isfinite(lower.data).all():
            return False
        if self._supernodes is None:
            import rslab

            self._supernodes = rslab.analyze(lower, path="ldlt", ordering="amf", threads=1)
        # In its own scaling, it takes the small entries of the dual regularisation for zeros.
        scaling = np.maximum(abs(diagonal), TINY) ** -0.5
        self._solver = self._supernodes.factor(lower.data, scaling=scaling)
        return tuple(self._solver.inertia[:2]) == self._inertia
