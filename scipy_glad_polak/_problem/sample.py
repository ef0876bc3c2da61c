"""What the user's functions gave at one point."""

from __future__ import annotations

from typing import Any, NamedTuple

from .._arrays import Matrix, Vector


class Sample(NamedTuple):
    """The free variables, the values and, once differentiated, the Jacobian; never scaled."""

    x: Vector
    values: Vector
    jacobian: Matrix = None
    # The user's own derivatives by function, with the fixed variables' columns.
    given: Any = None
    # The differenced ones, by group of functions.
    slopes: tuple[Any, ...] = ()
    # Whether every derivative is given, or differenced here to second order.
    is_accurate: bool = True
