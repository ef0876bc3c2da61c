"""The bound at a kink: the slopes on its different sides cancel."""

from __future__ import annotations

from ..halt import Kink, MeanCut
from ..kinks.cuts import Remainder, Standard, fair_standard, remainder
from .bound import Bound, check_feasible
from .evidence import MOST_NOISE, Evidence
from .outcomes import Reason, Undecided

SAFETY = 10.0  # of the accuracy that is stated
CANCELLED = 1e-3  # an f that is a smaller share of its terms counts as zero


def by_cuts(evidence: Evidence, kink: Kink) -> Bound | Undecided:
    doubt = check_feasible(evidence, is_strict=False)
    if doubt:
        return doubt
    if kink.mean is not None:
        left = remainder(evidence.oracle, evidence.iterate, kink.mean)
        fair = fair_standard(evidence.oracle, left)
        objective = evidence.point.frame.objective
        gain = SAFETY * (fair.error + left.slope**2 / (left.size or 1.0)) * objective
        is_slight = evidence.is_slight(fair.error * objective)
        if left.meets(fair) and is_slight and _resolves_f(evidence, kink.mean, fair, left):
            return Bound(
                evidence, gain, gain, kink.hessian, is_hessian_true=True, is_modified=False
            )
    # At the tip of a cone, such as a norm that reaches zero, no differences give a true cut.
    material = evidence.tolerance * evidence.fall
    if evidence.f <= material:
        return Bound(
            evidence, material, material, kink.hessian, is_hessian_true=True, is_modified=False
        )
    return Undecided(Reason.KINK)


def _resolves_f(evidence: Evidence, mean: MeanCut, fair: Standard, left: Remainder) -> bool:
    """Cuts over lengths that are far too long cannot tell f from zero, or from a lower value."""
    point = evidence.point
    terms = float(mean.steepness.dot(abs(point.x)))
    size = max(max(evidence.f, 1.0) / point.frame.objective, CANCELLED * terms)
    return fair.error <= MOST_NOISE * size + 2 * left.noise
