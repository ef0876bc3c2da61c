"""The whole method: fast steps, the verdict on their candidates, and measured steps behind them."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._arrays import Vector, irregular
from .._derivatives.hessian_model import HessianModel
from .._problem.sample import Sample
from .._scaling.frame import users_frame
from .._scaling.point import point_at
from .._status import Status, Stop
from .as_printed import PrintedPenalty
from .halt import Halt, Why
from .history import History
from .iterate import RHO, Iterate
from .kinks.bundle import follow_kinks
from .measurement.roughness import find_roughness
from .measurement.scales import Measured, measure, with_fresh_noise
from .oracle import Oracle
from .restoration.attempts import Restoration
from .start import first_iterate, first_vicinity, fresh_iterate, restart_model
from .steps.algorithm_model import MeasuredSteps
from .steps.fast import FastSteps, candidate, newton_step
from .stopping import MATERIAL
from .subproblem import Step
from .verdict.certify import certify
from .verdict.evidence import Evidence
from .verdict.outcomes import NEEDS_MEASUREMENT, Accept, Lower, Reason, Undecided, Verdict

HAND_BACK = 0.01  # the share of the KKT error at which the fast steps take over again
FIRST_TURN = 5  # measured steps
MOST_DOUBTS = 5  # candidates of the fast steps that gain nothing, and yet cannot be accepted
LAST_STEPS = 3  # that show where a kink may lie, and how large a typical move is
COLLAPSE = 1e6  # the factor by which f has then shrunk
KINK_LINE = 4.0  # times those steps: how far a kink is sought
PENALTY_POWER, MOST_PENALTY_GROWTH = 3, 1e6  # each round starts with 2^3 times the c of the last
RIPPLES = 0.01  # in lengths

Steps = Callable[[Iterate, Step | None], Halt]


class Outcome(NamedTuple):
    """Where some steps ended, why, and the last verdict on the way."""

    iterate: Iterate
    why: Why
    verdict: Verdict | None = None

    @property
    def is_final(self) -> bool:
        if isinstance(self.verdict, Undecided):
            return self.verdict.reason is Reason.WRONG_DERIVATIVE
        return isinstance(self.verdict, Accept)

    @property
    def is_decided(self) -> bool:
        return self.is_final or isinstance(self.verdict, Lower)

    def has_gained_on(self, earlier: Iterate) -> bool:
        return bool(self.iterate.sample.values[0] < (1 - MATERIAL) * earlier.sample.values[0])


def minimise(oracle: Oracle, model: HessianModel, history: History) -> Verdict | None:
    """Gives the last verdict. The limits, infeasibility and unboundedness raise `Stop`."""
    iterate = history.latest or first_iterate(oracle, model, history)
    method = _Method(oracle, model, history)
    while True:
        outcome = method.judged(FastSteps(oracle, model, history, method.patience), iterate)
        if not outcome.is_decided:
            outcome = method.recover(outcome.iterate)
        if outcome.is_final:
            return outcome.verdict
        if not outcome.is_decided and history.has_been_feasible():
            history.gains.note_round()
        if history.gains.have_ended(oracle.gradient_cost):
            outcome = method.last_resort(outcome.iterate)
            if outcome.is_final or history.gains.have_ended(oracle.gradient_cost):
                return outcome.verdict
        iterate = outcome.iterate._replace(rho=RHO, penalty=None, recent=())


def minimise_by_measured_steps(
    oracle: Oracle, model: HessianModel, history: History
) -> Verdict | None:
    """The measured steps alone, in the user's units."""
    iterate = history.latest or _unscaled_start(oracle, model, history)
    method = _Method(oracle, model, history)
    while True:
        outcome = method.judged(MeasuredSteps(oracle, model, history), iterate)
        if history.has_run_away() and method.restoration.is_feasible(outcome.iterate):
            raise Stop(Status.UNBOUNDED)
        if not outcome.is_decided:
            outcome = method.last_resort(outcome.iterate)
        if not isinstance(outcome.verdict, Lower):
            return outcome.verdict
        iterate = outcome.iterate


