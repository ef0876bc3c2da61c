"""The Hessian that steps are built on: what the user gave, plus a model of the rest."""

from __future__ import annotations

import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._arrays import EPS, Mask, Matrix, Vector, entries, largest
from .._linalg.composite import Composite
from .._linalg.low_rank import plus_symmetric
from .._problem.sample import Sample
from .hessians import Hessians
from .quasi_newton import FullMemory, LimitedMemory, Secant
from .sparse_hessian import SparseHessian, probe_length
from .stencil import first_offsets
from .vicinity import Vicinity

MOST_DENSE_VARIABLES = 300  # beyond it, the model has limited memory
MOST_STEPS_TO_LEARN = 60
MOST_STEPS_WITH_LIMITED_MEMORY = 1000
TELLING_CHANGE = 3.0  # a smaller change in differences, in units of their noise, teaches nothing
MEASUREMENT_HOLDS = 1e-3  # in lengths
LONG_STEP = 1e-2  # in lengths; over a shorter one the curvature hardly changes
CUBIC_SHARE = 2 / 3  # of the change in curvature that a cubic would show, which is believed
LEAST_GROWTH, MOST_GROWTH = 0.3, 3.0  # of the curvature at a step's end, over the mean
MOST_KEPT_ENTRIES = 20_000  # of a change in the Jacobian, to be weighted again later
DIFFERENCE_ERROR = 2e-8  # relative, of a differenced gradient


class Taken(NamedTuple):
    """The step from which a model learns."""

    unit: Vector  # of the variables
    move: Vector | None = None  # before any correction; None if the step was refused
    share: float = 1.0  # of the QP's step


class HessianModel(Protocol):
    """What the steps ask of a model. `LagrangianModel` says what each part means."""

    @property
    def is_damped(self) -> bool: ...
    @property
    def is_learned(self) -> bool: ...
    def is_true_at(self, x: Vector, unit: Vector) -> bool: ...
    def steps_to_learn(self) -> int: ...
    def restart(self, prior: Vector) -> None: ...
    def learnt_matrix(self) -> Vector | None: ...
    def at(self, near: Vicinity, weights: Vector) -> Matrix: ...
    def tighten(self, x: Vector, move: Vector) -> bool: ...
    def learn(self, old: Sample, new: Vicinity, weights: Vector, taken: Taken) -> None: ...
    def correct(self, left: Vector, right: Vector, whole_at: Vector | None) -> None: ...
    def remember(self) -> dict[str, Any]: ...
    def recall(self, memory: dict[str, Any]) -> None: ...


