"""What the user's functions gave at one point."""

from __future__ import annotations

from typing import Any

from .._arrays import Matrix, Vector


class Sample:
    """Free variables, values and, after `Problem.differentiate`, the Jacobian; never scaled."""

    __slots__ = ("given", "jacobian", "slopes", "values", "x")

    def __init__(self, x: Vector, values: Vector) -> None:
        self.x, self.values = x, values
        self.jacobian: Matrix = None
        # The user's own derivatives by function, with the fixed variables' columns.
        self.given: dict[Any, Matrix] = {}
        self.slopes: list[Any] = []  # the differences, by group