def _unscaled_start(oracle: Oracle, model: HessianModel, history: History) -> Iterate:
    near = first_vicinity(oracle)
    point = point_at(near.sample, users_frame(oracle.limits, near.sizes))
    c = oracle.options.initial_constr_penalty
    iterate = history.note(Iterate(point, np.zeros(len(point.below)), c))
    try:
        PrintedPenalty(point)
    except np.linalg.LinAlgError:
        raise Stop(Status.DEPENDENT_CONSTRAINTS) from None
    sample, sizes, _ = measure(near)
    iterate = iterate.at(sample, users_frame(oracle.limits, sizes))
    restart_model(oracle, model, iterate.frame)
    return oracle.with_guessed_multipliers(iterate)


def _where_the_last_steps_began(history: History, sample: Sample) -> Sample:
    """A step over which f has collapsed is not typical of those to come."""
    last, most = list(history.recent)[-LAST_STEPS:], COLLAPSE * abs(sample.values[0]) or math.inf
    return next((earlier for earlier in last if abs(earlier.values[0]) <= most), sample)


class _Method:
    def __init__(self, oracle: Oracle, model: HessianModel, history: History) -> None:
        self._oracle = oracle
        self._model = model
        self._history = history
        self.patience = 1  # with both kinds of step; it doubles with each round
        self.restoration = Restoration(oracle, model, history)

    def judged(self, steps: Steps, iterate: Iterate) -> Outcome:
        """Take steps, and put their candidates to the verdict, while more of them may help."""
        step, doubts = None, 0
        while True:
            halt = steps(iterate, step)
            if not halt.is_candidate:
                return Outcome(halt.iterate, halt.why)
            outcome = self._verdict_on(halt)
            verdict = outcome.verdict
            if outcome.is_final or not isinstance(verdict, Undecided):
                return outcome
            if verdict.reason is Reason.SIZES:
                renewed = self._with_fresh_noise(halt.iterate)
                if renewed is not None:
                    iterate, step = renewed, None
                    continue
            if isinstance(steps, FastSteps):
                if halt.why is Why.SMALL_GAIN and verdict.reason is not Reason.VIOLATION:
                    doubts += 1
                if verdict.reason in NEEDS_MEASUREMENT or doubts > MOST_DOUBTS:
                    return outcome
            iterate, step = halt.iterate, halt.next_step
            if verdict.correction is not None:
                verdict.correction.teach(self._model)
                iterate, step = newton_step(self._oracle, self._model, iterate)

    def recover(self, iterate: Iterate) -> Outcome:
        """After a stall: follow a kink if there is one, and then measure."""
        iterate = self.restoration.unless_unbounded(iterate)
        self._history.has_stalled = True
        earlier = _where_the_last_steps_began(self._history, iterate.sample)
        has_kink, jumps = self._roughness(iterate, KINK_LINE * (iterate.sample.x - earlier.x))
        if has_kink:
            outcome = self._along_kinks(iterate)
            if outcome.is_decided:
                return outcome
            iterate = outcome.iterate
        return self._in_measured_sizes(measure(self._oracle.near(iterate.point), earlier, jumps))

    def _along_kinks(self, iterate: Iterate) -> Outcome:
        halt = follow_kinks(self._oracle, self._history, iterate)
        return self._verdict_on(halt) if halt.is_candidate else Outcome(halt.iterate, halt.why)

    def _in_measured_sizes(self, measured: Measured) -> Outcome:
        """Take the paper's steps, or restore feasibility."""
        oracle, model, history = self._oracle, self._model, self._history
        # A c that was too low may be why the earlier rounds failed.
        growth = min(self.patience**PENALTY_POWER, MOST_PENALTY_GROWTH)
        c = growth * oracle.options.initial_constr_penalty
        iterate = fresh_iterate(oracle, model, measured, c)
        if self.restoration.is_needed(iterate, has_stalled_before=self.patience > 1):
            return Outcome(self.restoration(iterate), Why.TURN_ENDED)
        if model.is_damped:  # Gauss-Newton needs no measured curvature, only sound slopes
            outcome = self.judged(FastSteps(oracle, model, history), iterate)
            if outcome.is_decided or outcome.has_gained_on(iterate):
                return outcome
            outcome = self.last_resort(outcome.iterate)
            if outcome.is_decided:
                return outcome
            iterate = outcome.iterate
        turn = self.patience * FIRST_TURN
        outcome = self.judged(MeasuredSteps(oracle, model, history, HAND_BACK, turn), iterate)
        self.patience *= 2
        if outcome.why is not Why.NO_DESCENT:
            return outcome
        if self.restoration.is_feasible(outcome.iterate):
            return self.last_resort(outcome.iterate)
        return Outcome(self.restoration(outcome.iterate), Why.TURN_ENDED)

    def _with_fresh_noise(self, iterate: Iterate) -> Iterate | None:
        """The iterate with the noise measured here, if only that has gone stale."""
        if not (iterate.frame.sizes.is_noisy and iterate.frame.sizes.are_stale(iterate.sample)):
            return None
        sizes = with_fresh_noise(self._oracle.near(iterate.point))
        return sizes and iterate.at(iterate.sample, iterate.frame._replace(sizes=sizes))

    def last_resort(self, iterate: Iterate) -> Outcome:
        """The verdict on a point from which no step gains any more."""
        outcome, sizes = self._last_verdict(iterate, Why.SMALL_GAIN), iterate.frame.sizes
        if outcome.is_decided or self._oracle.are_exact or not sizes.are_measured:
            return outcome
        # Where slopes wobble at every scale, measured steps sink to rounding, and show nothing.
        guessed = sizes.unmeasured()
        sample = self._oracle.jacobians.afresh(iterate.sample, guessed, iterate.sample)
        if sample is None:
            return outcome
        frame = self._oracle.frame_at(sample, guessed)
        again = self._last_verdict(iterate.at(sample, frame), Why.SMALL_RESIDUAL)
        if not again.is_decided:
            self._history.note(outcome.iterate)
        return again if again.is_decided else outcome

    def _last_verdict(self, iterate: Iterate, why: Why) -> Outcome:
        if self._model.is_learned:  # rough values may have taught it to spoil the multipliers
            restart_model(self._oracle, self._model, iterate.frame)
        iterate, step = newton_step(self._oracle, self._model, self._oracle.accurate(iterate))
        if step is None:
            return Outcome(iterate, Why.NO_DESCENT, Undecided(Reason.NO_NEWTON_STEP))
        return self._verdict_on(candidate(why, self._model, iterate, step), is_last=True)

    def _verdict_on(self, halt: Halt, is_last: bool = False) -> Outcome:
        """The verdict, and the iterate from which to go on."""
        oracle, history, iterate = self._oracle, self._history, self._history.note(halt.iterate)
        verdict = certify(oracle, history, halt, is_last)
        if isinstance(verdict, Accept):
            history.note(verdict.iterate)
        elif isinstance(verdict, Lower):
            lower = oracle.differentiate(verdict.point, iterate.point)
            if lower is None:  # it lies on an edge of the functions' domain
                return Outcome(iterate, Why.NO_DESCENT)
            iterate = history.advance(iterate, iterate.at(lower.sample))
        return Outcome(iterate, halt.why, verdict)

    def _roughness(self, iterate: Iterate, line: Vector) -> tuple[bool, Vector | float]:
        """Whether the steps have met a kink; and any jumps there that can count as noise."""
        near, weights = self._oracle.near(iterate.point), iterate.weights()
        has_kink, jumps = find_roughness(near, weights, line)
        if has_kink:  # from farther off, the ripples of an adaptive integrator look like jumps
            jumps = find_roughness(
                near, weights, RIPPLES * near.extents() * irregular(len(near.x))
            ).jumps
        if not jumps.any():
            return has_kink, 0.0
        is_noise = Evidence(self._oracle, self._history, iterate).is_slight(jumps[0])
        return False, jumps if is_noise else 0.0