class LagrangianModel:
    """Owns the quasi-Newton matrices and the sparse Hessians, in the user's units."""

    is_damped = False  # whether the model limits its own steps, and learns from how they fare

    def __init__(self, hessians: Hessians, always_difference: bool) -> None:
        self._hessians = hessians
        self._always_difference = always_difference
        self._is_sparse = hessians.jacobians.is_sparse
        self._n = hessians.problem.n
        self._rest: FullMemory | LimitedMemory | None = None
        self._prior = np.zeros(0)
        self._measured_at: Vector | None = None
        self._of_values: SparseHessian | None = None
        self._of_products: SparseHessian | None = None
        if self._is_sparse:
            self._of_products = SparseHessian(np.ones(1, bool), self._n)
            if hessians.any_missing:
                self._of_values = SparseHessian(hessians.is_missing, self._n)

    @property
    def is_learned(self) -> bool:
        """Whether any part is a quasi-Newton model, rather than true at the point."""
        return self._rest is not None

    def is_true_at(self, x: Vector, unit: Vector) -> bool:
        """Whether no part is learnt, or the curvature has been measured close by."""
        if self._rest is None or self._measured_at is None:
            return self._rest is None
        return largest((x - self._measured_at) / unit) < MEASUREMENT_HOLDS

    def steps_to_learn(self) -> int:
        """How long the model may take. Beyond that, measuring its curvature is the quicker way."""
        if self._rest is None:
            return 0
        is_dense = isinstance(self._rest, FullMemory)
        return min(self._n, MOST_STEPS_TO_LEARN if is_dense else MOST_STEPS_WITH_LIMITED_MEMORY)

    def restart(self, prior: Vector) -> None:
        """Forget all that was learnt, and assume this diagonal until steps show better."""
        self._prior = prior
        self._rest = self._measured_at = None
        self._begin_learning()

    def learnt_matrix(self) -> Vector | None:
        """The Hessian, if it is all one quasi-Newton matrix, and so needs no point."""
        has_other_parts = self._hessians.known or self._is_sparse
        return (
            self._rest.matrix
            if isinstance(self._rest, FullMemory) and not has_other_parts
            else None
        )

    def at(self, near: Vicinity, weights: Vector) -> Matrix:
        """The Hessian of the weighted values."""
        hessians = self._hessians
        hessian: Matrix
        if self._always_difference:
            hessian = hessians.exact(near, weights)
        else:
            hessian = hessians.given(near.x, weights)
            if self._is_sparse:
                hessian = self._with_sparse_parts(hessian, near, weights)
            if self._rest is not None:
                hessian = hessian + self._rest.matrix
        stored = entries(hessian.matrix if self._is_sparse else hessian)
        if not math.isfinite(stored.dot(stored)):  # such as that of x ** 1.5 at 0; the search copes
            np.nan_to_num(stored, copy=False, posinf=0.0, neginf=0.0)
        return hessian

    def tighten(self, x: Vector, move: Vector) -> bool:
        """Whether the model has changed so as to shorten this move. Here a box does that."""
        return False

    def learn(self, old: Sample, new: Vicinity, weights: Vector, taken: Taken) -> None:
        """Update the quasi-Newton model with the change in the weighted gradient."""
        if self._rest is None:
            return
        s, unit = new.x - old.x, taken.unit
        scaled = s / unit
        length = math.sqrt(scaled.dot(scaled))
        if not length > 0:
            return
        if self._hessians.known or self._is_sparse:
            weights = weights * self._unknown()
        change = (new.sample.jacobian - old.jacobian).T
        y = change.dot(weights)
        if length > LONG_STEP and isinstance(self._rest, FullMemory) and not new.sizes.is_noisy:
            factor = _growth_of_curvature(old, new.sample, weights, s, y)
            change, y = factor * change, factor * y
        noise = 0.0
        if not new.jacobians.are_exact:
            noise = TELLING_CHANGE / length * new.change_error(s).dot(abs(weights))
        is_kept = len(weights) > 1 and change.size <= MOST_KEPT_ENTRIES
        self._rest.learn(Secant(s, y, unit, length, noise, weights, change if is_kept else None))

    def correct(self, left: Vector, right: Vector, whole_at: Vector | None) -> None:
        """Add the measured left' right + right' left, if the model is a matrix.

        `whole_at` is the point, if no direction was left out.
        """
        if isinstance(self._rest, FullMemory):
            self._measured_at = whole_at
            self._rest.recall({"matrix": plus_symmetric(self._rest.matrix, left, right)})

    def remember(self) -> dict[str, Any]:
        return {} if self._rest is None else self._rest.remember()

    def recall(self, memory: dict[str, Any]) -> None:
        if self._rest is not None:
            self._rest.recall(memory)

    def _unknown(self) -> Mask:
        """The values whose Hessians are neither given nor sparse enough to be differenced."""
        is_missing = self._hessians.is_missing
        return is_missing if self._of_values is None else is_missing & ~self._of_values.covers

    def _begin_learning(self) -> None:
        if self._always_difference or not np.count_nonzero(self._unknown()):
            return
        is_large = self._is_sparse and self._n > MOST_DENSE_VARIABLES
        self._rest = LimitedMemory(self._prior) if is_large else FullMemory(self._prior)

    def _with_sparse_parts(self, given: Composite, near: Vicinity, weights: Vector) -> Composite:
        """Add what colouring can difference in a few gradients, and turn products into entries."""
        assert self._of_products is not None
        if given.products:
            matrix = self._of_products.from_products(given.dot_products, near.lengths())
            if matrix is not None:
                given = Composite.sum_of([given.matrix, matrix], self._n)
        if self._of_values is None:
            return given
        error = EPS if near.jacobians.are_exact else DIFFERENCE_ERROR
        if _is_too_noisy_to_colour(near):
            self._of_values = None
            self._begin_learning()
            return given
        room = near.problem.upper - near.x, near.x - near.problem.lower
        steps = next(first_offsets(probe_length(error) * near.extents(), *room))
        differenced = self._of_values.at(
            near.x, near.sample.jacobian, weights, near.jacobian_after, steps, error
        )
        if self._rest is None:  # colouring may have given up on some values
            self._begin_learning()
        return given + differenced


def _is_too_noisy_to_colour(near: Vicinity) -> bool:
    """Whether noise has made the difference steps longer than the moves that measure a Hessian."""
    if near.jacobians.are_exact or not near.sizes.is_noisy:
        return False
    return largest(near.steps() / near.extents()) > probe_length(DIFFERENCE_ERROR) ** 2


def _growth_of_curvature(old: Sample, new: Sample, weights: Vector, s: Vector, y: Vector) -> float:
    """The curvature at the end of a step, over the mean one that its secant shows.

    The values and the slopes at both ends fix a cubic, as in Zhang, Deng and Chen (1999).
    """
    mean = float(s.dot(y))
    if not mean:
        return 1.0
    rise = float(weights.dot(new.values - old.values - old.jacobian.dot(s)))  # over the tangent
    return min(max(1 + CUBIC_SHARE * (3 - 6 * rise / mean), LEAST_GROWTH), MOST_GROWTH)
