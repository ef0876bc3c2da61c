"""The seam between the method and its linear algebra, dense or sparse.

The rows are the variables and then the constraints, so their Jacobian is B = [I; A]. Most
functions take only A. A step d meets the linearised rows if below <= B d <= above.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from .._arrays import Mask, Matrix, Vector

# A step, and the rows' signed multipliers.
Solution = tuple[Vector, Vector]
Operator = Callable[[Vector], Vector]
NEAR = 1e-3  # a row with less slack is likely to stay active in a shortest step
FARTHEST = 1e9  # more slack than this would only add rounding errors to a shortest step


class Layout(Protocol):
    """Which limits the rows have."""

    @property
    def n(self) -> int:
        """The number of variables."""

    @property
    def lower(self) -> Vector:
        """For each row; -inf if it has none."""

    @property
    def upper(self) -> Vector:
        """For each row; inf if it has none."""


class Quadratic(Protocol):
    """The QP  min gradient.d + d'Hd / 2  with  below <= B d <= above,  for one H and one A."""

    @property
    def is_modified(self) -> bool:
        """Whether the Hessian had to be changed along the active rows, to make it convex."""

    def solve(
        self,
        gradient: Vector,
        below: Vector,
        above: Vector,
        radius: float,
        regularisation: float = 0.0,
        /,
    ) -> Solution | None:
        """Solve it within a box, or return None.

        With a dual `regularisation`, the constraints may be broken at a cost of
        |excess|^2 / (2 regularisation).

        A long step may be inexact, by a small share of the progress that it predicts. Every
        inequality then has a multiplier. With an infinite radius it is always exact.
        """


class Algebra(ABC):
    def __init__(self, layout: Layout, check_time: Callable[[], None]) -> None:
        """`check_time` raises to stop."""
        self.layout = layout
        self.n = layout.n
        self.check_time = check_time

    def _by_elimination(self, jacobian: Matrix, diagonal: Vector) -> Operator:
        """`normal`, by the Schur complement of the variables' block, which is diagonal."""
        n = self.n
        share = np.reciprocal(diagonal[:n] + 1.0)
        if len(diagonal) == n:
            return lambda right: share * right
        complement = self._gram(jacobian, share * diagonal[:n], diagonal[n:])
        transpose = jacobian.T

        def solve(right: Vector) -> Vector:
            of_variables = share * right[:n]
            of_constraints = complement(right[n:] - jacobian.dot(of_variables))
            of_variables -= share * transpose.dot(of_constraints)
            return np.concatenate((of_variables, of_constraints))

        return solve

    def shortest_step(
        self, jacobian: Matrix, below: Vector, above: Vector, pull: Vector | float = 0.0
    ) -> Vector | None:
        """The step nearest to `pull` that meets the linearised rows, which are of size about 1."""
        guess = np.where(above < NEAR, NEAR, np.where(below > -NEAR, -NEAR, 0.0))
        nearest = self.quadratic(self.identity(), jacobian, guess)
        below, above = np.maximum(below, -FARTHEST), np.minimum(above, FARTHEST)
        solution = nearest.solve(np.zeros(self.n) - pull, below, above, np.inf)
        return None if solution is None else solution[0]

    @abstractmethod
    def normal(self, rows: Any, diagonal: Vector) -> Operator:
        """A function that solves with B B' + diag(diagonal), where B is `rows`."""

    @abstractmethod
    def _gram(self, jacobian: Matrix, weights: Vector, diagonal: Vector) -> Operator:
        """A function that solves with A diag(weights) A' + diag(diagonal)."""

    @abstractmethod
    def identity(self, size: float = 1.0) -> Matrix: ...

    @abstractmethod
    def quadratic(self, hessian: Matrix, jacobian: Matrix, guess: Vector) -> Quadratic:
        """The QP, given a guess at its multipliers."""

    @abstractmethod
    def proves_convex(self, hessian: Matrix, jacobian: Matrix, active: Mask, slack: float) -> bool:
        """Whether a cheap test shows that no curvature along the active rows is below -slack."""

    @abstractmethod
    def projector(self, jacobian: Matrix, active: Mask) -> Operator:
        """A function that projects on the null space of the active rows."""

    @abstractmethod
    def dependence_filter(self, jacobian: Matrix, active: Mask) -> Operator:
        """A function that keeps the active rows' part of y with B'y = 0, and damps the rest."""
