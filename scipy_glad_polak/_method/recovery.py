"""What to try, in order, when the search finds no step or the steps stop helping."""

from __future__ import annotations

import math
from typing import NoReturn

import numpy as np

from .._arrays import Mask, Vector, entries, largest
from .._derivatives.hessian_model import HessianModel
from .._derivatives.noise import calibrate
from .._derivatives.roughness import NEARBY, find_roughness
from .._problem.sample import Sample
from .._scaling.scaling import Point, scaling_at
from .._scaling.units import CONSTRAINTS, OBJECTIVE, find_least_units
from .._status import Status, Stop
from .certificate import evidence_at, newton_test
from .doubts import faint_variables, leave_plateau
from .iterate import FIRST_RADIUS, RHO, Iterate
from .journal import Journal
from .kinks import follow_kinks
from .oracle import Oracle
from .restoration import give_up, is_nearly_feasible, knows_feasible_point, restore
from .small_variables import in_smaller_units
from .start import checked, fresh_iterate, in_units, with_units
from .step import HUGE_MULTIPLIER, Step

PAPERS_RHO = 1e-10  # so small that F is the paper's
MOST_RESTORATIONS = 12  # after which the same trap has clearly been met again
MOST_SHRINKS = 5  # of the units; variables that need more are on their way to zero
MOST_DECADES = 8  # by which restarts raise c
MISLED = 0.1  # if better differences change the slopes by this share, all came from noise
CONVERGED = 1e-4  # the size of a Newton step, in units
DROWNED = 3.0  # a slope within so many times its error says nothing
FUTILE_WINDOWS = 3
FUTILE = 1e-3  # a relative change in f over slow steps; a larger rise may buy feasibility
SLIGHTEST_FALL = 1e-6  # that is worth more steps, as it is along a curved valley


