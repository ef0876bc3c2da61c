"""The bound at a kink: the slopes on its different sides cancel."""

from __future__ import annotations

from ..halt import Kink
from ..kinks.cuts import fair_standard, remainder
from .bound import Bound, check_feasible
from .evidence import Evidence
from .outcomes import Reason, Undecided

SAFETY = 10.0  # of the accuracy that is stated


def by_cuts(evidence: Evidence, kink: Kink) -> Bound | Undecided:
    doubt = check_feasible(evidence, is_strict=False)
    if doubt:
        return doubt
    if kink.mean is not None:
        left = remainder(evidence.oracle, evidence.iterate, kink.mean)
        fair = fair_standard(evidence.oracle, left)
        objective = evidence.point.frame.objective
        gain = SAFETY * (fair.error + left.slope**2 / (left.size or 1.0)) * objective
        if left.meets(fair) and evidence.is_slight(fair.error * objective):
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
