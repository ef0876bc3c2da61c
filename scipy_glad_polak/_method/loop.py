"""The Algorithm Model, with a QP's step as the unconstrained method A."""

from __future__ import annotations

from typing import NoReturn

import numpy as np

from .._arrays import EPS, largest, peak
from .._derivatives.hessian_model import HessianModel
from .._problem.sample import Sample
from .._scaling.scaling import Point, scaling_at
from .certificate import passes_first_order, succeed_unless_saddle
from .descent import raise_penalty
from .iterate import Iterate
from .journal import Journal
from .oracle import Oracle
from .pieces import crosses_kink
from .progress import Progress, Trouble
from .recovery import Recovery
from .search import Found, search
from .start import (
    checked,
    first_sample,
    fresh_iterate,
    off_singular_bounds,
    restart_model,
    size_if_stationary,
    with_units,
)
from .step import Step, qp_step
from .warm_start import recall

ACCURATE_BELOW = 1e-4  # the length of step at which the bias of forward differences matters
SHORT_STEP = 0.01  # over which a smooth function is close to a parabola
ROUGH_ERROR = 1e-4  # closer to a solution, roughness no longer slows the steps
LEAST_SPAN = 1e-5  # in which roughness is sought
GOOD_STEP = 1e-6  # a shorter step is no progress
NEARBY_STEP = 1e-3  # after a shorter step, the last Hessian still holds
SHORTEST = 1e-12  # over a shorter step, a change in the gradient is rounding
# The scaling is checked after a large change in scaled f, and else at intervals, to save time.
LARGE_CHANGE, DRIFT_CHECKS = 100.0, 6
TRUST_IN_MODEL = 0.01  # the share of the modelled curvature that may set the size of f


def minimise(oracle: Oracle, model: HessianModel, journal: Journal) -> NoReturn:
    """Iterate until `Stop` says how the solve ends."""
    iterate = journal.latest or _start(oracle, model, journal)  # Step 0
    recovery = Recovery(oracle, model, journal)
    progress = Progress(model.steps_to_learn())
    step: Step | None = None
    before: Sample | None = None
    first = iterate.point
    while True:
        iterate, step, is_stationary = _step_or_solution(oracle, model, journal.note(iterate), step)
        if step is not None and is_stationary:  # Step 3: stop, unless this is a saddle
            doubted = recovery.doubt(iterate, step, before, first)
            iterate = doubted or succeed_unless_saddle(
                oracle, journal, iterate, step, not model.is_learned
            )
            step = None
            continue
        journal.check_limit()
        found = Found(None)
        if step is not None:
            penalty = oracle.penalty(iterate)
            descent = raise_penalty(oracle, iterate, penalty, step)  # Steps 1 and 2
            if descent is not None:
                if descent[0] != iterate.c:
                    iterate = iterate._replace(c=descent[0], recent=())
                multiple = _within_bounds(oracle, step, progress.extrapolation(step))
                found = search(oracle, iterate, penalty, step, descent[1], multiple)  # Step 3
        if found.refused is not None:
            model.learn(
                iterate.sample, found.refused.sample, iterate.weights(), iterate.point.scaling.unit
            )
        if step is None or found.iterate is None:
            iterate, step = recovery.after_failure(iterate, step is None or step.is_relaxed), None
            continue

        length = largest(found.iterate.point.x - iterate.point.x)
        journal.record(iterate, found.iterate)
        before = iterate.sample
        is_uneven = step.error > ROUGH_ERROR and _is_uneven(oracle, iterate, step, found, length)
        trouble = progress.trouble(
            step, length, found.iterate.point.violation, found.fell, is_uneven
        )
        iterate = _learned(oracle, model, step, found.iterate)
        if not is_uneven:  # or a jump in the slope would pass for a huge curvature
            iterate = _rescaled(oracle, journal.nit, step, iterate, length)
        if found.fell and length > max(GOOD_STEP, oracle.options.xtol):
            iterate = recovery.after_progress(iterate)
        if length > NEARBY_STEP and journal.has_run_away():
            iterate = recovery.after_running_away(iterate)
        elif trouble is Trouble.ROUGH:
            span = max(2 * (step.size if step.size < SHORT_STEP else length), LEAST_SPAN)
            line = step.direction * step.origin.scaling.unit * (span / step.size)
            iterate = recovery.examine_roughness(iterate, line) or iterate
        elif (
            trouble is Trouble.IDLE
            or length < oracle.options.xtol
            or (not found.fell and _is_lost_in_noise(oracle, step, iterate))
        ):
            iterate = recovery.after_failure(iterate)
        elif trouble is Trouble.BLOCKED:
            iterate = recovery.restore(iterate) or iterate
            progress.reset()
        elif trouble is Trouble.SLOW:
            if step.is_modified and model.is_learned:  # updates may leave what no step mends
                restart_model(model, iterate.point.scaling)
            iterate = recovery.after_slow_steps(iterate)
            progress.reset()
        if step.is_relaxed or iterate.point is not found.iterate.point:
            step = None


