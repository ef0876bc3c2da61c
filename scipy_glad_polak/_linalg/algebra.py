"""The seam between the method and its linear algebra, dense or sparse."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Protocol

import numpy as np

from .._arrays import Indices, Mask, Matrix, Vector

# A step, and the rows' multipliers.
Solution = tuple[Vector, Vector]
NEAR = 1e-3  # a row with less slack is likely to stay active in a shortest step


class Layout(Protocol):
    """The order of the rows: equalities, then general inequalities, then bounds."""

    @property
    def n(self) -> int:
        """The number of variables."""

    @property
    def count(self) -> int:
        """The number of rows."""

    @property
    def equalities(self) -> int:
        """The number of equalities."""

    @property
    def general(self) -> int:
        """The number of rows that are not bounds."""

    @property
    def bounded_variable(self) -> Indices:
        """The variable of each bound."""

    @property
    def sign(self) -> Vector:
        """For each row: -1 for a lower limit, and 1 for an upper one."""

    @property
    def least_multiplier(self) -> Vector:
        """For each row: -inf for an equality, and 0 for an inequality."""


class Quadratic(Protocol):
    """The QP  min gradient.d + d'Bd / 2  with  rows + A d (= or <=) 0,  for one B and one A."""

    is_modified: bool  # whether the Hessian had to be changed to give a convex B

    def solve(
        self, gradient: Vector, rows: Vector, radius: float, regularisation: float = 0.0, /
    ) -> Solution | None:
        """Solve it within a box, or return None.

        With a dual `regularisation`, the general rows may be broken at a cost of
        |excess|^2 / (2 regularisation).

        A long step may be inexact, by a small share of the progress that it predicts. Every
        inequality then has a positive multiplier. With an infinite radius it is always exact.
        """


class Algebra(ABC):
    def __init__(self, rows: Layout) -> None:
        self.rows = rows

    def shortest_step(
        self, jacobian: Matrix, rows: Vector, pull: Vector | float = 0.0
    ) -> Vector | None:
        """The step nearest to `pull` that meets the linearised rows, which are of size about 1."""
        nearest = self.quadratic(self.identity(), jacobian, np.where(rows > -NEAR, NEAR, 0.0))
        solution = nearest.solve(np.zeros(self.rows.n) - pull, np.maximum(rows, -1e9), np.inf)
        return None if solution is None else solution[0]

    def proves_convex(self, hessian: Matrix, jacobian: Matrix, active: Mask, slack: float) -> bool:
        """Whether a cheap test shows that no curvature along the active rows is below -slack."""
        return False

    @abstractmethod
    def identity(self, size: float = 1.0) -> Matrix: ...

    @abstractmethod
    def normal(self, jacobian: Matrix, diagonal: Vector) -> Callable[[Vector], Vector]:
        """A function that solves with A A' + diag(diagonal)."""

    @abstractmethod
    def quadratic(self, hessian: Matrix, jacobian: Matrix, guess: Vector) -> Quadratic:
        """The QP, given a guess at its multipliers."""

    @abstractmethod
    def projector(self, jacobian: Matrix, active: Mask) -> Callable[[Vector], Vector]:
        """A function that projects on the null space of the active rows."""

    @abstractmethod
    def dependence_filter(self, jacobian: Matrix, active: Mask) -> Callable[[Vector], Vector]:
        """A function that keeps the active rows' part of y with A'y = 0, and damps the rest."""
