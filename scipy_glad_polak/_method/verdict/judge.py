"""The verdict: no feasible point nearby is materially lower. docs/statuses.md states it."""

from __future__ import annotations

from itertools import chain

import numpy as np

from ..._arrays import EPS, Matrix, largest, peak
from ..._derivatives.hessian_model import HessianModel
from ..._derivatives.sizes import NOISY
from ..._problem.sample import Sample
from ..._status import Status, Stop
from ..history import History
from ..iterate import Iterate
from ..measurement.curvature import strongly_active, true_hessian
from ..measurement.noise import differences_hold
from ..measurement.roughness import find_roughness
from ..oracle import Oracle
from ..subproblem import Step, qp_step
from .evidence import LEAST_BUDGET, LOOSE, NOISIEST, Evidence
from .rays import (
    FLAT,
    Ray,
    along_idle_variables,
    downhill,
    lowest_along,
    off_corners,
    off_plateaus,
    off_saddles,
    to_the_best,
)
from .valleys import find_valleys

WORTH_TESTING = 1e3  # tolerances; a larger scaled error cannot pass, so no time is spent on it
SETTLED = 1e-3  # in lengths; a shorter Newton step leaves the curvature as it is
PATIENCE = 3  # Newton steps, after which an f that is still falling towards zero has arrived
FLAT_MINIMUM = "The minimum is flat in some direction, so `x` is not the only solution. "
UNMEASURED = 1e-4  # the largest relative gap at which guessed sizes are trusted


