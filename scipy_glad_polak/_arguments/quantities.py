"""The quantities that get intervals: the variables, and the user's `derived` ones."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Vector
from .functions import as_values
from .names import read_variable_names
from .options import Options

STEP, LEAST_STEP = 1e-4, 1e-9  # of a difference, as shares of a variable's width and of its value


class Quantity(NamedTuple):
    name: str
    variable: int | None = None
    function: Callable[[Vector], Any] | None = None  # of all the variables, if it is derived

    def value(self, x: Vector) -> float:
        if self.function is None:
            return x.item(self.variable or 0)
        return float(as_values(self.function(x.copy()), f"{self.name!r} of `derived`", 1))

    def gradient(self, x: Vector, widths: Vector, lower: Vector, upper: Vector) -> Vector:
        """By central differences, which go at most halfway to a bound."""
        if self.variable is not None:
            return np.eye(1, len(x), self.variable)[0]
        steps, gradient = np.maximum(STEP * widths, LEAST_STEP * abs(x)), np.zeros(len(x))
        left, right = np.maximum(x - steps, (x + lower) / 2), np.minimum(x + steps, (x + upper) / 2)
        for j in (left < right).nonzero()[0]:
            is_moved = np.arange(len(x)) == j
            low, high = (self.value(np.where(is_moved, side, x)) for side in (left, right))
            gradient[j] = (high - low) / (right.item(j) - left.item(j))
        return gradient


def read_quantities(options: Options, n: int) -> list[Quantity]:
    """The variables and then the derived ones; none unless an option asks for them."""
    if options.intervals is None and options.derived is None:
        return []
    given = options.variable_names
    names = [f"x[{j}]" for j in range(n)] if given is None else read_variable_names(given, n)
    derived = options.derived or {}
    for argument, own in ("variable_names", names), ("derived", [*names, *derived]):
        ((name, count),) = Counter(own).most_common(1)
        if count > 1:
            raise ValueError(f"`{argument}` uses the name {name!r} a second time.")
    variables = [Quantity(name, j) for j, name in enumerate(names)]
    return variables + [Quantity(name, None, function) for name, function in derived.items()]
