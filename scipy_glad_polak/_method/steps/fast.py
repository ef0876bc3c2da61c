"""The fast steps: line-search SQP with F as the merit function, in whatever scales are at hand."""

from __future__ import annotations

import math

from ..._arrays import Vector, largest, peak
from ..._derivatives.hessian_model import HessianModel, Taken
from ..halt import Halt, Why
from ..history import History
from ..iterate import Iterate
from ..oracle import SIGMAS, Oracle
from ..subproblem import Step, qp_step
from .descent import make_descend, pass_test
from .progress import Progress
from .search import DAMPED, NONMONOTONE, NONMONOTONE_LEARNING, Found, search
from .updates import learn_from, rescaled, rescaled_by_secant

ACCURATE_BELOW = 1e-4  # the length of step at which the bias of forward differences matters
SETTLED = 1e-3  # in lengths; a shorter step leaves the curvature as it is
# A candidate's KKT error, in tolerances and per unit of curvature. Differences give fewer digits.
NEAR_THE_TOLERANCE, NEAR_WITH_DIFFERENCES = 2.0, 20.0
MOST_CURVATURE = 100.0  # that counts for this
LEAST_SHARE = 0.05  # of the tolerance, where a given gradient must also meet it in the user's units
NEGLIGIBLE_GAIN = 1e-14  # as a share of f's size, or of its fall
GAIN_UNDER_NOISE = 1e-2  # as a share of the noise; the slopes see more than the values do
TOWARDS_ZERO = 3.0  # f is heading for zero if it is no more than so many times a step's gain
MOST_TIGHTENINGS = 8
LEAST_FIRST_STEP = 1e-3
FIRST_STEP_PER_VIOLATION = 10.0


