"""L D L' factors of sparse symmetric matrices, by the library that suits their fill."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from importlib.util import find_spec
from typing import Any

import numpy as np
import scipy

from .._arrays import Matrix, Vector, irregular, largest

HEAVY_FILL = 150.0  # operations for each entry of L, from which dense kernels win on meshes
HUGE = 50_000  # unknowns, from which a copy of the factors may set the peak of memory
SOUND = 0.1  # the residual, for a probe of size 1, from which refinement converges
SAFE_PIVOT = 1e-6  # with a diagonal H, no pivot is smaller than the diagonal; rounding is far below
TINY = 1e-30
RSLAB = 1, 14  # the first release that the extra admits; release 2 has another interface
IMPORTING_PROCESS = os.getpid()


class Fill:
    """What the first factors showed. It holds for all the matrices that share a Jacobian."""

    is_heavy = False


class Factors:
    """For one pattern: a CSC upper triangle whose values change in place.

    The first `variables` unknowns are those of H. qdldl works column by column, which is quickest
    on thin factors. Where the factors fill in, as on meshes, rslab's supernodes take over if they
    can be used.
    """

    def __init__(self, upper: Matrix, variables: int, fill: Fill) -> None:
        self._upper, self._variables, self._fill = upper, variables, fill
        self._is_separable = upper.indptr[variables] == variables  # H is diagonal
        self._solver: Any = None
        self._supernodes: Any = None

    def factorise(self, diagonal: Vector, is_convex: bool) -> int | None:
        """The number of positive eigenvalues, or None if the factors broke down.

        `is_convex` says that there is one for each variable, unless rounding spoils it.
        """
        try:
            with _without_spmatrix_warnings() if _deprecates_spmatrix() else nullcontext():
                if self._fill.is_heavy and _can_use_rslab():
                    return self._by_supernodes(diagonal)
                return self._by_columns(diagonal, is_convex)
        except RuntimeError:  # a zero pivot
            return None

    def solve(self, right: Vector) -> Vector:
        return right * np.nan if self._solver is None else self._solver.solve(right)

    def _by_columns(self, diagonal: Vector, is_convex: bool) -> int | None:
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
                (self._is_separable and abs(diagonal).min() >= SAFE_PIVOT)
                or (len(diagonal) > HUGE and self._solves_a_probe(diagonal))
            ):
                return self._variables
            pivots = self._solver.factors()[1]
        return int(np.count_nonzero(pivots > 0)) if abs(pivots).min() > 0 else None

    def _solves_a_probe(self, diagonal: Vector) -> bool:
        probe, upper = irregular(len(diagonal)), self._upper
        solution = self._solver.solve(probe)
        return largest(upper @ solution + upper.T @ solution - diagonal * solution - probe) <= SOUND

    def _by_supernodes(self, diagonal: Vector) -> int | None:
        self._solver = None  # so that two sets of factors are never held
        lower = self._upper.T.tocsc()
        if not np.isfinite(lower.data).all():
            return None
        if self._supernodes is None:
            import rslab

            self._supernodes = rslab.analyze(lower, path="ldlt", ordering="amf", threads=1)
        # In its own scaling, it takes the small entries of the dual regularisation for zeros.
        scaling = np.maximum(abs(diagonal), TINY) ** -0.5
        self._solver = self._supernodes.factor(lower.data, scaling=scaling)
        positive, negative = self._solver.inertia[:2]
        return positive if positive + negative == len(diagonal) else None


def _can_use_rslab() -> bool:
    """It is optional. In a forked child it would wait for ever on its parent's threads."""
    if os.getpid() != IMPORTING_PROCESS or find_spec("rslab") is None:
        return False
    import rslab

    major, minor = map(int, rslab.__version__.split(".")[:2])
    return major == RSLAB[0] and minor >= RSLAB[1]


def _deprecates_spmatrix() -> bool:
    return tuple(map(int, scipy.__version__.split(".")[:2])) > (1, 18)


@contextmanager
def _without_spmatrix_warnings() -> Iterator[None]:
    """qdldl and rslab convert to `csc_matrix` whatever they are given.

    A change of the filters makes Python repeat the user's own warnings, so it is made only where
    SciPy does warn.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "(?s).*spmatrix", DeprecationWarning)
        yield
