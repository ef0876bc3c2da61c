"""The bound that costs no call: the KKT residual, beside the terms that cancel in it."""

from __future__ import annotations

from ..._arrays import peak
from ..halt import Halt
from .bound import (
    Bound,
    check_absolute_slopes,
    check_feasible,
    check_sizes,
    steepest,
)
from .evidence import ACCEPTABLE, NEAR_ROUNDING, Evidence
from .outcomes import Reason, Undecided

DIFFERENCED = 10.0  # times the default tolerance, since differences give about seven digits
VANISHED = 1e-12  # of f's fall


def by_residual(evidence: Evidence, halt: Halt) -> Bound | Undecided:
    """The signs in (4) hold because a QP made the multipliers."""
    assert halt.step is not None
    doubt = (
        _check_residual(evidence)
        or _check_gap(evidence)
        or _check_balance(evidence)
        or check_absolute_slopes(evidence)
        or check_feasible(evidence, is_strict=True)
        or check_sizes(evidence)
    )
    if doubt:
        return doubt
    gap, material = evidence.gap, evidence.budget(evidence.size)
    return Bound(
        evidence,
        gap,
        material,
        halt.step.hessian,
        halt.is_hessian_true,
        halt.step.is_modified,
        admitted=gap,
    )


def _check_residual(evidence: Evidence) -> Undecided | None:
    """Over one length, each residual is within the tolerance of the variation."""
    oracle, tolerance = evidence.oracle, evidence.tolerance
    if not (oracle.are_exact or oracle.options.names_tolerance):
        tolerance *= DIFFERENCED
    residuals = evidence.residual * evidence.extents
    if peak(residuals) > tolerance * evidence.variation:
        return steepest(evidence, residuals)
    if not oracle.is_accurate_enough(evidence.point):
        return steepest(evidence, residuals)
    if evidence.complementarity > tolerance * evidence.variation:
        return Undecided(Reason.SLACK, int(evidence.slacks.argmax()))
    return None


def _check_gap(evidence: Evidence) -> Undecided | None:
    """All of them together are within the eased tolerance of f."""
    size = evidence.f
    if evidence.tolerance > ACCEPTABLE:
        if not evidence.is_even(evidence.forces):  # it leaves no margin for a length that is wrong
            return steepest(evidence, evidence.residual * evidence.extents)
        size += evidence.tolerance * evidence.fall  # f need not be followed all the way to zero
    if evidence.gap <= evidence.eased * size + NEAR_ROUNDING * evidence.rounding:
        return None
    if _has_vanished(evidence):
        return None
    return steepest(evidence, evidence.residual * evidence.extents)


def _has_vanished(evidence: Evidence) -> bool:
    """Whether f and the gap are as small as the rounding errors of f's fall.

    That shows a minimum only if f feels every variable. Else it may be tiny for want of one.
    """
    is_tiny = max(evidence.f, evidence.gap) <= VANISHED * evidence.fall
    return is_tiny and evidence.is_even(evidence.latest_forces)


def _check_balance(evidence: Evidence) -> Undecided | None:
    """Each residual is also small beside its own forces, whatever the variable's unit."""
    unbalanced = evidence.unbalanced() * abs(evidence.gradient) * evidence.extents
    return None if peak(unbalanced) <= evidence.rounding else steepest(evidence, unbalanced)
