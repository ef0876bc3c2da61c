"""The whole method: fast steps, and measured steps behind them."""

from __future__ import annotations

import math
from typing import NoReturn

import numpy as np

from .._arrays import Vector, irregular, largest
from .._derivatives.hessian_model import HessianModel
from .._problem.sample import Sample
from .._scaling.scaling import Point, Scaling
from .._status import Status, Stop
from .history import History
from .iterate import RHO, Iterate
from .kinks.bundle import follow_kinks
from .measurement.noise import PER_GAP
from .measurement.roughness import find_roughness
from .oracle import Oracle
from .penalty import papers_penalty
from .restoration.attempts import Restoration
from .start import first_sample, fresh_iterate, measured, off_singular_bounds, restart_model, sized
from .steps.algorithm_model import algorithm_model
from .steps.fast import fast_steps
from .verdict.evidence import LOOSE
from .verdict.judge import Judge
from .warm_start import recall

HAND_BACK = 0.01  # the share of the KKT error at which the fast steps take over again
FIRST_TURN = 5  # measured steps; their turn doubles with each round
RIPPLES = 0.01  # in lengths
MOST_FUTILE = 3  # rounds in a row that find no better point


def minimise(
    oracle: Oracle, model: HessianModel, history: History, judge: Judge | None = None
) -> NoReturn:
    """Iterate until `Stop` says how the solve ends. A fit brings its own `judge`."""
    judge = judge or Judge(oracle, model, history)
    iterate = history.latest or _start(oracle, model, history)
    restoration = Restoration(judge)
    futile = 0
    turn = FIRST_TURN
    best = (math.inf, math.inf)
    while True:
        x = iterate.sample.x
        iterate = fast_steps(judge, iterate)
        iterate = restoration.unless_unbounded(iterate)
        history.has_stalled = True
        earlier = (list(history.recent)[-3:] or [iterate.sample])[0]
        line = 4 * (iterate.sample.x - earlier.x)
        has_kink, jumps = find_roughness(oracle.jacobians, iterate.sample, iterate.weights(), line)
        if has_kink:
            # From farther off, the ripples of an adaptive integrator look like jumps.
            line = RIPPLES * oracle.jacobians.extents(x) * irregular(len(x))
            jumps = find_roughness(oracle.jacobians, iterate.sample, iterate.weights(), line).jumps
            iterate = iterate if jumps.any() else follow_kinks(judge, iterate)
        evidence = judge.evidence(iterate)
        is_noise = evidence.is_slight(jumps[0])
        iterate = _remeasured(judge, iterate, earlier, PER_GAP * jumps * is_noise)
        is_stuck = True
        if not restoration.is_needed(iterate):
            iterate, is_stuck = algorithm_model(judge, iterate, HAND_BACK, turn)
        if is_stuck and not judge.evidence(iterate).is_feasible(False):
            iterate = restoration(iterate)
        elif is_stuck:
            iterate = judge.by_decrement(iterate, is_last=True) or iterate

        before = best
        best = history.rank(history.best())
        least = LOOSE * min(abs(best[1]), iterate.scaling.objective) + evidence.least_f
        has_moved = largest((iterate.sample.x - x) / iterate.scaling.unit) >= oracle.options.xtol
        has_gained = has_moved and (best[0] < before[0] / 2 or best[1] < before[1] - least)
        futile = 0 if has_gained else futile + 1
        turn = 2 * turn
        if futile >= MOST_FUTILE + 5 * (not history.has_been_feasible()):
            judge.by_decrement(iterate, is_last=True)
            raise Stop(Status.STALLED)
        iterate = iterate._replace(rho=RHO, solve=None, recent=())


def _start(oracle: Oracle, model: HessianModel, history: History) -> Iterate:
    jacobians = oracle.jacobians
    options = oracle.options
    sample = first_sample(jacobians, options.tolerance)
    c = options.initial_constr_penalty
    if options.warm_start is not None:
        return recall(oracle, model, sized(jacobians, sample)[0], options.warm_start)
    iterate = history.note(fresh_iterate(oracle, model, sample, c))
    if options.maxiter < 1:
        return iterate
    moved, bend = sized(jacobians, off_singular_bounds(jacobians, sample))
    if moved is sample and jacobians.sizes is jacobians.guess:
        return iterate
    history.first = fresh_iterate(oracle, model, moved, c, bend)
    return history.first


def _remeasured(judge: Judge, iterate: Iterate, earlier: Sample, jumps: Vector) -> Iterate:
    """The iterate in scales that are measured here, with the first penalty and a new model."""
    sample = iterate.sample
    sample, bend = measured(judge.oracle.jacobians, sample, earlier, jumps)
    return fresh_iterate(
        judge.oracle, judge.model, sample, judge.oracle.options.initial_constr_penalty, bend
    )


def minimise_as_printed(oracle: Oracle, model: HessianModel, history: History) -> NoReturn:
    """The measured steps alone, in the user's units."""
    scaling = Scaling.none(oracle.rows)
    sample = (
        history.latest.sample
        if history.latest
        else first_sample(oracle.jacobians, oracle.options.tolerance)
    )
    c = oracle.options.initial_constr_penalty
    iterate = history.note(Iterate(Point(sample, scaling), np.zeros(oracle.rows.count), c))
    try:
        papers_penalty(iterate.point)
    except np.linalg.LinAlgError:
        raise Stop(Status.DEPENDENT_CONSTRAINTS) from None
    sample = measured(oracle.jacobians, sample)[0]
    restart_model(model, scaling)
    judge = Judge(oracle, model, history)
    iterate = oracle.with_guessed_multipliers(iterate.at(sample))
    is_stuck = False
    while not is_stuck:
        iterate, is_stuck = algorithm_model(judge, iterate, 0.0, math.inf)
        if history.has_run_away(oracle.problem):
            raise Stop(
                Status.UNBOUNDED if judge.evidence(iterate).is_feasible(False) else Status.STALLED
            )
    judge.by_decrement(iterate, is_last=True)
    raise Stop(Status.STALLED)
