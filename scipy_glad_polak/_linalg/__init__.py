"""The seam between the method and its linear algebra, dense or sparse."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Protocol

from .._arrays import Mask, Matrix, Vector

if TYPE_CHECKING:
    from .._problem.rows import Rows

# A step, and the rows' multipliers.
Solution = tuple[Vector, Vector]


class Quadratic(Protocol):
    """The QP  min gradient.d + d'Bd / 2  with  rows + A d (= or <=) 0,  for one B and one A."""

    is_modified: bool  # whether the Hessian had to be changed to give a convex B

    def solve(
        self, gradient: Vector, rows: Vector, radius: float, softness: float = 0.0
    ) -> Solution | None:
        """Solve it within a box, or return None.

        With `softness`, the general rows may be broken at a cost of |excess|^2 / (2 softness).
        """


class Algebra(Protocol):
    def identity(self, size: float = 1.0) -> Matrix: ...

    def normal(self, jacobian: Matrix, diagonal: Vector) -> Callable[[Vector], Vector]:
        """A function that solves with A A' + diag(diagonal)."""

    def quadratic(self, hessian: Matrix, jacobian: Matrix, guess: Vector) -> Quadratic:
        """The QP, given a guess at its multipliers."""

    def projector(self, jacobian: Matrix, active: Mask) -> Callable[[Vector], Vector]:
        """A function that projects on the null space of the active rows."""


def algebra_for(rows: Rows, is_sparse: bool) -> Algebra:
    if is_sparse:
        from .sparse import SparseAlgebra

        return SparseAlgebra(rows)
    from .dense import DenseAlgebra

    return DenseAlgebra(rows)
