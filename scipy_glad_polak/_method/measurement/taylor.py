"""Each value's first three Taylor terms along single variables."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._arrays import EPS, Indices, Mask, Vector, dense
from ..._derivatives.vicinity import Vicinity

ORDERS = np.arange(1.0, 4)
# The terms from the changes at one, two and three steps; or from a slope and the first two.
_FROM_VALUES = np.linalg.inv(ORDERS[:, None] ** ORDERS)
_FROM_SLOPE = np.linalg.inv(np.array([[1, 0, 0], ORDERS**0, 2**ORDERS]))
COARSEST = 1e-6  # the largest relative noise that is expected to grow with a value
ABOVE_NOISE = 10.0  # a cubic term counts if it is this many times the noise
LEAST_TERMS = (
    ABOVE_NOISE * abs(_FROM_VALUES).sum(axis=1, keepdims=True) / 2
)  # the others are noisier


class Terms(NamedTuple):
    """`sizes[k, order - 1, i]` is a term of value i over the step of variable k."""

    sizes: Vector
    noise: Vector  # for each variable and value

    def replacing(self, old: Terms, variables: Mask) -> Terms:
        """`old`, with these variables' terms taken from here."""
        merged = Terms(old.sizes.copy(), old.noise.copy())
        merged.sizes[variables], merged.noise[variables] = self
        return merged

    def have_failed(self) -> Mask:
        """The variables whose probes met a point where a function is undefined."""
        return ~np.isfinite(self.sizes.sum(axis=(1, 2)))

    def above_noise(self, position: Vector) -> Terms:
        """Without the terms that noise may have made, or a failure has spoilt.

        Rounding x to a float is noise too, so this needs x's `position`, in steps.
        """
        sound = Terms(np.where(self.have_failed()[:, None, None], 0.0, self.sizes), self.noise)
        noise = np.fmax(self.noise, EPS * sound.change(position))
        is_clear = sound.sizes > LEAST_TERMS * noise[:, None]
        return Terms(np.where(is_clear, sound.sizes, 0.0), noise)

    def radius(self) -> Vector:
        """In steps, the move over which the cubic term overtakes the others."""
        linear, quadratic, cubic = self.sizes.transpose(1, 0, 2)
        return np.where(cubic > 0, np.maximum(np.sqrt(linear / cubic), quadratic / cubic), np.inf)

    def change(self, moves: Vector) -> Vector:
        """How much each value changes when each variable moves by so many steps.

        A move counts only as far as a value's slope outweighs its curvature.
        """
        linear = self.sizes[:, 0]
        quadratic = self.sizes[:, 1]
        moves = np.minimum(moves[:, None], np.maximum(self.radius(), 1.0))
        moves = np.fmin(moves, linear / quadratic)
        return np.add.reduce((linear + quadratic * moves) * moves)

    def reach(self, allowance: Vector) -> Vector:
        """For each variable and order, the steps after which a term uses up an allowance."""
        return np.fmin.reduce(allowance / self.sizes, 2, initial=np.inf) ** (1 / ORDERS)


def taylor_terms(
    near: Vicinity,
    noise: Vector,
    variables: Indices,
    steps: Vector,
    has_slopes: bool,
) -> Terms:
    """Three calls for each variable, or two if the slopes can be used. A failure gives NaN."""
    sample = near.sample
    table = np.empty((len(variables), len(ORDERS), len(noise)))
    stations = ORDERS[:-1] if has_slopes else ORDERS
    if has_slopes:
        table[:, 0] = dense(sample.jacobian[:, variables]).T * steps[:, None]
    for k, (variable, step) in enumerate(zip(variables, steps, strict=True)):
        move = np.zeros(len(near.x))
        move[variable] = step
        table[k, -len(stations) :] = near.changes_along(move, stations)
    # The noise may be relative, and so be larger where a value is.
    precision = np.fmin(np.fmax.reduce(noise / abs(sample.values), initial=EPS), COARSEST)
    noise = noise + precision * abs(table).max(axis=1)
    sizes = abs((_FROM_SLOPE if has_slopes else _FROM_VALUES) @ table)
    return Terms(sizes, noise)
