"""A fit's Hessian for the steps: Gauss-Newton, a secant remainder, and damping.

The remainder is the residuals' own curvature, which matters when they stay large. It is learnt and
switched in as in Dennis, Gay and Welsch's NL2SOL. The damping is Levenberg and Marquardt's.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import sparse

from .._arrays import Matrix, Vector, largest, norm, peak
from .._derivatives.hessian_model import LagrangianModel, Taken
from .._derivatives.hessians import Hessians
from .._derivatives.jacobians import Jacobians
from .._derivatives.linearisation import Linearisation
from .._derivatives.vicinity import Vicinity
from .._linalg.composite import Composite
from .._problem.sample import Sample
from .remainder import by_residuals, updated

FIRST_DAMPING = 1e-3
# A relative change in any parameter is damped by at least this share of the strongest one's effect.
# A parameter of little effect would otherwise take the longest steps, and run onto a plateau.
LEAST_EFFECT = 0.3
MOST_EFFECT = 1e3  # in norms of the residuals
GOOD, POOR = 0.25, 0.75  # the share of a promised gain that a step misses
SLOWEST_FALL = 1 / 3  # of the damping, after a good step
DEEPEST_CUT = 0.01  # the least share of a step that counts as accepted
FIRST_TRUST = 1.0  # how far a parameter may move in one step, over its size
TRUST_GROWTH = 3.0  # after a good step
LINEAR = 1e-5  # the share of the residuals' change that their tangent misses
MOST_TIGHTENING = 100.0  # of the damping, for one QP more
STEPS_IN_A_VALLEY = 70  # along which the cost may fall while its slope does not
CLEAR_CHANGE = 1e3  # in the cost, over its noise; it then has a few digits


class GaussNewtonModel:
    """The constraints' curvature is modelled as for any other objective."""

    is_damped = True
    is_learned = False

    def __init__(self, jacobians: Jacobians) -> None:
        problem = jacobians.problem
        self._is_sparse = jacobians.is_sparse
        self._of_constraints: LagrangianModel | None = None
        if len(problem.curved) > 1:
            self._of_constraints = LagrangianModel(Hessians(jacobians, problem.curved[1:]), False)
        self._first_sizes = np.where(problem.first.x, abs(problem.first.x), 1.0)
        self._remainder: Matrix = None
        self._uses_remainder = False
        self._damping, self._trust = FIRST_DAMPING, FIRST_TRUST
        self._too_low = 0.0  # the damping of the last step that failed

    def is_true_at(self, x: Vector, unit: Vector) -> bool:
        return False

    def steps_to_learn(self) -> int:
        own = 0 if self._of_constraints is None else self._of_constraints.steps_to_learn()
        return STEPS_IN_A_VALLEY + own

    def restart(self, prior: Vector) -> None:
        self._remainder, self._uses_remainder = None, False
        self._damping = min(self._damping, FIRST_DAMPING)
        if self._of_constraints is not None:
            self._of_constraints.restart(prior)

    def learnt_matrix(self) -> None:
        return None

    def at(self, near: Vicinity, weights: Vector) -> Matrix:
        point = Linearisation(near.sample)
        hessian = point.gauss_newton(point.outer.curvatures if self._uses_remainder else None)
        if self._uses_remainder and self._remainder is not None:
            hessian = hessian + self._remainder
        diagonal = self._damping * self._metric(point)
        if self._is_sparse:
            hessian = hessian + Composite.sum_of(
                [sparse.diags_array(diagonal).tocsr()], len(diagonal)
            )
        else:
            hessian = hessian + np.diag(diagonal)
        if self._of_constraints is None:
            return hessian
        return hessian + self._of_constraints.at(near, _without_residuals(weights, point))

    def tighten(self, x: Vector, move: Vector) -> bool:
        """Raise the damping if the move leaves the trust region, and say whether it did."""
        excess = largest(move / np.maximum(abs(x), self._first_sizes)) / self._trust
        if excess > 1:
            self._damping = max(self._damping, FIRST_DAMPING**2) * min(2 * excess, MOST_TIGHTENING)
        return excess > 1

    def learn(self, old: Sample, new: Vicinity, weights: Vector, taken: Taken) -> None:
        """Compare the curvature along the step with that of both models."""
        before, after = Linearisation(old), Linearisation(new.sample)
        if self._of_constraints is not None:
            self._of_constraints.learn(old, new, _without_residuals(weights, after), taken)
        if taken.move is None:
            return
        s, metric = taken.move, self._metric(before)
        image, gradient = before.jacobian.dot(s), before.gradient()
        plain, full = before.outer.weights.dot(image**2), before.outer.curvatures.dot(image**2)
        if self._remainder is not None:
            full += s.dot(self._remainder.dot(s))
        change = after.gradient() - gradient
        seen = 2 * (after.outer.value - before.outer.value - gradient.dot(s))
        if not plain > CLEAR_CHANGE * norm(new.noise()[after.block] * after.outer.slopes):
            seen = change.dot(s)

        used, squared = full if self._uses_remainder else plain, metric.dot(s * s)
        missed = (seen - used) / (abs(used) + 2 * self._damping * squared)
        halving = abs(used) / squared + self._damping  # so much more would have halved the step
        if (taken.share < 1 or missed > POOR) and math.isfinite(halving):
            self._too_low = self._damping
            self._damping += halving * (1 / max(taken.share, DEEPEST_CUT) - 1 or 1.0)
        elif missed < GOOD:  # linear residuals are rid of both limits in one step
            nonlinearity = norm(after.residuals - before.residuals - image) / norm(image)
            share = max(nonlinearity, abs(missed))
            if self._damping > self._too_low:  # bisect, or it swings between too long and too short
                share = max(share, math.sqrt(self._too_low / self._damping))
            self._damping *= min(SLOWEST_FALL, share)
            is_linear = nonlinearity < LINEAR
            self._trust = math.inf if is_linear else self._trust * TRUST_GROWTH

        self._uses_remainder = bool(2 * abs(seen - full) < abs(seen - plain))
        if self._is_sparse:
            self._remainder = by_residuals(before, after, metric)
        else:
            self._remainder = updated(self._remainder, before, after, change, metric)

    def correct(self, left: Vector, right: Vector, whole_at: Vector | None) -> None:
        """The remainder is learnt from steps alone."""

    def remember(self) -> dict[str, Any]:
        of_constraints = {} if self._of_constraints is None else self._of_constraints.remember()
        return {"damping": self._damping, "trust": self._trust, "of_constraints": of_constraints}

    def recall(self, memory: dict[str, Any]) -> None:
        if "damping" in memory:
            self._damping, self._trust = memory["damping"], memory["trust"]
            if self._of_constraints is not None:
                self._of_constraints.recall(memory["of_constraints"])

    def _metric(self, point: Linearisation) -> Vector:
        """The diagonal that the damping multiplies."""
        x, size, effects = abs(point.sample.x), norm(point.residuals), point.column_sizes()
        sizes = np.maximum(x, self._first_sizes)
        # A parameter that has shrunk far below its start no longer has the effect of that size.
        most = effects * x + size / LEAST_EFFECT**2
        # Nor does one whose size is mostly an offset, such as a date.
        most = np.minimum(most, MOST_EFFECT * size)
        least = LEAST_EFFECT * peak(np.minimum(effects * sizes, most)) / sizes
        return np.maximum(effects, least) ** 2


def _without_residuals(weights: Vector, point: Linearisation) -> Vector:
    weights = weights.copy()
    weights[point.block] = 0.0
    return weights
