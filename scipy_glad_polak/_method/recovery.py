"""What to try, in order, when the search finds no step or the steps stop helping."""

from __future__ import annotations

import math

import numpy as np

from .._arrays import Vector, peak
from .._problem.noise import measure_noise
from .._problem.sample import Sample
from .._problem.units import find_least_units
from .._status import Status, Stop
from .progress import Progress, Trouble
from .restoration import restore
from .run import FIRST_RADIUS, RHO, Run
from .step import Step
from .stopping import has_run_away, is_nearly_feasible

PAPERS_RHO = 1e-10
FUTILE_WINDOWS = 3


def sharpen_derivatives(run: Run, may_rescale: bool = True) -> None:
    """Measure the noise here, and difference more accurately from now on."""
    run.problem.differences.refine(run.sample)
    run.gradient_noise = 0.0
    variation = run.problem.differences.objective_variation
    run.bend = max(run.bend, 0.01 * variation)
    run.go_to(run.sample)
    if may_rescale and run.scaling.has_drifted(run.point, run.bend):
        run.rescale()
        if not run.nit:  # the first model was sized by a gradient that was all error
            run.forget_curvature()
    run.model.seen_curvature = run.model.seen_curvature or variation


class Recovery:
    def __init__(self, run: Run) -> None:
        self.run, self.progress = run, Progress(run)
        self.tried = self.restarts = self.futile = 0
        self.f_before = math.inf

    def after_step(self, step: Step, fell: bool) -> None:
        run, trouble = self.run, self.progress.trouble(step, fell)
        if run.scaling is not run.first_scaling and run.step_size > 1e-3:  # else it is not far
            # Only a feasible point is evidence of an unbounded problem, so go and find one.
            while has_run_away(run):
                if not self._restore():
                    raise Stop(Status.UNBOUNDED)
        if self.tried and fell and run.step_size > max(1e-6, run.options.xtol):
            self.tried, run.has_stalled, run.rho = 0, False, RHO
        if trouble is Trouble.IDLE or run.step_size < run.options.xtol:
            self.after_failure()
        elif trouble is Trouble.BLOCKED and not self._restore():
            self.progress.blocked = 0
        elif trouble is Trouble.SLOW:
            self._refresh()

    def after_failure(self) -> None:
        """Apply the next remedy that fits. A good step starts the list again."""
        remedies = (
            self._retry,
            self._sharpen,
            self._use_exact_terms,
            self._be_exact,
            self._settle,
            self._restore,
            self._start_afresh,
        )
        self.progress.idle, self.run.has_struggled = 0, True
        while self.tried < len(remedies):
            self.tried += 1
            if remedies[self.tried - 1]():
                return
        raise Stop(Status.STALLED)

    def _retry(self) -> bool:
        """A quasi-Newton model has learnt from the refused point."""
        return self.run.model.learned is not None

    def _sharpen(self) -> bool:
        if self.run.problem.differences.are_trusted_at(self.run.sample.x):
            return False
        sharpen_derivatives(self.run)
        return True

    def _use_exact_terms(self) -> bool:
        self.run.uses_exact_terms = True
        return True

    def _be_exact(self) -> bool:
        """Use the paper's own F, with exact second-order terms."""
        run = self.run
        run.rho, run.radius = PAPERS_RHO, FIRST_RADIUS
        run.go_to(run.sample)
        run.model.make_exact(run.sample, run.weights())
        return True

    def _settle(self) -> bool:
        """Find what accuracy the noise allows, and from now on ask for no more."""
        run = self.run
        if run.point.violation > 1e-3:
            return False
        sharpen_derivatives(run)
        if run.sample.given:
            run.gradient_noise = _noise_in_given_gradient(run)
        if run.model.learned is not None and not run.model.seen_curvature > 0:
            # The start was already stationary, so no step has shown the size of f.
            run.bend = run.model.seen_curvature = run.measured_curvature(run.weights())
            run.rescale()
        run.has_stalled = True
        return True

    def _restore(self) -> bool:
        run = self.run
        if is_nearly_feasible(run):
            return False
        run.has_struggled = True
        restore(run, may_retreat=self.restarts < 8)
        self.restarts += 1
        # A higher c at each restart keeps F from leading back into the same trap.
        self._restart(10.0 ** min(1 + self.restarts, 8))
        run.guess_multipliers()
        self.tried, run.has_stalled, run.rho = 0, False, RHO
        return True

    def _start_afresh(self) -> bool:
        """Drop all that was inferred on the way: units, penalty and curvature."""
        run = self.run
        # Variables that have converged to zero look as if their units were tiny; they are not.
        lowest = np.minimum(run.problem.least_unit, 1.0)
        run.problem.least_unit = np.maximum(find_least_units(run.problem, run.sample), lowest)
        run.rho, run.bend = RHO, min(run.bend, 0.01 * run.curvature_of_f())
        self._restart(1.0)
        run.guess_multipliers()
        run.forget_curvature()
        return True

    def _refresh(self) -> None:
        """A penalty or a model that suited an earlier region can make every step short."""
        run, f = self.run, self.run.sample.values.item(0)
        is_futile = abs(f - self.f_before) <= 1e-4 * max(abs(f), 1e-4 * run.scaling.objective)
        self.futile, self.f_before = self.futile + is_futile, f
        if self.futile >= FUTILE_WINDOWS and not run.problem.is_sparse:
            if not self._restore():
                raise Stop(Status.STALLED)
            self.futile = 0
        run.has_stalled = run.has_struggled = True
        self._restart(10.0 ** min(self.restarts, 8))
        run.model.make_exact(run.sample, run.weights())

    def _restart(self, penalty_factor: float) -> None:
        run, problem = self.run, self.run.problem
        if peak(problem.least_unit) > 1:  # next to a pole, a variable can look huge when it is not
            found = np.maximum(find_least_units(problem, run.sample), 1.0)
            problem.least_unit = np.minimum(problem.least_unit, found)
        run.rescale()
        run.c, run.radius = run.options.initial_constr_penalty * penalty_factor, FIRST_RADIUS
        self.progress.reset()


def _noise_in_given_gradient(run: Run) -> Vector:
    problem, weights = run.problem, run.weights()

    def given_gradient(near: Sample) -> Vector:
        if near.jacobian is None:
            if not math.isfinite(near.values[0]):
                return np.full(problem.n, np.nan)
            problem.differentiate(near)
        return problem.stack(problem.given_parts(near)).T.dot(weights)

    return measure_noise(problem, run.sample, given_gradient, problem.n)
