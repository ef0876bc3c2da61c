"""A fit's residuals to first order at one sample, and the Gauss-Newton Hessian that follows."""

from __future__ import annotations

import numpy as np

from .._arrays import Mask, Matrix, Vector, dense, norm
from .._linalg.columns import column_norms, normal_matrix, norms_over_entries
from .._linalg.composite import Composite
from .._problem.sample import Sample
from .sizes import Lengths, Sizes

LONGEST_ROW = 1000  # entries; a longer row would fill a sparse J'J, so it acts by products
NO_EFFECT = 1e-6  # the share of a typical residual by which a flat parameter changes them
TOO_LONG = 30.0  # the factor by which a guessed length may exceed what the Jacobian shows
LEAST_REACH = 1e-4  # the change in the residuals that gives a length, as a share of their terms


class Linearisation:
    def __init__(self, sample: Sample) -> None:
        assert sample.outer is not None
        self.sample = sample
        self.outer = outer = sample.outer
        self.block = slice(len(sample.values) - len(outer.slopes), None)
        self.residuals = sample.values[self.block]
        self.jacobian = sample.jacobian[self.block]

    def column_sizes(self) -> Vector:
        return column_norms(self.jacobian, self.outer.weights)

    def gradient(self) -> Vector:
        return self.outer.slopes @ self.jacobian

    def gauss_newton(self, weights: Vector | None = None) -> Matrix:
        """J' diag(weights) J. The loss's own weights keep it semidefinite."""
        jacobian, weights = self.jacobian, self.outer.weights if weights is None else weights
        if isinstance(jacobian, np.ndarray):
            return normal_matrix(jacobian, weights)
        is_long = self.long_rows()
        parts = [normal_matrix(jacobian, weights * ~is_long).tocsr()]
        if is_long.any():
            rows, own = jacobian[is_long.nonzero()[0]], weights[is_long]
            parts.append(lambda v: rows.T.dot(own * rows.dot(v)))
        return Composite.sum_of(parts, jacobian.shape[1])

    def reach(self) -> Vector:
        """The move of each parameter that would change the residuals by their own size."""
        sizes = self.column_sizes()
        return (norm(self.residuals) + LEAST_REACH * sizes.dot(abs(self.sample.x))) / sizes

    def long_rows(self) -> Mask:
        return np.diff(self.jacobian.indptr) > LONGEST_ROW

    def column_errors(self, noise: Vector, steps: Vector) -> Vector:
        """The likely error in each differenced column, in the 2-norm. `noise` is of all values."""
        weighted = noise[self.block] * np.sqrt(self.outer.weights)
        return norms_over_entries(self.jacobian, weighted) / steps

    def weighted(self) -> tuple[Vector, Vector]:
        """The dense Jacobian and the residuals of the linear least-squares problem."""
        roots = np.sqrt(self.outer.weights)
        return dense(self.jacobian) * roots[:, None], self.residuals * roots


def on_plateau(column_sizes: Vector, sizes: Vector, cost: float, count: int) -> Mask:
    """The parameters that can move by their own `sizes` with no effect on `count` residuals."""
    return column_sizes * sizes <= NO_EFFECT * (2 * abs(cost) / count) ** 0.5


def shortened(sizes: Sizes, sample: Sample) -> Sizes:
    """The sizes, with shorter guessed lengths if one is far too long. It costs no call.

    A length needs to be no more than the parameter's size, or than the move that would change the
    residuals by theirs.
    """
    if sample.outer is None or sizes.are_measured:
        return sizes
    guess = sizes.guess
    needed = np.maximum(Linearisation(sample).reach(), abs(sample.x - guess.origin))
    least = np.where(needed < guess.least, needed, guess.least)
    if not (least.all() and np.count_nonzero(guess.least > TOO_LONG * least)):
        return sizes
    shorter = Lengths(guess.origin, least)
    return Sizes(shorter, shorter)
