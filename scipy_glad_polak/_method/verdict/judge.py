"""The verdict: no feasible point nearby is materially lower. docs/statuses.md states it."""

from __future__ import annotations

from itertools import chain

import numpy as np

from ..._arrays import Matrix, Vector, largest, peak
from ..._derivatives.hessian_model import HessianModel
from ..._problem.sample import Sample
from ..._status import Status, Stop
from ..history import History
from ..iterate import Iterate
from ..measurement.curvature import MOST_PRODUCTS, lanczos, strongly_active, true_hessian
from ..measurement.noise import differences_hold
from ..measurement.roughness import find_roughness
from ..oracle import Oracle
from ..steps.search import widest_radius
from ..subproblem import Step, qp_step
from .evidence import LOOSE, NOISIEST, WITHIN_A_LENGTH, Evidence
from .rays import FLAT, Ray, downhill, growing, lowest_along, off_corners, off_plateaus, off_saddles

WORTH_TESTING = 1e3  # tolerances; a larger scaled error cannot pass, so no time is spent on it
SETTLED = 1e-3  # in lengths; a shorter Newton step leaves the curvature as it is
PATIENCE = 3  # Newton steps, after which an f that is still falling towards zero has arrived
UNMEASURED = 1e-4  # the largest relative gap at which guessed sizes are trusted
LEAST_BUDGET = 1e-14
STILL = 0.8  # an f that keeps this share of its value is hardly falling
VALLEYS = 3  # the flattest directions that are tried
FLAT_MINIMUM = "The minimum is flat in some direction, so `x` is not the only solution. "


