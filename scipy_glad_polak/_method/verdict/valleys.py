"""The directions that are too flat for Newton's step to be trusted along them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._arrays import Vector, largest
from ..._linalg.lanczos import lanczos
from ..subproblem import Step
from .evidence import Evidence
from .rays import Ray, growing

MOST_VALLEYS = 3
MOST_FLAT = 8  # directions, among which values are asked for a valley's floor
MOST_DIRECTIONS = 60  # that are searched for both
CLEARLY_CURVED = 1e-8  # a curvature, as a share of the largest
FLAT = 1e-12  # the same
LEAST_CURVATURE = 1e-6  # that counts as the largest, in the method's units


class Valleys(NamedTuple):
    rays: list[Ray]
    flattest: Sequence[Vector] = ()
    hidden: float = 0.0  # the gain that the errors of the slopes could hide
    hidden_if_curved: float = 0.0  # the part of that in directions that are not flat
    is_flat: bool = False


def find_valleys(evidence: Evidence, step: Step, budget: float) -> Valleys:
    oracle, frame = evidence.oracle, step.origin.frame
    along = step.origin.jacobian, evidence.held
    if oracle.are_exact and oracle.algebra.proves_convex(step.hessian, *along, -CLEARLY_CURVED):
        return Valleys([])
    project = oracle.algebra.projector(*along)
    basis, _, values, _ = lanczos(step.hessian.dot, project, step.residual, MOST_DIRECTIONS)
    errors = np.linalg.norm(basis * evidence.error * frame.unit, axis=1)
    hidden = np.fmin(errors**2 / abs(2 * values * frame.objective), errors)
    is_flat = abs(values) <= FLAT * max(largest(values), LEAST_CURVATURE)

    doubtful = basis[is_flat | (hidden > budget) | frame.sizes.is_noisy][:MOST_VALLEYS]
    directions = [*doubtful, *-doubtful]
    if oracle.are_exact:  # only downhill, and variables that nothing feels stay where they are
        directions = [v * (evidence.terms > 0) for v in directions]
        directions = [v for v in directions if v.dot(step.residual) < 0]
    # Where f stays flat, the length may be far too short, so these rays have no limit.
    rays = [growing(evidence, v, first=1.0, reach=np.inf) for v in directions]
    flattest = list(basis[abs(values).argsort()[:MOST_FLAT]])
    return Valleys(rays, flattest, hidden.sum(), hidden[~is_flat].sum(), bool(is_flat.any()))
