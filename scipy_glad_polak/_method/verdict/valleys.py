"""The directions that are too flat for Newton's step to be trusted along them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._arrays import largest, peak
from ..measurement.curvature import MOST_PRODUCTS, lanczos, strongly_active
from ..subproblem import Step
from .evidence import LOOSE, WITHIN_A_LENGTH, Evidence
from .rays import FLAT, Ray, growing

MOST_VALLEYS = 3
NOISY_F = "The values are noisy: f is within about {:.0e} of the minimum{}. "
NOISY_ROWS = ", and the constraints hold to about {:.0e}"


class Valleys(NamedTuple):
    rays: list[Ray]
    hidden: float = 0.0  # the gain that the errors of the slopes could hide
    detail: str = ""  # for the message


def find_valleys(evidence: Evidence, step: Step, budget: float) -> Valleys:
    oracle = evidence.oracle
    scaling = step.origin.scaling
    are_exact = oracle.are_exact
    is_noisy = oracle.jacobians.sizes.is_noisy
    along = step.origin.jacobian, strongly_active(oracle, evidence.iterate)
    is_clear = are_exact and oracle.algebra.proves_convex(step.hessian, *along, -FLAT)
    project = oracle.algebra.projector(*along)
    most = 0 if is_clear else MOST_PRODUCTS
    basis, _, values = lanczos(step.hessian.dot, project, step.residual, most)
    errors = np.linalg.norm(basis * evidence.error * scaling.unit, axis=1)
    hidden = np.fmin(errors**2 / abs(2 * values * scaling.objective), errors)
    is_flat = abs(values) <= LOOSE**2 * max(largest(values), LOOSE)

    doubtful = basis[is_flat | (hidden > budget) | is_noisy][:MOST_VALLEYS]
    doubtful *= (evidence.terms > 0) | (not are_exact)  # idle variables stay where they are
    # Where f stays flat, the length may be far too short, so these rays have no limit.
    directions = [v for v in (*doubtful, *-doubtful) if not are_exact or v.dot(step.residual) < 0]
    rays = [growing(evidence, v, 1.0, np.inf) for v in directions]

    evidence.is_flat = bool(is_flat.any())
    detail = ""
    of_rows = peak(evidence.noise[oracle.rows.source] * (evidence.iterate.multipliers != 0))
    if (
        is_noisy
        and max(budget / max(evidence.f, 1.0), of_rows) > evidence.tolerance / WITHIN_A_LENGTH
    ):
        accuracy = 10 * (budget + step.gain() + hidden.sum())
        detail = NOISY_F.format(
            accuracy, NOISY_ROWS.format(2 * of_rows) if of_rows > evidence.tolerance else ""
        )
    return Valleys(rays, hidden.dot(~is_flat), detail)