class Judge:
    """Each test ends the solve, or gives a lower iterate that refutes it, or gives None."""

    def __init__(self, oracle: Oracle, model: HessianModel, history: History) -> None:
        self.oracle = oracle
        self.model = model
        self.history = history
        self.jacobians = oracle.jacobians
        self.tolerance = oracle.options.tolerance
        self._falling = self._near_zero = self._last_f = 0.0

    def evidence(self, iterate: Iterate) -> Evidence:
        return Evidence(self.oracle, self.history, iterate)

    def suffices(self, sample: Sample) -> bool:
        """Whether the derivatives are accurate enough for the tolerance."""
        return sample.is_accurate or (
            self.tolerance > 10 * LOOSE and not self.jacobians.sizes.is_noisy
        )

    def by_residual(
        self, iterate: Iterate, hessian: Matrix, is_measured: bool = False
    ) -> Iterate | None:
        """The first-order test. `hessian` is the Lagrangian's, or its model."""
        point = iterate.point
        error = max(point.violation, largest(point.residual(iterate.multipliers)))
        if error > WORTH_TESTING * self.tolerance or not self.suffices(iterate.sample):
            return None
        if not np.count_nonzero(point.gradient):  # as for equations alone
            iterate = iterate._replace(multipliers=0 * iterate.multipliers)
        evidence = self.evidence(iterate)
        if not evidence.is_kuhn_tucker():
            return None
        is_true = is_measured or not self.model.is_learned
        return self._conclude(evidence, hessian, is_true, evidence.budget(False), [])

    def gains_little(self, iterate: Iterate, step: Step) -> bool:
        """Whether the step is so slight that the Newton decrement is worth finding."""
        is_noisy = self.jacobians.sizes.is_noisy
        if not is_noisy and (
            step.size > SETTLED or (self.jacobians.are_exact and step.size * step.error > FLAT)
        ):
            return False
        evidence = self.evidence(iterate)
        illusory = evidence.error.dot(abs(step.move()))
        # A few more fast steps cost less than the true Hessian, however loose the tolerance.
        least = LEAST_BUDGET * max(evidence.size, evidence.fall)
        least += evidence.least_f + evidence.noise_in_f * is_noisy * NOISIEST
        return step.gain() <= least + illusory and evidence.is_feasible()

    def by_decrement(
        self, iterate: Iterate, hessian: Matrix = None, is_last: bool = False
    ) -> Iterate | None:
        """The test of what Newton's step gains with the true Hessian, which it finds if not given.

        `is_last` says that every way to realise a gain has failed.
        """
        oracle = self.oracle
        point = iterate.point
        x = iterate.sample.x
        jacobians = self.jacobians
        if not self.evidence(iterate).is_feasible(not is_last):
            return None
        if hessian is None:
            hessian = true_hessian(oracle, self.model, iterate, SETTLED)
        # The violation is judged by itself, so this step only has to keep it from growing.
        wide = iterate._replace(radius=oracle.widest_radius(point))
        step = qp_step(oracle, wide, hessian, np.minimum(point.slacks, 0.0))
        if step is None:
            return None
        evidence = self.evidence(iterate._replace(multipliers=step.multipliers))
        curvatures = abs(hessian.diagonal()) * point.scaling.objective / point.scaling.unit**2
        evidence.forces = np.maximum(evidence.forces, curvatures * evidence.extents)
        evidence.least_f += curvatures.dot((NOISY * EPS * x) ** 2)  # x is rounded
        gap = evidence.gap()
        # Steps also fail at a singular edge of the domain, but the slopes are then large.
        is_last &= gap <= NOISIEST * max(evidence.size, evidence.fall)
        ends_at_zero = is_last or self._ends_at_zero(evidence, step)
        size = max(evidence.size, evidence.fall * ends_at_zero)
        budget = max(evidence.budget(ends_at_zero), self.tolerance * evidence.size * is_last)
        if evidence.f * NOISIEST <= evidence.least_f:  # f is zero, to within rounding
            size = max(size, min(evidence.variation, 1.0))
        is_noisy = jacobians.sizes.is_noisy and not is_last  # slopes then see more than values do
        if (
            not evidence.is_slight(budget)
            or not (is_last or evidence.meets_gtol())
            # A gradient that is within its error promises nothing.
            or step.gain()
            > budget * (NOISIEST if is_noisy else 1)
            + min(evidence.error.dot(abs(step.move())), 10 * budget)
            or evidence.complementarity()
            > budget + size * (NOISIEST if is_last else self.tolerance)
        ):
            return None
        # The gain is understated in guessed sizes, by a Hessian that had to be made convex, by
        # differences across a kink, and at a cusp or a pole. There the slopes promise much on the
        # scale of the way here.
        room = np.where(evidence.gradient > 0, oracle.problem.lower, oracle.problem.upper) - x
        promise = evidence.residual.dot(np.minimum(abs(x - evidence.start.x), abs(room)))
        if gap > UNMEASURED * size and (
            jacobians.sizes.steps is None
            or promise > size * (10 if is_noisy else UNMEASURED if jacobians.are_exact else 1)
            or (step.is_modified and jacobians.are_exact)
            or find_roughness(jacobians, iterate.sample, evidence.weights).has_kink
        ):
            return None
        rays, hidden, detail = find_valleys(evidence, step, budget)
        if gap > evidence.eased * size:
            rays[:0] = downhill(evidence, step, budget)
        return self._conclude(evidence, hessian, True, budget, rays, hidden, detail)

    def _ends_at_zero(self, evidence: Evidence, step: Step) -> bool:
        """Whether f is about to reach zero, so that only its fall can give it a size.

        A variable that still changes by its own size may be on its way to a tiny value, which
        Newton's method soon finds. An f that crawls along near zero is given up later still.
        """
        move = abs(step.move())
        f = evidence.f
        is_settled = largest(move / evidence.extents) <= SETTLED
        self._falling = (self._falling + 1) * (is_settled and f <= 3 * step.gain())
        self._near_zero += self._last_f / 2 < f <= 10 * LEAST_BUDGET * evidence.fall
        self._last_f = f
        is_moving = peak(move - SETTLED * abs(evidence.sample.x - self.jacobians.guess.origin)) > 0
        return self._falling > PATIENCE * is_moving or (
            is_settled and self._near_zero > PATIENCE**2
        )

    def _conclude(
        self,
        evidence: Evidence,
        hessian: Matrix,
        is_true: bool,
        budget: float,
        rays: list[Ray],
        hidden: float = 0.0,
        detail: str = "",
    ) -> Iterate | None:
        """Succeed, unless a ray finds a lower point or the differences are not to be trusted."""
        iterate = evidence.iterate
        if self.jacobians.sizes.are_stale(iterate.sample):
            return None
        self.history.note(iterate)
        # Given Hessians may show a strict minimum, from which no other ray can lead down.
        along = iterate.point.jacobian, strongly_active(self.oracle, iterate)
        is_strict = (
            self.jacobians.are_exact
            and not self.model.is_learned
            and self.oracle.algebra.proves_convex(hessian, *along, -LOOSE)
        )
        saddles = off_saddles(evidence, hessian, is_true, budget)
        others = (
            ()
            if is_strict
            else chain(
                off_plateaus(evidence),
                off_corners(evidence),
                saddles,
                along_idle_variables(evidence, budget),
            )
        )
        for ray in chain(to_the_best(evidence, budget), rays, others):
            if (lower := lowest_along(evidence, ray, budget)) is not None:
                return self.history.advance(iterate, lower)
        if evidence.is_slight(hidden) and differences_hold(self.jacobians, iterate.sample):
            raise Stop(Status.SUCCESS, FLAT_MINIMUM + detail if evidence.is_flat else detail)
        return None