class Judge:
    """Each test ends the solve, or gives a lower iterate that refutes it, or gives None."""

    def __init__(self, oracle: Oracle, model: HessianModel, history: History) -> None:
        self.oracle, self.model, self.history = oracle, model, history
        self._waited = self._near_zero = self._last_f = 0.0

    def evidence(self, iterate: Iterate) -> Evidence:
        return Evidence(self.oracle, self.history, iterate)

    def suffices(self, sample: Sample) -> bool:
        """Whether the derivatives are accurate enough for the tolerance."""
        sizes = self.oracle.jacobians.sizes
        return sample.is_accurate or (
            self.oracle.options.tolerance > 10 * LOOSE and not sizes.is_noisy
        )

    def by_residual(
        self, iterate: Iterate, hessian: Matrix, is_measured: bool = False
    ) -> Iterate | None:
        """The first-order test. `hessian` is the Lagrangian's, or its model."""
        point = iterate.point
        error = max(
            point.violation, largest(point.gradient + point.transpose.dot(iterate.multipliers))
        )
        if error > WORTH_TESTING * self.oracle.options.tolerance or not self.suffices(
            iterate.sample
        ):
            return None
        if not np.count_nonzero(point.gradient):  # as for equations alone
            iterate = iterate._replace(multipliers=0 * iterate.multipliers)
        evidence = self.evidence(iterate)
        if not evidence.is_kuhn_tucker():
            return None
        return self._conclude(
            evidence,
            hessian,
            is_measured or not self.model.is_learned,
            self._budget(evidence, False),
            [],
        )

    def gains_little(self, iterate: Iterate, step: Step) -> bool:
        """Whether the step is so slight that the Newton decrement is worth finding."""
        is_noisy = self.oracle.jacobians.sizes.is_noisy
        if not is_noisy and step.size > SETTLED:
            return False
        evidence = self.evidence(iterate)
        illusory = evidence.error.dot(abs(step.direction) * iterate.point.scaling.unit)
        # A few more fast steps cost less than the true Hessian, however loose the tolerance.
        least = LEAST_BUDGET * max(min(evidence.f, evidence.variation), evidence.fall)
        least += evidence.noise_in_f if is_noisy else evidence.least_f
        return _gain(step) <= least + illusory and evidence.is_feasible()

    def by_decrement(
        self, iterate: Iterate, hessian: Matrix = None, is_last: bool = False
    ) -> Iterate | None:
        """The test of what Newton's step gains with the true Hessian, which it finds if not given.

        `is_last` says that every way to realise a gain has failed.
        """
        oracle, point, jacobians = self.oracle, iterate.point, self.oracle.jacobians
        if not self.evidence(iterate).is_feasible(not is_last):
            return None
        if hessian is None:
            hessian = true_hessian(oracle, self.model, iterate, SETTLED)
        # The violation is judged by itself, so this step only has to keep it from growing.
        step = qp_step(
            oracle,
            iterate._replace(radius=widest_radius(oracle, point)),
            hessian,
            np.minimum(point.slacks, 0.0),
        )
        if step is None:
            return None
        iterate = iterate._replace(multipliers=step.multipliers)
        evidence, move = self.evidence(iterate), abs(step.direction) * point.scaling.unit
        evidence.forces = np.maximum(
            evidence.forces,
            abs(hessian.diagonal())
            * point.scaling.objective
            / point.scaling.unit**2
            * evidence.extents,
        )
        size, gap = min(evidence.f, evidence.variation), evidence.gap()
        # Steps also fail at a singular edge of the domain, but the slopes are then large.
        is_last &= gap <= NOISIEST * max(size, evidence.fall)
        budget = self._budget(evidence, is_last or self._ends_at_zero(evidence, step, move))
        budget = max(budget, evidence.tolerance * size * is_last)
        size = max(size, evidence.fall)
        if (
            not evidence.is_slight(budget)
            # A gradient that is within its error promises nothing.
            or _gain(step) > budget + min(evidence.error.dot(move), 10 * budget)
            or evidence.complementarity()
            > budget + size * (NOISIEST if is_last else evidence.tolerance)
        ):
            return None
        # The gain is understated in guessed sizes, by a Hessian that had to be made convex, and by
        # differences across a kink.
        if gap > UNMEASURED * size and (
            jacobians.sizes.steps is None
            or (step.is_modified and jacobians.are_exact)
            or find_roughness(jacobians, iterate.sample, evidence.weights).has_kink
        ):
            return None
        rays: list[Ray] = []
        if gap > evidence.eased * size:
            project = oracle.algebra.projector(point.jacobian, strongly_active(oracle, iterate))
            rays += [
                *downhill(evidence, step.direction, budget),
                *downhill(evidence, -project(step.residual), budget),
            ]
        return self._conclude(evidence, hessian, True, budget, rays, step)

    def _budget(self, evidence: Evidence, ends_at_zero: bool) -> float:
        """The greatest gain that is not material: noise, or second order in the tolerance."""
        size = max(min(evidence.f, evidence.variation), evidence.fall * ends_at_zero)
        return max(
            max(evidence.tolerance * evidence.eased, LEAST_BUDGET) * size, evidence.noise_in_f
        )

    def _ends_at_zero(self, evidence: Evidence, step: Step, move: Vector) -> bool:
        """Whether f is about to reach zero, so that only its fall can give it a size.

        A variable that still changes by its own size may be on its way to a tiny value, which
        Newton's method soon finds.
        """
        is_falling = evidence.f <= 3 * _gain(step)
        self._waited = (self._waited + 1) * (is_falling and largest(move / evidence.extents) <= SETTLED)
        distance = abs(evidence.sample.x - self.oracle.jacobians.guess.origin)
        self._near_zero += self._last_f < evidence.f <= FLAT * evidence.fall
        self._last_f = STILL * evidence.f
        has_arrived = self._waited > PATIENCE or peak(move - SETTLED * distance) <= 0
        is_there = (is_falling and has_arrived) or self._near_zero > PATIENCE**2
        return is_there and largest(move / evidence.extents) <= SETTLED

    def _conclude(
        self,
        evidence: Evidence,
        hessian: Matrix,
        is_true: bool,
        budget: float,
        rays: list[Ray],
        step: Step | None = None,
    ) -> Iterate | None:
        oracle, iterate, hidden, detail = self.oracle, evidence.iterate, 0.0, ""
        if oracle.jacobians.sizes.are_stale(iterate.sample):
            return None
        self.history.note(iterate)
        if step is not None:
            valleys, hidden, detail = self._valleys(evidence, step, budget)
            rays += valleys
        for ray in chain(
            rays,
            off_plateaus(evidence, evidence.unbalanced()),
            off_corners(evidence),
            off_saddles(evidence, hessian, is_true, budget),
        ):
            if (lower := lowest_along(evidence, ray, budget)) is not None:
                return self.history.advance(iterate, lower)
        if evidence.is_slight(hidden) and differences_hold(oracle.jacobians, iterate.sample):
            raise Stop(Status.SUCCESS, detail)
        return None

    def _valleys(
        self, evidence: Evidence, step: Step, budget: float
    ) -> tuple[list[Ray], float, str]:
        """Rays along the directions too flat for Newton's step; the gain they may hide; a message."""
        oracle, iterate, scaling = self.oracle, evidence.iterate, step.origin.scaling
        along = step.origin.jacobian, strongly_active(oracle, iterate)
        is_clear = oracle.jacobians.are_exact and oracle.algebra.proves_convex(
            step.hessian, *along, -FLAT
        )
        project = oracle.algebra.projector(*along)
        basis, _, values = lanczos(
            step.hessian.dot, project, step.residual, MOST_PRODUCTS * (not is_clear)
        )
        errors = np.sqrt((basis**2).dot((evidence.error * scaling.unit) ** 2))
        is_flat = abs(values) <= FLAT**1.5 * max(largest(values), LOOSE)
        # The gain that the error of the slopes could hide along each direction.
        hidden = errors**2 / (2 * abs(values) * scaling.objective)
        jacobians = oracle.jacobians
        doubtful = basis[is_flat | (hidden > budget) | jacobians.sizes.is_noisy][:VALLEYS]
        doubtful = doubtful * ((evidence.terms > 0) | (not jacobians.are_exact))  # idle ones stay
        # Where f stays flat, the length may be far too short.
        rays = [growing(evidence, sense * v, 1.0, np.inf) for v in doubtful for sense in (1, -1)]
        detail = FLAT_MINIMUM if is_flat.any() else ""
        unseen = float(np.fmin(hidden, errors)[~is_flat].sum())
        if jacobians.sizes.is_noisy:
            accuracy = 10 * (budget + _gain(step) + np.fmin(hidden, errors).sum())
            of_rows = peak(evidence.noise[oracle.rows.source] * (iterate.multipliers != 0))
            if max(budget / max(evidence.f, 1.0), of_rows) > evidence.tolerance / WITHIN_A_LENGTH:
                detail += f"The values are noisy: f is within about {accuracy:.0e} of the minimum"
                if of_rows > evidence.tolerance:
                    detail += f", and the constraints hold to about {2 * of_rows:.0e}"
                detail += ". "
        return rays, unseen, detail


def _gain(step: Step) -> float:
    """The Newton decrement: what the step gains in the QP's model, in the user's units."""
    return abs(float(step.residual.dot(step.direction))) / 2 * step.origin.scaling.objective
