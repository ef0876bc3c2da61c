"""The bound by Newton's decrement: what Newton's step gains with the true Hessian."""

from __future__ import annotations

from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ..._arrays import Matrix, Vector
from ..feasibility import QP_ACCURACY
from ..halt import Halt
from ..iterate import Iterate
from ..measurement.curvature import measure_curvature
from ..measurement.roughness import find_roughness
from ..subproblem import Step, qp_step
from .bound import (
    Bound,
    absolute_limit,
    check_absolute_slopes,
    check_evenness,
    check_feasible,
    check_sizes,
    ends_at_zero,
    steepest,
)
from .directions import downhill
from .evidence import ACCEPTABLE, NEAR_ROUNDING, Evidence
from .outcomes import Reason, Undecided
from .valleys import find_valleys

SMALL_GAP = 1e-4  # the largest, as a share of f's size, that needs no further checks
LAST_GAP = 1e-2  # the largest at which failing steps count as evidence
# The complementarity that is then allowed. Without noise, only unbounded multipliers leave any.
LAST_SLACK, LAST_SLACK_IF_NOISY = 1e-2, 1e-4
GAIN_UNDER_NOISE = 1e-2  # of the budget, since slopes see more than noisy values do
MOST_ILLUSORY = 10.0  # in budgets: the gain that the slopes' errors may excuse
MOST_HIDDEN = 50.0  # in budgets: the gain that those errors may hide, which rays then look for
# What the slopes may promise over the way here, as a share of f's size, by their quality.
PROMISE_IF_EXACT, PROMISE_IF_DIFFERENCED, PROMISE_IF_NOISY = 1e-4, 1e-2, 10.0
LEAST_TRAVEL = 1e-6  # as a share of a variable, or of its length
WELL_WITHIN = 0.1  # the share of the first-order limits to which Newton's equations are solved
SAFETY = 10.0  # of the accuracy that is stated


class Standard(NamedTuple):
    """What may be left, in the units of f."""

    size: float
    budget: float
    is_last: bool  # whether every way to realise a gain has failed


def by_decrement(evidence: Evidence, halt: Halt, is_last: bool) -> Bound | Undecided:
    """It measures the curvature, unless the Hessian is true or its own step still gains."""
    assert halt.step is not None
    doubt = check_feasible(evidence, is_strict=not is_last) or check_sizes(evidence)
    if doubt:
        return doubt
    if halt.is_hessian_true and _is_newtons_step(halt.step, halt.iterate):
        return _with_step(evidence, halt.step, True, is_last, evidence)
    doubt = None if is_last else check_gain(evidence, halt.step, _standard(evidence, halt.step))
    if doubt:
        return doubt
    if halt.is_hessian_true:
        return _with_hessian(evidence, halt.step.hessian, True, is_last)
    correction = measure_curvature(
        evidence.oracle, evidence.iterate, halt.step.hessian, _enough(evidence)
    )
    hessian = correction.applied_to(halt.step.hessian)
    bound = _with_hessian(evidence, hessian, correction.is_complete, is_last)
    return bound._replace(correction=correction) if isinstance(bound, Undecided) else bound


def _is_newtons_step(step: Step, iterate: Iterate) -> bool:
    """Whether neither the box nor a violation has had a say in it, so that it needs no other QP."""
    is_free = step.size < WELL_WITHIN * iterate.radius and step.origin.violation <= QP_ACCURACY
    return is_free and step.multipliers is iterate.multipliers


def _enough(evidence: Evidence) -> Vector | None:
    """The residual of Newton's equations that would pass the first-order test, in scaled units."""
    frame = evidence.point.frame
    if frame.sizes.is_noisy:  # noise hides most in the flattest directions, so all must be seen
        return None
    share = evidence.eased * evidence.size / len(evidence.extents) / evidence.extents
    most = np.minimum(
        np.minimum(share, evidence.tolerance * evidence.forces), absolute_limit(evidence)
    )
    return WELL_WITHIN * most * frame.unit / frame.objective


def _with_hessian(
    evidence: Evidence, hessian: Matrix, is_true: bool, is_last: bool
) -> Bound | Undecided:
    """The violation is judged by itself, so Newton's step only has to keep it from growing."""
    oracle, iterate = evidence.oracle, evidence.iterate
    wide = iterate._replace(radius=oracle.widest_radius(iterate.point))
    step = qp_step(oracle, wide, hessian, keeps_violation=True)
    if step is None:
        return Undecided(Reason.NO_NEWTON_STEP)
    own = Evidence(oracle, evidence.history, iterate.with_multipliers(step.multipliers), hessian)
    return _with_step(own, step, is_true, is_last, min(own, evidence, key=attrgetter("gap")))


