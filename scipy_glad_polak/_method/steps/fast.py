"""The fast steps: line-search SQP with F as the merit function, in whatever scales are at hand."""

from __future__ import annotations

import numpy as np

from ..._arrays import EPS, Vector, largest
from ..._derivatives.hessian_model import HessianModel
from ..._scaling.scaling import scaling_at
from ..iterate import Iterate
from ..oracle import SLACK, Oracle
from ..subproblem import Step, qp_step
from ..verdict.judge import PATIENCE, SETTLED, Judge
from .descent import make_descend, pass_test
from .progress import SHORT_STEP, Progress
from .search import Found, search

ACCURATE_BELOW = 1e-4  # the length of step at which the bias of forward differences matters
# The scaling is checked after a large change in scaled f, and else at intervals, to save time.
LARGE_CHANGE, DRIFT_CHECKS = 100.0, 6


def fast_steps(judge: Judge, iterate: Iterate) -> Iterate:
    """Iterate until the verdict ends the solve, or the steps fail or crawl."""
    oracle, model, history = judge.oracle, judge.model, judge.history
    progress, step, doubts, refusals = Progress(model), None, 0, 0
    while True:
        lower = None
        # The last QP's multipliers usually pass the test, which saves a QP.
        if step is not None and (model.is_learned or step.size < SETTLED):
            lower = judge.by_residual(history.note(iterate), step.hessian)
        if lower is None:
            iterate, step = _newton_step(judge, history.note(iterate))
            if step is None:
                return iterate
            lower = judge.by_residual(iterate, step.hessian)
        if lower is None and step is not None and judge.gains_little(iterate, step):
            if oracle.jacobians.sizes.are_stale(iterate.sample):
                return iterate
            lower = judge.by_decrement(iterate, None if model.is_learned else step.hessian)
            if (doubts := doubts + 1) > PATIENCE + 1:
                return lower or iterate
            if lower is None and model.is_learned:  # it has just been measured
                iterate, step = _newton_step(judge, iterate)
        if lower is not None or step is None:
            iterate = lower or iterate
            step = None
            continue

        history.check_limit()
        share = 1.0 if history.nit else _first_share(oracle, model, step)
        found = _line_search(oracle, iterate, step, share)
        if found.refused is not None:
            model.learn(
                iterate.sample, found.refused.sample, iterate.weights(), iterate.scaling.unit
            )
        if found.iterate is None:
            # The next QP has better multipliers, a model that has learnt, and better differences.
            if (refusals := refusals + 1) > 1 or step.is_relaxed:
                return iterate
            iterate = iterate.at(oracle.jacobians.accurate(iterate.sample))
            step = None
            continue

        refusals *= not found.fell
        length = largest(found.iterate.point.x - iterate.point.x)
        iterate = after_step(judge, step, history.advance(iterate, found.iterate))
        iterate = _rescaled(oracle, history.nit, step, iterate, length)
        if (
            progress.has_stagnated(step, length, found.iterate.point.violation, found.fell)
            or length < oracle.options.xtol
            or (length > SETTLED and history.has_run_away(oracle.problem))
        ):
            return iterate
        if step.is_relaxed or iterate.point is not found.iterate.point:
            step = None


def _newton_step(judge: Judge, iterate: Iterate) -> tuple[Iterate, Step | None]:
    """The QP's step, and the iterate with its multipliers."""
    sample = iterate.sample
    hessian = iterate.scaling.hessian(judge.model.at(sample, iterate.weights()))
    step = qp_step(judge.oracle, iterate, hessian)
    if step is None:
        return iterate, None
    iterate = iterate._replace(multipliers=step.estimate())
    if sample.is_accurate or (
        step.size > ACCURATE_BELOW
        and (step.error > judge.oracle.options.tolerance or judge.suffices(sample))
    ):
        return iterate, step
    return _newton_step(judge, iterate.at(judge.oracle.jacobians.accurate(sample)))


def _first_share(oracle: Oracle, model: HessianModel, step: Step) -> float:
    """With no curvature known, go no farther than SLSQP would, which takes it to be 1."""
    here = step.origin
    slsqp = largest(here.gradient / here.scaling.unit**2) * here.scaling.objective
    if oracle.options.warm_start is not None or not (
        model.is_learned and model.hessians.is_missing[0]
    ):
        return 1.0
    return min(max(slsqp, 10 * here.violation, SETTLED) / (step.size or 1.0), 1.0)


def _line_search(oracle: Oracle, iterate: Iterate, step: Step, share: float) -> Found:
    # The step's Hessian stands in for hess L in grad F, and the other term, of second order, is
    # dropped: exact terms cost two more Hessians, or their differences.
    def second_order(v: Vector, w: Vector) -> Vector:
        return step.hessian.dot(v)

    penalty = oracle.penalty(iterate)
    descent = make_descend(
        penalty, step, *pass_test(oracle, penalty, iterate.c, second_order), second_order
    )
    if descent is None:
        return Found(None)
    if descent[0] != iterate.c:
        iterate = iterate._replace(c=descent[0], recent=())
    return search(oracle, iterate, penalty, step, descent[1], share)


def after_step(judge: Judge, step: Step, iterate: Iterate) -> Iterate:
    """Bring the multipliers and the Hessian model up to date."""
    if step.is_relaxed:  # its multipliers belong to other constraints
        iterate = judge.oracle.with_guessed_multipliers(iterate)
    if _is_level(step, iterate):  # they would balance only their own curvature, and grow
        iterate = iterate._replace(multipliers=iterate.multipliers * EPS)
    judge.model.learn(
        step.origin.sample, iterate.sample, iterate.weights(), step.origin.scaling.unit
    )
    return iterate


def _is_level(step: Step, iterate: Iterate) -> bool:
    """Whether f seems constant, as for equations alone. It then has no size or multipliers."""
    return not (np.count_nonzero(iterate.point.gradient) or np.count_nonzero(step.origin.gradient))


def _rescaled(oracle: Oracle, nit: int, step: Step, iterate: Iterate, length: float) -> Iterate:
    """The iterate in new scales, if the step has taken it where the old ones do not suit."""
    new = iterate.point
    scaling = step.origin.scaling
    if length > 1 or abs(new.f - step.origin.f) > LARGE_CHANGE or nit % DRIFT_CHECKS == 0:
        # Near an unconstrained minimum the gradient vanishes, and curvature gives f its size.
        secant = largest(new.gradient - step.origin.gradient) / max(length, SLACK**2)
        modelled = min(1.0, SHORT_STEP * largest(step.hessian.diagonal()))
        curvature = scaling.objective * (1.0 if _is_level(step, iterate) else max(secant, modelled))
        if new.has_drifted(oracle.jacobians.lengths(new.sample.x), curvature):
            return iterate.at(new.sample, scaling_at(oracle.jacobians, new.sample, curvature))
    return iterate