class FastSteps:
    """One run of them. It pauses at each candidate, and can then be asked to go on."""

    def __init__(
        self, oracle: Oracle, model: HessianModel, history: History, patience: int = 1
    ) -> None:
        self._oracle = oracle
        self._model = model
        self._history = history
        self._progress = Progress(patience)
        near = NEAR_THE_TOLERANCE if oracle.are_exact else NEAR_WITH_DIFFERENCES
        self._small_error = near * oracle.tolerance
        self._largest_small_error = MOST_CURVATURE * self._small_error

    def __call__(self, iterate: Iterate, step: Step | None = None) -> Halt:
        """Iterate until there is a candidate, or the steps fail or crawl. `step` is the first."""
        oracle, model, history, progress = self._oracle, self._model, self._history, self._progress
        while True:
            if step is None:
                iterate, step = newton_step(oracle, model, history.note(iterate))
                if step is None:
                    return Halt(Why.NO_DESCENT, iterate)
                if self._gains_little(iterate, step):
                    return candidate(Why.SMALL_GAIN, model, iterate, step)
                if self._is_small(step.error, step):
                    progress.note_candidate(step.error)
                    return candidate(Why.SMALL_RESIDUAL, model, iterate, step)

            history.check_limit()
            found = self._line_search(iterate, step)
            if found.refused is not None:
                refused, taken = oracle.near(found.refused), Taken(iterate.frame.unit)
                model.learn(iterate.sample, refused, iterate.weights(), taken)
            if found.iterate is None:
                progress.note_refusal()
                if progress.refusals > 1 or step.is_relaxed:
                    return Halt(Why.NO_DESCENT, iterate)
                # The next QP has better multipliers, scales and differences, and a wiser model.
                if found.refused is not None:
                    iterate = rescaled_by_secant(oracle, step, iterate, found.refused)
                iterate, step = oracle.accurate(iterate), None
                continue

            moved = history.advance(iterate, found.iterate, found.length)
            progress.note(step, found, moved.point.violation)
            iterate = learn_from(oracle, model, step, moved, found.length)
            iterate = rescaled(oracle, history.nit, step, iterate, found.length)
            if iterate.frame is not moved.frame:
                progress.note_new_units()
                if history.has_run_away():
                    return Halt(Why.STAGNATION, iterate)
            error = self._error_after(step, iterate)
            if self._is_small(error, step):
                progress.note_candidate(error)
                return candidate(Why.SMALL_RESIDUAL, model, iterate, step)
            if self._has_stagnated(found.length):
                return Halt(Why.STAGNATION, iterate)
            step = None

    def _line_search(self, iterate: Iterate, step: Step) -> Found:
        # The step's Hessian stands in for hess L in grad F, and the other term, of second order, is
        # dropped: exact terms cost two more Hessians, or their differences.
        def second_order(v: Vector, w: Vector) -> Vector:
            return step.hessian.dot(v)

        # F is taken as it accepted this point, with the u of that step, which saves a solve.
        penalty = iterate.penalty or self._oracle.penalty_at(iterate)
        merit = pass_test(penalty, iterate.c, second_order)
        descent = make_descend(merit, step, second_order)
        if descent is None:
            return Found(None)
        rule = NONMONOTONE_LEARNING if self._model.is_learned else NONMONOTONE
        if self._model.is_damped:
            rule = DAMPED
        share = 1.0 if self._history.nit else self._first_share(step)
        return search(self._oracle, iterate, descent[0], step, descent[1], rule, share)

    def _first_share(self, step: Step) -> float:
        """With no curvature known, go no farther than SLSQP would, which takes it to be 1."""
        oracle, here = self._oracle, step.origin
        knows_curvature = not (self._model.is_learned and oracle.hessians.is_missing[0])
        if knows_curvature or oracle.options.warm_start is not None or not step.size:
            return 1.0
        of_slsqp = largest(here.gradient / here.frame.unit**2) * here.frame.objective
        longest = max(of_slsqp, FIRST_STEP_PER_VIOLATION * here.violation, LEAST_FIRST_STEP)
        return min(longest / step.size, 1.0)

    def _error_after(self, step: Step, iterate: Iterate) -> float:
        """The KKT error with the last QP's multipliers, if those still serve. It saves a QP."""
        point = iterate.point
        if step.is_relaxed or point.frame is not step.origin.frame:
            return math.inf
        if step.size > SETTLED:  # its Hessian, or what a model predicts, is out of date
            return math.inf
        if point.violation > self._largest_small_error:
            return point.violation
        return max(largest(point.residual(iterate.multipliers)), point.violation)

    def _is_small(self, error: float, step: Step) -> bool:
        """Whether the KKT error is near what the tolerance asks for."""
        if self._model.is_damped:  # a fit goes by its decrement alone
            return False
        if not error <= min(self._largest_small_error, self._progress.next_candidate_error):
            return False
        oracle, frame = self._oracle, step.origin.frame
        most = self._small_error * max(largest(step.hessian.diagonal()), 1.0)
        if not oracle.jacobians.is_differenced[0]:
            most = min(
                most, oracle.tolerance * max(peak(frame.unit) / frame.objective, LEAST_SHARE)
            )
        return error <= most

    def _gains_little(self, iterate: Iterate, step: Step) -> bool:
        """Whether the step promises so little that only the true curvature could show more."""
        oracle, point = self._oracle, iterate.point
        is_noisy = point.frame.sizes.is_noisy
        if self._model.is_damped and self._history.has_reached_a_root(step):
            return True
        if not is_noisy and (step.size > SETTLED or point.violation > self._small_error):
            return False
        if is_noisy and point.violation > self._small_error + SIGMAS * oracle.row_noise(point):
            return False
        if self._model.is_damped:
            return self._fit_gains_little(step)
        gain, f = step.gain(), abs(point.sample.values.item(0))
        if not oracle.are_exact:  # a gradient that is within its error promises nothing
            error = SIGMAS * oracle.near(point).gradient_error(iterate.weights())
            gain -= error.dot(abs(step.move()))
        # While a model's steps converge, one more is cheaper than measuring the curvature.
        is_cheaper = self._model.is_learned and self._progress.is_converging(
            self._model.steps_to_learn()
        )
        if is_cheaper and not is_noisy and 0 < TOWARDS_ZERO * gain < f:
            return False
        size = max(min(f, point.frame.objective), self._history.fall(point.sample))
        noise = oracle.noise_in_merit(point, step.multipliers) * point.frame.objective
        return gain <= NEGLIGIBLE_GAIN * size + noise * (GAIN_UNDER_NOISE if is_noisy else 1.0)

    def _fit_gains_little(self, step: Step) -> bool:
        oracle, point = self._oracle, step.origin
        noise = oracle.noise_in_merit(point, step.multipliers) * point.frame.objective
        cost = abs(point.sample.values.item(0))
        return step.gain() <= oracle.tolerance**2 * cost + GAIN_UNDER_NOISE * noise

    def _has_stagnated(self, length: float) -> bool:
        oracle, history = self._oracle, self._history
        return (
            self._progress.has_stagnated(self._model.steps_to_learn())
            or length < oracle.options.xtol
            or history.gains.have_ended(oracle.gradient_cost)
        )


def _trusted_step(oracle: Oracle, model: HessianModel, iterate: Iterate) -> Step | None:
    point = iterate.point
    for _ in range(MOST_TIGHTENINGS):
        hessian = model.learnt_matrix()
        if hessian is None:
            hessian = model.at(oracle.near(point), iterate.weights())
        step = qp_step(oracle, iterate, point.frame.hessian(hessian))
        # No damping shortens the way to the constraints.
        if step is None or not model.is_damped or point.violation > SETTLED:
            break
        if not model.tighten(point.sample.x, step.move()):
            break
    return step


def newton_step(
    oracle: Oracle, model: HessianModel, iterate: Iterate
) -> tuple[Iterate, Step | None]:
    """The QP's step, and the iterate with its multipliers."""
    point, step = iterate.point, _trusted_step(oracle, model, iterate)
    if step is None:
        return iterate, None
    iterate = iterate.with_multipliers(step.estimate())
    if point.sample.is_accurate:
        return iterate, step
    is_near_the_end = step.error <= oracle.tolerance and not oracle.is_accurate_enough(point)
    if step.size <= ACCURATE_BELOW or is_near_the_end:
        return newton_step(oracle, model, oracle.accurate(iterate))
    return iterate, step


def candidate(why: Why, model: HessianModel, iterate: Iterate, step: Step) -> Halt:
    return Halt(why, iterate, step, model.is_true_at(iterate.sample.x, iterate.frame.unit))
