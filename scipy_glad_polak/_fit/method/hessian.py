"""The cost's Hessian for the steps: Gauss-Newton, a secant remainder, and damping.

The remainder is the residuals' own curvature, which matters when they stay large. It is learnt and
switched in as in Dennis, Gay and Welsch's NL2SOL. The damping is Levenberg and Marquardt's.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm
from scipy import sparse

from ..._arrays import Matrix, Vector, peak
from ..residuals.columns import normal_matrix
from ..residuals.linearisation import Linearisation

MOST_LEARNT = 300  # parameters; with more, the remainder is sparse and has no memory
NO_DAMPING, FIRST_DAMPING, HEAVY_DAMPING = 1e-10, 1e-3, 1.0
# A relative change in any parameter is damped by at least this share of the strongest one's effect.
# A parameter of little effect would otherwise take the longest steps, and run onto a plateau.
LEAST_EFFECT = 0.3
MOST_EFFECT = 1e3  # in norms of the residuals
GOOD, POOR = 0.25, 0.75  # the share of a promised gain that a step misses
SLOWEST_FALL = 1 / 3  # of the damping, after a good step
LEAST_COSINE = 0.01  # a rank-one model whose denominator has a smaller one would be wild
UNCUT, DEEPEST_CUT = 0.9, 0.01  # the share of a step that the search accepted


class Trial(NamedTuple):
    """The step that was tried first, and where it ended after any correction."""

    move: Vector
    end: Vector


class FitHessian:
    """`sizes` are the parameters' sizes at the start."""

    def __init__(self, is_robust: bool, sizes: Vector) -> None:
        self._is_robust, self._sizes, n = is_robust, sizes, len(sizes)
        self._remainder: Matrix = np.zeros((n, n)) if n <= MOST_LEARNT else None
        self._uses_remainder = self._is_explained = False
        self._damping, self._metric = FIRST_DAMPING, np.ones(n)
        self.point: Linearisation | None = None  # the iterate
        self.trial: Trial | None = None  # from there

    @property
    def is_undamped(self) -> bool:
        return self._damping < NO_DAMPING

    @property
    def is_cramped(self) -> bool:
        """Whether the damping outweighs J'J and no smooth curvature explains it, as at a kink."""
        return self._damping > HEAVY_DAMPING and not self._is_explained

    def move_to(self, point: Linearisation) -> None:
        """Make this the iterate from which a step will be taken."""
        if self.point is not None and not np.array_equal(self.point.x, point.x):
            self._learn(self.point, point)
        self.point, self.trial = point, None
        sizes = np.maximum(abs(point.x), self._sizes)
        # A parameter that has shrunk far below its start no longer has the effect of that size.
        most = point.column_sizes * abs(point.x) + norm(point.residuals) / LEAST_EFFECT**2
        # Nor does one whose size is mostly an offset, such as a date.
        most = np.minimum(most, MOST_EFFECT * norm(point.residuals))
        least = LEAST_EFFECT * peak(np.minimum(point.column_sizes * sizes, most)) / sizes
        self._metric = np.maximum(point.column_sizes, least) ** 2

    def at(self, point: Linearisation) -> Matrix:
        hessian = point.gauss_newton
        if self.point is None or not np.array_equal(self.point.x, point.x):
            return hessian
        if self._uses_remainder and self._is_robust:
            hessian = normal_matrix(point.jacobian, point.bends * ~point.is_long)
        if self._uses_remainder and self._remainder is not None:
            hessian = hessian + self._remainder
        return self.damped(hessian)

    def damped(self, hessian: Matrix) -> Matrix:
        diagonal = self._damping * self._metric
        if not sparse.issparse(hessian):
            return hessian + np.diag(diagonal)
        return sparse.csr_array(hessian + sparse.diags_array(diagonal))

    def length(self, move: Vector) -> float:
        """In the metric of the damping."""
        return np.sqrt(self._metric.dot(move * move))

    def _learn(self, old: Linearisation, new: Linearisation) -> None:
        """Compare the curvature along the step with that of both models."""
        taken = new.x - old.x
        tried, end = self.trial or Trial(taken, new.x)
        s = tried if np.array_equal(end, new.x) else taken  # the models never saw a correction
        image = old.jacobian.dot(s)
        plain, full = abs(old.weights).dot(image**2), old.bends.dot(image**2)
        if self._remainder is not None:
            full += s.dot(self._remainder.dot(s))
        seen = 2 * (new.cost - old.cost - old.gradient.dot(s))
        if not old.can_show(plain):
            seen = (new.gradient - old.gradient).dot(s)

        used, squared = full if self._uses_remainder else plain, self.length(s) ** 2
        missed = (seen - used) / (abs(used) + 2 * self._damping * squared)
        share = self.length(s) / self.length(tried)
        # Adding this much damping would have halved the step.
        halving = abs(used) / squared + self._damping
        if (share < UNCUT or missed > POOR) and math.isfinite(halving):
            self._damping += halving * (1 / max(share, DEEPEST_CUT) - 1 if share < UNCUT else 1)
        elif missed < GOOD:  # linear residuals are rid of it in one step
            nonlinearity = norm(new.residuals - old.residuals - image) / norm(image)
            self._damping *= min(SLOWEST_FALL, max(nonlinearity, abs(missed)))

        self._uses_remainder = 2 * abs(seen - full) < abs(seen - plain)
        self._is_explained = abs(seen - full) < GOOD * min(abs(seen), abs(seen - plain))
        if len(s) > MOST_LEARNT:
            self._remainder = _by_residuals(old, new, self._metric)
        else:
            wanted = new.gradient - old.jacobian.T.dot(new.forces)
            change = new.gradient - old.gradient
            metric = change if change.dot(taken) > 0 else self._metric * taken
            self._remainder = _updated(self._remainder, taken, wanted, metric)


def _by_residuals(old: Linearisation, new: Linearisation, metric: Vector) -> Matrix:
    """A remainder as sparse as J'J: each residual's rank-one model, from the last step alone."""
    s, change = new.x - old.x, new.jacobian - old.jacobian
    along, squares = change.dot(s), change * change
    length = (squares.astype(bool).dot(metric * s * s) * squares.dot(1 / metric)) ** 0.5
    is_safe = (abs(along) > LEAST_COSINE * length) & ~new.is_long
    return normal_matrix(change, np.where(is_safe, new.forces / along, 0.0))


def _updated(remainder: Vector, s: Vector, wanted: Vector, metric: Vector) -> Vector:
    """The nearest symmetric matrix whose product with s is `wanted`, by the rule of DFP."""
    modelled, seen = abs(s.dot(remainder.dot(s))), abs(s.dot(wanted))
    if modelled > seen:  # it shrinks with the residuals
        remainder = remainder * (seen / modelled)
    error, direction = wanted - remainder.dot(s), metric / metric.dot(s)
    term = np.outer(error - error.dot(s) / 2 * direction, direction)
    remainder = remainder + term + term.T
    return remainder if np.isfinite(remainder).all() else np.zeros_like(remainder)