def _with_step(
    evidence: Evidence, step: Step, is_true: bool, is_last: bool, of_least_gap: Evidence
) -> Bound | Undecided:
    """Any multipliers give a true gap, and the step's are poor where the curvature is huge."""
    standard = _standard(evidence, step, is_last)
    doubt = (
        check_noise(evidence, standard.budget)
        or (None if standard.is_last else check_absolute_slopes(evidence))
        or check_gain(evidence, step, standard)
        or check_slack(evidence, standard)
        or (None if is_last else check_evenness(evidence, step))
        or _check_large_gap(of_least_gap, step, standard)
    )
    if doubt:
        return doubt
    valleys = find_valleys(evidence, step, standard.budget)
    rays = valleys.rays
    if evidence.gap > evidence.eased * standard.size:
        rays = [*downhill(evidence, step, standard.budget), *rays]
    is_limited = standard.is_last or evidence.near.sizes.is_noisy
    gain = SAFETY * (evidence.budget(standard.size) + step.gain() + valleys.hidden)
    bound = Bound(
        evidence,
        gain,
        standard.budget,
        step.hessian,
        is_true,
        step.is_modified,
        rays,
        valleys.is_flat,
        is_limited,
        flattest=valleys.flattest,
    )
    return _check_hidden(evidence, valleys.hidden_if_curved, standard) or bound


def _check_hidden(evidence: Evidence, hidden: float, standard: Standard) -> Undecided | None:
    if hidden > MOST_HIDDEN * standard.budget + ACCEPTABLE * standard.size:
        return Undecided(Reason.NOISE, amount=hidden)
    return check_noise(evidence, hidden)


def _standard(evidence: Evidence, step: Step, is_last: bool = False) -> Standard:
    is_last = is_last and evidence.gap <= LAST_GAP * max(evidence.size, evidence.fall)
    size = evidence.size
    if is_last or ends_at_zero(evidence, step):
        size = max(size, evidence.fall)
    budget = standard_for(evidence, size, is_last).budget
    if evidence.f <= NEAR_ROUNDING * evidence.rounding:  # f is zero, and has not had to fall
        size = max(size, min(evidence.variation, 1.0))
    return Standard(size, budget, is_last)


def standard_for(evidence: Evidence, size: float, is_last: bool) -> Standard:
    budget = evidence.budget(size)
    if is_last:
        budget = max(budget, max(evidence.tolerance, ACCEPTABLE) * evidence.size)
    return Standard(size, budget, is_last)


def check_noise(evidence: Evidence, error: float) -> Undecided | None:
    return None if evidence.is_slight(error) else Undecided(Reason.NOISE, amount=error)


def check_gain(evidence: Evidence, step: Step, standard: Standard) -> Undecided | None:
    allowed = standard.budget
    if evidence.near.sizes.is_noisy and not standard.is_last:
        allowed *= GAIN_UNDER_NOISE
    # A gradient that is within its error promises nothing.
    allowed += min(evidence.error.dot(abs(step.move())), MOST_ILLUSORY * standard.budget)
    if step.gain() <= allowed:
        return None
    return Undecided(Reason.GAIN, int(abs(step.residual * step.direction).argmax()), step.gain())


def check_slack(evidence: Evidence, standard: Standard) -> Undecided | None:
    share = evidence.tolerance
    if standard.is_last:
        share = LAST_SLACK_IF_NOISY if evidence.near.sizes.is_noisy else LAST_SLACK
    if evidence.complementarity <= standard.budget + share * standard.size:
        return None
    return Undecided(Reason.SLACK, int(evidence.slacks.argmax()))


def _check_large_gap(evidence: Evidence, step: Step, standard: Standard) -> Undecided | None:
    """Large slopes with a small decrement need a curvature that can be trusted.

    It cannot be in guessed sizes, at a cusp or a pole, if it had to be made convex, or at a kink.
    """
    if evidence.gap <= SMALL_GAP * standard.size:
        return None
    near, are_exact = evidence.near, evidence.oracle.are_exact
    if not near.sizes.are_measured:
        return Undecided(Reason.SIZES)
    room = np.where(evidence.gradient > 0, near.problem.lower, near.problem.upper) - near.x
    # A start on a pole has come no way at all.
    least = LEAST_TRAVEL * np.minimum(abs(near.x), evidence.extents)
    travel = np.maximum(abs(near.x - evidence.start.x), least)
    promises = evidence.residual * np.minimum(travel, abs(room))
    if promises.sum() > _most_promise(evidence, standard):
        return steepest(evidence, promises, Reason.STEEP)
    if step.is_modified and are_exact and not standard.is_last:
        return Undecided(Reason.CURVATURE)
    return Undecided(Reason.KINK) if find_roughness(near, evidence.weights).has_kink else None


def _most_promise(evidence: Evidence, standard: Standard) -> float:
    """Differences may promise f's whole size if f has changed by as much, and so is no constant."""
    if evidence.near.sizes.is_noisy and not standard.is_last:
        return PROMISE_IF_NOISY * standard.size
    if evidence.oracle.are_exact:
        return PROMISE_IF_EXACT * standard.size
    change = abs(evidence.sample.values.item(0) - evidence.history.first_f())
    return max(PROMISE_IF_DIFFERENCED * standard.size, min(change, standard.size))