class Recovery:
    """Each remedy gives a new iterate, or None if it does not apply.

    It ends: the list is tried once between two steps that lower F, and those count as iterations.
    """

    def __init__(self, oracle: Oracle, model: HessianModel, journal: Journal) -> None:
        self._oracle, self._model, self._journal = oracle, model, journal
        self._remedies = (
            self._retry,
            self._sharpen,
            self._calibrate,
            self._restore_if_blocked,
            self.examine_roughness,
            self.in_new_units,
            self._measure_curvature,
            self._use_exact_slope,
            self._use_papers_f,
            self.restore,
            self._start_afresh,
            self._measure_curvature,
        )
        self._tried = self._restorations = self._futile = self._cycles = self._shrinks = 0
        self._f_before = math.inf
        self._best: Iterate | None = None  # when most remedies last failed
        self._last_step_was_relaxed = False
        self._stuck: Iterate | None = None  # at a least violation
        self._units_at: Vector | None = None
        # Limits on the units, so that no remedy undoes what a doubt of success has found.
        self._shortest, self._longest = np.zeros(oracle.rows.n), np.full(oracle.rows.n, np.inf)

    def after_progress(self, iterate: Iterate) -> Iterate:
        """A good step starts the list again."""
        self._tried = 0
        return iterate if iterate.rho == RHO else iterate._replace(rho=RHO, solve=None, recent=())

    def after_failure(self, iterate: Iterate, is_relaxed: bool = False) -> Iterate:
        self._last_step_was_relaxed = is_relaxed
        while self._tried < len(self._remedies):
            self._tried += 1
            remedied = self._remedies[self._tried - 1](iterate)
            if remedied is not None:
                return remedied
        raise Stop(Status.STALLED)

    def doubt(
        self, iterate: Iterate, step: Step, before: Sample | None, first: Point
    ) -> Iterate | None:
        """Go on from a point that has passed the first-order test, if that may have misled."""
        oracle, journal = self._oracle, self._journal
        if (sample := checked(oracle.jacobians, iterate.sample)) is not iterate.sample:
            return iterate.at(sample)
        if (resized := self._in_smaller_units(iterate, is_stuck=False)) is not None:
            return resized
        faint = faint_variables(iterate, before, first)
        if not np.count_nonzero(faint):
            return None
        if (lower := leave_plateau(oracle, iterate, first, faint)) is not None:
            journal.advance(iterate, lower)
            return self.in_new_units(lower) or self._fresh(lower.sample)
        if oracle.jacobians.are_exact:  # a true zero, or a true Newton step, holds in any unit
            if not self._model.is_learned and step.size < CONVERGED * largest(iterate.point.x):
                return None
            faint &= sample.jacobian.T.dot(iterate.weights()) != 0
        return self.in_new_units(iterate, faint)

    def after_slow_steps(self, iterate: Iterate) -> Iterate:
        """A penalty or a model that suited an earlier region can make every step short."""
        if (remedied := self.examine_roughness(iterate) or self.in_new_units(iterate)) is not None:
            return remedied
        f = iterate.sample.values.item(0)
        # Where multipliers are huge, f also falls with every slip in the violation.
        least_fall = FUTILE if largest(iterate.multipliers) > HUGE_MULTIPLIER else SLIGHTEST_FALL
        self._futile += -least_fall * abs(f) <= f - self._f_before <= FUTILE * abs(f)
        self._f_before = f
        if self._futile >= FUTILE_WINDOWS:
            self._futile = 0
            iterate = self._measure_curvature(iterate)
            restored = self.restore(iterate)
            if restored is None:
                raise Stop(Status.STALLED)
            return restored
        return self._measure_curvature(self._restarted(iterate, self._restorations))

    def _retry(self, iterate: Iterate) -> Iterate | None:
        """A quasi-Newton model has learnt from the refused point."""
        return iterate if self._model.is_learned and self._oracle.jacobians.are_exact else None

    def _sharpen(self, iterate: Iterate) -> Iterate | None:
        if iterate.sample.is_accurate:
            return None
        return iterate.at(self._oracle.jacobians.accurate(iterate.sample))

    def _calibrate(self, iterate: Iterate, jumps: Vector | None = None) -> Iterate | None:
        oracle, before = self._oracle, iterate.point
        if jumps is None and oracle.jacobians.is_calibrated_at(iterate.sample.x):
            return None
        iterate = iterate.at(calibrate(oracle.jacobians, iterate.sample, jumps))
        change = largest(entries(iterate.point.jacobian - before.jacobian))
        change += largest(iterate.point.gradient - before.gradient)
        if change > MISLED * (largest(before.gradient) + 0.01):
            return self._start_afresh(iterate)
        return iterate if change or jumps is not None or oracle.jacobians.is_noisy else None

    def _restore_if_blocked(self, iterate: Iterate) -> Iterate | None:
        return self.restore(iterate) if self._last_step_was_relaxed else None

    def examine_roughness(self, iterate: Iterate, line: Vector | None = None) -> Iterate | None:
        oracle = self._oracle
        found = find_roughness(oracle.jacobians, iterate.sample, iterate.weights(), line)
        if found.jumps is not None:
            return self._calibrate(iterate, found.jumps)
        if not found.has_kink:
            return None
        if (rescaled := self.in_new_units(iterate)) is not None:  # the planes keep to one unit
            return rescaled
        lower, jumps = follow_kinks(oracle, self._journal, iterate)
        if lower is None:
            return None
        span = NEARBY if line is None else largest(line / iterate.point.scaling.unit)
        iterate = self._fresh(oracle.jacobians.again(lower.sample))._replace(radius=10 * span)
        if jumps is None:  # the kinks of an adaptive integrator lead to one of its jumps
            jumps = find_roughness(oracle.jacobians, iterate.sample, lower.weights()).jumps
        return iterate if jumps is None else self._calibrate(iterate, jumps)

    def _use_exact_slope(self, iterate: Iterate) -> Iterate | None:
        return iterate._replace(has_exact_slope=True)

    def _measure_curvature(self, iterate: Iterate) -> Iterate:
        if (resized := self._in_smaller_units(iterate, is_stuck=True)) is not None:
            return resized
        iterate = self._calibrate(iterate) or iterate
        if (resized := self._in_larger_units(iterate)) is not None:
            return resized
        is_last = self._tried == len(self._remedies)
        return newton_test(self._oracle, self._model, self._journal, iterate, is_last)

    def _use_papers_f(self, iterate: Iterate) -> Iterate | None:
        # Most remedies have failed. If that recurs with nothing better found, they form a cycle.
        best = self._journal.best()
        self._cycles, self._best = (self._cycles + 1 if best is self._best else 0), best
        if self._cycles >= FUTILE_WINDOWS:
            newton_test(self._oracle, self._model, self._journal, iterate, True)
            raise Stop(Status.STALLED)
        iterate = iterate.at(iterate.sample)
        return iterate._replace(rho=PAPERS_RHO, radius=FIRST_RADIUS, has_exact_slope=True)

    def restore(self, iterate: Iterate) -> Iterate | None:
        if is_nearly_feasible(self._oracle, iterate):
            return None
        return self.in_new_units(iterate) or self._restored(iterate)

    def after_running_away(self, iterate: Iterate) -> Iterate:
        """Only a feasible point is evidence of an unbounded problem, so go and find one."""
        while self._journal.has_run_away():
            if is_nearly_feasible(self._oracle, iterate):
                raise Stop(Status.UNBOUNDED)
            iterate = self._journal.note(self._restored(iterate))
        return iterate

    def _restored(self, iterate: Iterate) -> Iterate:
        oracle, journal, before = self._oracle, self._journal, iterate.sample.x
        iterate, has_succeeded = restore(oracle, journal, iterate)
        self._restorations += 1
        if not has_succeeded and knows_feasible_point(oracle, journal):
            if self._restorations > MOST_RESTORATIONS:
                raise Stop(Status.STALLED)
            iterate = iterate.at(journal.best().sample)
        elif not has_succeeded:
            if self._stuck is not None:
                self._give_up(self._stuck, iterate)
            # The objective may have led into a trap, so start again with feasibility first.
            assert journal.first is not None
            self._stuck, self._restorations = iterate, self._restorations + 2
            start, everything = journal.first.sample, np.ones(oracle.rows.n, bool)
            start = with_units(oracle.jacobians, start, everything, CONSTRAINTS) or start
            iterate, has_succeeded = restore(oracle, journal, self._fresh(start))
            if not has_succeeded:
                self._give_up(self._stuck, iterate)
        if iterate.sample.x is not before:
            self._tried = 0
            iterate = self.in_new_units(iterate) or iterate
        # A higher c at each restart keeps F from leading back into the same trap.
        return oracle.with_guessed_multipliers(self._restarted(iterate, 1 + self._restorations))

    def _give_up(self, first: Iterate, second: Iterate) -> NoReturn:
        if evidence_at(self._oracle, second).may_be_feasible():
            raise Stop(Status.STALLED, "The constraints nearly hold, within their noise. ")
        give_up(self._journal, first, second)

    def _start_afresh(self, iterate: Iterate) -> Iterate:
        """Drop all that was inferred on the way: units, penalty and curvature."""
        evidence = evidence_at(self._oracle, iterate)
        # A gradient that is mere rounding says nothing of the size of f; its curvature does.
        size = self._oracle.options.tolerance * evidence.curvatures.item(0)
        return self.in_new_units(iterate) or self._fresh(iterate.sample, size)

    def in_new_units(self, iterate: Iterate, suspects: Mask | None = None) -> Iterate | None:
        """Start afresh if the units, of all variables or of the suspects, do not suit here."""
        if iterate.sample.x is self._units_at:
            return None
        if suspects is None:
            suspects, self._units_at = np.ones(self._oracle.rows.n, bool), iterate.sample.x
        jacobians = self._oracle.jacobians
        units = find_least_units(jacobians, iterate.sample, suspects)
        sample = in_units(jacobians, iterate.sample, units.clip(self._shortest, self._longest))
        if sample is None:
            return None
        self._units_at = sample.x
        return self._fresh(sample)

    def _in_smaller_units(self, iterate: Iterate, is_stuck: bool) -> Iterate | None:
        if self._shrinks == MOST_SHRINKS:
            return None
        jacobians = self._oracle.jacobians
        before = jacobians.least_unit
        if (sample := in_smaller_units(self._oracle, iterate, is_stuck)) is None:
            return None
        self._shrinks += 1
        return self._resized(sample, before)

    def _in_larger_units(self, iterate: Iterate) -> Iterate | None:
        """Noise hides the slope of a variable whose unit is too small."""
        jacobians = self._oracle.jacobians
        if not jacobians.is_noisy:
            return None
        evidence, before = evidence_at(self._oracle, iterate), jacobians.least_unit
        hidden = jacobians.unfelt(iterate.sample) & (self._shortest == 0)
        hidden &= evidence.forces <= DROWNED * evidence.gradient_noise
        units = find_least_units(jacobians, iterate.sample, hidden, OBJECTIVE)
        # The error in so short a variable's column pulls dependent rows apart, and they pin it.
        dwarfed = evidence.dwarfed() & (self._shortest == 0) & (self._longest == np.inf)
        if dwarfed.any():
            units = np.maximum(units, find_least_units(jacobians, iterate.sample, dwarfed))
        sample = in_units(jacobians, iterate.sample, np.maximum(units, before))
        return None if sample is None else self._resized(sample, before)

    def _resized(self, sample: Sample, before: Vector) -> Iterate:
        units, self._tried = self._oracle.jacobians.least_unit, 0
        self._shortest = np.where(units > before, units, np.minimum(self._shortest, units))
        self._longest = np.where(units < before, units, np.maximum(self._longest, units))
        return self._fresh(sample)

    def _fresh(self, sample: Sample, curvature: float = 0.0) -> Iterate:
        c = float(self._oracle.options.initial_constr_penalty)
        return fresh_iterate(self._oracle, self._model, sample, c, curvature)

    def _restarted(self, iterate: Iterate, decades: int) -> Iterate:
        oracle, sample = self._oracle, iterate.sample
        iterate = iterate.at(sample, scaling_at(oracle.jacobians, sample))
        c = oracle.options.initial_constr_penalty * 10.0 ** min(decades, MOST_DECADES)
        return iterate._replace(c=c, radius=FIRST_RADIUS, rho=RHO)
