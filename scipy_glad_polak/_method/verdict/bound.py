"""A bound on the gain that is left, and the checks that every way to find one shares."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._arrays import EPS, Matrix, Vector, largest, peak
from ..._derivatives.sizes import LONG_COMPUTATION
from ..feasibility import unmet
from ..subproblem import Step
from .evidence import LEAST_BUDGET, Evidence
from .outcomes import Reason, Undecided
from .rays import Ray

LARGE_TERMS = 20.0  # of a slope, in the user's units; beyond, the absolute test becomes relative
SETTLED = 1e-3  # a move that is a smaller share of a variable's length, or of its value, is slight
VANISHED = 3 * LEAST_BUDGET  # the share of its fall that is left of an f that ends at zero
FAINT = 1e-9  # a variable's curvature, as a share of the largest
UNSEEN = 1e-7  # the same for the change in its slope over the last step
VANISHED_STEPS = 3  # for which f must have been so small, while some variable still moves


class Bound(NamedTuple):
    """No point nearby is lower by more than `gain`, unless slopes and curvature cannot see it."""

    evidence: Evidence
    gain: float
    material: float  # the least change in f along a ray that counts
    hessian: Matrix  # of the Lagrangian, scaled
    is_hessian_true: bool
    is_modified: bool  # whether a QP has had to make it convex along the active rows
    rays: Sequence[Ray] = ()  # along which this way of bounding is weak
    is_flat: bool = False
    is_limited: bool = False  # whether the bound is short of the tolerance
    admitted: float = 0.0  # a fall along a ray that is no larger refutes nothing
    is_least_possible: bool = False  # as a sum of squares is at zero
    flattest: Sequence[Vector] = ()  # the directions of least curvature, if that was measured


def check_feasible(evidence: Evidence, is_strict: bool) -> Undecided | None:
    """(2)."""
    point = evidence.point
    if not point.violation:
        return None
    excess = unmet(point, evidence.start.x, evidence.tolerance, is_strict)
    if peak(excess) <= 0:
        return None
    n = len(point.x)
    row = n + int((excess / point.frame.row_size[n:]).argmax())
    return Undecided(Reason.VIOLATION, row, point.overshoot[row] * point.frame.row_size[row])


def absolute_limit(evidence: Evidence) -> Vector | float:
    """On each residual, as in trust-constr. Unless `gtol` asks for it, it yields to large terms."""
    oracle, limit = evidence.oracle, evidence.tolerance
    if oracle.options.gtol is not None:
        return limit
    if oracle.jacobians.is_differenced[0] or evidence.near.sizes.is_noisy:
        return np.inf
    of_rounding = (LONG_COMPUTATION * EPS) * evidence.forces + evidence.error
    return np.maximum(limit, limit / LARGE_TERMS * evidence.terms + of_rounding)


def check_absolute_slopes(evidence: Evidence) -> Undecided | None:
    excess = evidence.residual - absolute_limit(evidence)
    return None if peak(excess) <= 0 else steepest(evidence, excess)


def check_sizes(evidence: Evidence) -> Undecided | None:
    near = evidence.near
    is_stale = near.sizes.are_stale(evidence.sample)
    if near.sizes.is_noisy and not evidence.oracle.are_exact:
        # Long steps that suited a far point miss the curvature of a log or a root near its bound.
        is_free = evidence.multipliers[: len(near.x)] == 0
        is_stale = is_stale or bool(np.count_nonzero(near.cramped() & is_free))
    return Undecided(Reason.SIZES) if is_stale else None


def steepest(evidence: Evidence, slopes: Vector, reason: Reason = Reason.SLOPE) -> Undecided:
    variable = int(slopes.argmax())
    return Undecided(reason, variable, evidence.gradient[variable])


def check_evenness(evidence: Evidence, step: Step) -> Undecided | None:
    """A tiny f shows a minimum only if it feels its variables alike. Else an amplitude is tiny."""
    if not evidence.rounding < evidence.f <= VANISHED * evidence.fall:
        return None
    bends = abs(step.hessian.diagonal())
    is_faint = bends < FAINT * peak(bends)
    if not evidence.near.sizes.are_measured:  # a model's curvature may be no more than its guess
        is_faint |= evidence.latest_forces * evidence.extents < UNSEEN * evidence.variation
    return Undecided(Reason.SIZES) if np.count_nonzero(is_faint & (evidence.terms > 0)) else None


def ends_at_zero(evidence: Evidence, step: Step) -> bool:
    """Whether f has all but reached zero, so that only its fall can give it a size.

    A variable that still changes by its own size may be on its way to a tiny value, where f has a
    tiny size of its own. Newton's method finds that within a few more steps.
    """
    least = max(VANISHED, evidence.tolerance * evidence.eased) * evidence.fall
    if evidence.f > least:
        return False
    move = abs(step.move())
    if peak(move / evidence.extents) > SETTLED:
        return False
    if peak(move - SETTLED * abs(evidence.sample.x - evidence.near.sizes.guess.origin)) <= 0:
        return True
    last = list(evidence.history.recent)[-VANISHED_STEPS:]
    travel = np.array([sample.x for sample in last]) - evidence.sample.x if last else move
    has_settled = largest((travel / evidence.extents).ravel()) <= VANISHED_STEPS * SETTLED
    earlier = [abs(sample.values.item(0)) for sample in last]
    return has_settled and all(evidence.f - evidence.rounding <= f <= least for f in earlier)