def _start(oracle: Oracle, model: HessianModel, journal: Journal) -> Iterate:
    jacobians, options = oracle.jacobians, oracle.options
    sample = checked(jacobians, first_sample(jacobians, options.tolerance), is_start=True)
    sample = with_units(jacobians, sample) or sample
    if options.warm_start is not None:
        return recall(oracle, model, sample, options.warm_start)
    c = float(options.initial_constr_penalty)
    iterate = journal.note(
        fresh_iterate(oracle, model, sample, c, size_if_stationary(oracle, sample))
    )
    if oracle.problem.has_bounds and options.maxiter >= 1:
        inside = off_singular_bounds(jacobians, sample)
        if inside is not sample:
            return fresh_iterate(oracle, model, inside, c)
    return iterate


def _step_or_solution(
    oracle: Oracle, model: HessianModel, iterate: Iterate, last: Step | None
) -> tuple[Iterate, Step | None, bool]:
    """A QP's step, and whether its multipliers pass the first-order test."""
    # The last QP's multipliers usually do, which saves a QP, if its Hessian holds here too.
    sample = iterate.sample
    if not np.count_nonzero(iterate.point.gradient) and last is not None and sample.is_accurate:
        idle = iterate._replace(multipliers=0 * iterate.multipliers)  # as for a system of equations
        if passes_first_order(oracle, idle):
            return idle, last, True
    if (
        last is not None
        and (last.size < NEARBY_STEP or model.is_learned)
        and sample.is_accurate
        and passes_first_order(oracle, iterate)
    ):
        return iterate, last, True
    hessian = iterate.point.scaling.hessian(model.at(sample, iterate.weights()))
    step = qp_step(oracle, iterate, hessian)
    if step is None:
        return iterate, None, False
    iterate = iterate._replace(multipliers=step.estimate())
    if not sample.is_accurate:
        if step.size > ACCURATE_BELOW and step.error > oracle.options.tolerance:
            return iterate, step, False
        return _step_or_solution(oracle, model, iterate.at(oracle.jacobians.accurate(sample)), None)
    return iterate, step, passes_first_order(oracle, iterate)


def _within_bounds(oracle: Oracle, step: Step, multiple: float) -> float:
    """A series that seems to end beyond a bound has been summed wrongly."""
    if multiple == 1:
        return multiple
    here = step.origin
    reached = here.rows + multiple * here.jacobian.dot(step.direction)
    return multiple if peak(reached[oracle.rows.general :]) <= SHORTEST else 1.0


def _is_uneven(oracle: Oracle, iterate: Iterate, step: Step, found: Found, length: float) -> bool:
    """Whether a short step was cut hard, as at a jump, or its values disagree with its slopes."""
    assert found.iterate is not None
    if step.size < SHORT_STEP and length < step.size / 5:
        return True
    there = found.refused or found.iterate.point
    # Long steps can cycle across a kink. Differences leave too much doubt to look there.
    may_show = length < SHORT_STEP or (oracle.jacobians.are_exact and not found.fell)
    return may_show and crosses_kink(oracle, iterate.point, there, iterate.multipliers)


def _is_lost_in_noise(oracle: Oracle, step: Step, iterate: Iterate) -> bool:
    """Whether the step came from a differenced gradient that is no larger than its error."""
    if oracle.jacobians.are_exact or not step.origin.sample.is_accurate:
        return False
    noise = oracle.jacobians.slope_noise(step.origin.sample).dot(abs(iterate.weights()))
    return step.error * step.origin.scaling.objective <= noise


def _is_level(old: Point, new: Point) -> bool:
    """Whether f seems constant, as for equations alone. It then has no size or multipliers."""
    return not (np.count_nonzero(new.gradient) or np.count_nonzero(old.gradient))


def _learned(oracle: Oracle, model: HessianModel, step: Step, iterate: Iterate) -> Iterate:
    """Bring the multipliers and the model up to date after a step."""
    if step.is_relaxed:  # its multipliers belong to other constraints
        iterate = oracle.with_guessed_multipliers(iterate)
    if _is_level(step.origin, iterate.point):  # they balance only their own curvature, and grow
        iterate = iterate._replace(multipliers=iterate.multipliers * EPS)  # still marking the rows
    if model.is_learned:
        model.learn(step.origin.sample, iterate.sample, iterate.weights(), step.origin.scaling.unit)
    return iterate


def _rescaled(oracle: Oracle, nit: int, step: Step, iterate: Iterate, length: float) -> Iterate:
    """The iterate in new scales, if the step has taken it where the old ones do not suit."""
    old, new, scaling = step.origin, iterate.point, step.origin.scaling
    if length > 1 or abs(new.f - old.f) > LARGE_CHANGE or nit % DRIFT_CHECKS == 0:
        # Near an unconstrained minimum the gradient vanishes, and curvature gives f its size.
        secant = largest(new.gradient - old.gradient) / max(length, SHORTEST)
        modelled = min(1.0, TRUST_IN_MODEL * largest(step.hessian.diagonal()))
        curvature = scaling.objective * (1.0 if _is_level(old, new) else max(secant, modelled))
        if new.has_drifted(curvature):
            return iterate.at(new.sample, scaling_at(oracle.jacobians, new.sample, curvature))
    return iterate
