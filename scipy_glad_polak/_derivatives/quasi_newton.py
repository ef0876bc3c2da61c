"""Models of the Hessians that the user did not give. They are kept in the user's units."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import blas

from .._arrays import Matrix, Vector

MEMORY = 8  # pairs of the limited-memory model
SPARE_SECANTS = 8  # that the rank-one model keeps, beyond two for each variable
SKIP = 1e-6  # a rank-one update whose denominator has a smaller cosine would be wild
BELOW = 0.7  # the diagonal that the updates start from, as a share of the latest curvature
TOO_HIGH, TOO_LOW = 2.0, 3.0  # the factors by which it may be off that before it is changed
FASTEST_FALL, FASTEST_RISE = 0.1, 3.0  # of it in one step, whose curvature may be odd by chance
FALL_IF_NOT_CONVEX = 0.25  # of it after a step that shows no positive curvature
STALE_WEIGHTS = 0.2  # the share by which new multipliers may change a secant unheeded
FLATTEST = 1e-12  # a secant's curvature, as a share of the model's, that BFGS takes undamped
DAMPING = 0.8  # Powell's
UNMOVED = 1e-5  # the share of a step below which a variable's move shows no curvature
# A diagonal is preferred if it misses no more than these shares of a change in the gradient, and of
# what the full matrix misses.
OF_THE_CHANGE, OF_THE_RIVAL = 0.25, 0.5


class Secant(NamedTuple):
    """A step, and the change in the weighted gradient over it."""

    s: Vector
    y: Vector
    unit: Vector
    length: float  # of s, in units
    noise: float  # the likely error of y, in units
    weights: Vector | None = None
    change: Matrix = None  # of each value's gradient, if it is kept, so that y = change @ weights


class RankOne:
    """The symmetric rank-one model. Unlike BFGS it can be indefinite, as a Lagrangian often is.

    Its updates are stable where they add curvature, so the diagonal that they start from is kept
    somewhat below the latest curvature. All steps are learnt again when that diagonal has to move,
    or when the multipliers have changed what they showed.
    """

    def __init__(self, prior: Vector) -> None:
        self.matrix: Matrix = np.diag(prior)
        self._prior = prior
        self._secants: list[Secant] | None = []  # None once the matrix has another source
        self._weights: Vector | None = None  # with which the earlier steps were last learnt

    def learn(self, secant: Secant) -> None:
        earlier = self._secants
        if earlier is not None:
            factor = self._factor_for_prior(secant, is_first=not earlier)
            if factor != 1 or not earlier or self._has_stale_weights(secant):
                self._prior, self._weights = factor * self._prior, secant.weights
                self.matrix = np.diag(self._prior)
                for old in earlier:
                    is_reweighted = old.change is not None and secant.weights is not None
                    self._update(old, old.change.dot(secant.weights) if is_reweighted else old.y)
            self._secants = [*earlier[-2 * len(secant.s) - SPARE_SECANTS :], secant]
        self._update(secant, secant.y)

    def _factor_for_prior(self, secant: Secant, is_first: bool) -> float:
        s = secant.s
        curvature = float(s.dot(secant.y))
        if not curvature > secant.noise * secant.length**2:
            return FALL_IF_NOT_CONVEX
        factor = BELOW * curvature / float(s.dot(self._prior * s))
        if is_first:
            return factor
        if 1 / TOO_HIGH <= factor <= TOO_LOW:
            return 1.0
        return min(max(factor, FASTEST_FALL), FASTEST_RISE)

    def _has_stale_weights(self, secant: Secant) -> bool:
        if secant.change is None or self._weights is None:
            return False
        y = secant.y * secant.unit
        shift = secant.change.dot(self._weights) * secant.unit - y
        return bool(shift.dot(shift) > STALE_WEIGHTS**2 * y.dot(y))

    def _update(self, secant: Secant, y: Vector) -> None:
        error = y - self.matrix.dot(secant.s)
        along = float(error.dot(secant.s))
        least = max(SKIP * math.sqrt(_squared(error, secant.unit)), secant.noise)
        if abs(along) > least * secant.length:
            self.matrix = blas.dger(1 / along, error, error, 1, 1, self.matrix.T, 0, 0, 0).T

    def start_from(self, matrix: Vector) -> None:
        self.matrix, self._secants = matrix, None


class FullMemory:
    """Whichever of two models has better foretold the last step. Both learn from every step.

    Where the functions are sums of terms in one variable each, one secant shows the whole Hessian,
    which rank-one updates would take a step for each variable to learn.
    """

    def __init__(self, prior: Vector) -> None:
        self._full = RankOne(prior)
        self._diagonal = prior
        self.matrix: Matrix = self._full.matrix

    def learn(self, secant: Secant) -> None:
        s, y, unit, length = secant[:4]
        missed = y - self._diagonal * s
        is_diagonal = self._is_better(_squared(missed, unit), secant)
        self._diagonal = self._diagonal + missed * s / (s * s + (UNMOVED * length * unit) ** 2)
        self._full.learn(secant)
        self.matrix = np.diag(self._diagonal) if is_diagonal else self._full.matrix

    def _is_better(self, missed: float, secant: Secant) -> bool:
        s, y, unit = secant[:3]
        if not missed < OF_THE_CHANGE**2 * _squared(y, unit):
            return False
        return missed < OF_THE_RIVAL**2 * _squared(y - self._full.matrix.dot(s), unit)

    def remember(self) -> dict[str, Any]:
        return {"matrix": self.matrix}

    def recall(self, memory: dict[str, Any]) -> None:
        if "matrix" in memory:
            self._full.start_from(np.array(memory["matrix"]))
            self.matrix, self._diagonal = self._full.matrix, self._full.matrix.diagonal()


def _squared(slopes: Vector, unit: Vector) -> float:
    """The squared length of a gradient, in the method's units."""
    scaled = slopes * unit
    return float(scaled.dot(scaled))


class LimitedMemory:
    """The last few damped BFGS updates of a diagonal matrix."""

    def __init__(self, diagonal: Vector) -> None:
        self.recall({"diagonal": diagonal, "pairs": []})

    def learn(self, secant: Secant) -> None:
        s, y, unit, length = secant[:4]
        image = self.matrix(s)
        modelled = s.dot(image)
        seen = s.dot(y)
        if not modelled > 0:
            return
        if seen <= FLATTEST * modelled:  # damping keeps the model convex
            y = image + (y - image) * (DAMPING * modelled / (modelled - seen))
        size = np.linalg.norm(y * unit) / length
        self.recall({"diagonal": size / unit**2, "pairs": [*self.pairs[1 - MEMORY :], (s, y)]})

    def remember(self) -> dict[str, Any]:
        return {"diagonal": self.diagonal, "pairs": self.pairs}

    def recall(self, memory: dict[str, Any]) -> None:
        if "pairs" not in memory:
            return
        diagonal = memory["diagonal"]
        pairs = memory["pairs"]
        columns = np.zeros((2 * len(pairs), len(diagonal)))
        signs = np.resize([1.0, -1.0], len(columns))

        def product(v: Vector) -> Vector:
            return diagonal * v + (columns.dot(v) * signs).dot(columns)

        for k, (s, y) in enumerate(pairs):
            image = product(s)
            modelled = s.dot(image)
            if modelled > 0:
                columns[2 * k : 2 * k + 2] = y / math.sqrt(s.dot(y)), image / math.sqrt(modelled)
        self.diagonal = diagonal
        self.pairs = pairs
        self.matrix = product
