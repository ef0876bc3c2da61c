"""A fit's test of success: no move along the constraints explains any more of the residuals."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..._arrays import Matrix, Vector, peak
from ..._derivatives.hessian_model import HessianModel
from ..._method.history import History
from ..._method.iterate import Iterate
from ..._method.oracle import SIGMAS, SLACK
from ..._method.start import fresh_iterate
from ..._method.subproblem import Step
from ..._method.verdict.judge import Judge
from ..._status import Status, Stop
from ..residuals.linearisation import Linearisation
from .decrement import (
    LOOSEST,
    NOISIEST,
    by_factors,
    gain_from_noise,
    gain_of,
    immaterial_gain,
    move_of,
    newton_step,
)
from .lengths import shorten_lengths
from .oracle import FitOracle
from .rays import across_plateaus, lowest_towards

NEGLIGIBLE = 1e-6  # a step, relative to the parameters' sizes
PATIENCE = 4  # such steps, after which a cost that is still falling towards zero has arrived
HIDDEN = 10.0  # factors of J that promise so many times the QP's gain have seen more than it
NEAR = 1e-2  # relative to the parameters' sizes: where a jump is sought
JUMPS = 1e-2  # the largest that count as noise, as a share of the cost of one residual


class FitJudge(Judge):
    """Replaces the tests on the gradient by the Gauss-Newton decrement, which has no units.

    The method's attempts to refute a success, at saddles, corners and plateaus, stay as they are.
    """

    oracle: FitOracle

    def __init__(self, oracle: FitOracle, model: HessianModel, history: History) -> None:
        super().__init__(oracle, model, history)
        self._cost, self._vanishing, self._last_gain = oracle.cost, 0, math.inf

    def by_residual(self, iterate: Iterate, *hessian: Any, **how: Any) -> Iterate | None:
        """It never succeeds, but keeps the method's noise and lengths up to date."""
        jacobians, sample = self.oracle.jacobians, iterate.sample
        point = self._cost.linearised(sample.x)
        self._set_noise(point)
        if not shorten_lengths(jacobians, point, sample.x):
            return None
        sample = (jacobians.afresh(sample) if jacobians.groups else None) or sample
        fresh = fresh_iterate(self.oracle, self.model, sample, iterate.c, point.cost)
        return fresh._replace(radius=iterate.radius)

    def gains_little(self, iterate: Iterate, step: Step) -> bool:
        point, gain = self._cost.linearised(iterate.sample.x), gain_of(step)
        # Where J is singular, the steps towards a cost of zero shrink only in proportion.
        zero = (NEGLIGIBLE**2 * peak(point.column_sizes * self._cost.sizes_at(point.x))) ** 2
        is_vanishing = abs(point.cost) <= max(2 * gain, zero) and self._is_short(
            point, move_of(step)
        )
        self._vanishing = (self._vanishing + 1) * is_vanishing
        is_little = self._vanishing > PATIENCE or gain <= immaterial_gain(
            self.oracle, point, iterate, step
        )
        is_steady, self._last_gain = gain > self._last_gain / 2, gain
        if is_steady and self._cost.model.is_undamped:  # J'J may have rounded a valley away
            is_little |= by_factors(self.oracle, point, iterate, step)[1] > HIDDEN * gain
        return is_little and self.evidence(iterate).is_feasible()

    def by_decrement(
        self, iterate: Iterate, hessian: Matrix = None, is_last: bool = False
    ) -> Iterate | None:
        """`hessian` is damped, which would hide a gain, so J'J is taken in its place."""
        self.oracle.is_judging = True
        lower = self._judged(iterate, is_last)
        self.oracle.is_judging = False
        return lower

    def _judged(self, iterate: Iterate, is_last: bool) -> Iterate | None:
        oracle, sample = self.oracle, iterate.sample
        if not self.evidence(iterate).is_feasible(not is_last):
            return None
        if not self._cost.linearised(sample.x).is_accurate:
            self._cost.linearised(sample.x, must_be_accurate=True)
            return iterate.at(oracle.jacobians.at(sample))
        if not sample.is_accurate:
            return iterate.at(oracle.jacobians.accurate(sample))

        point = self._cost.linearised(sample.x)
        self._set_noise(point)
        hessian = oracle.scaled(point.gauss_newton, point, iterate.point)
        step = newton_step(oracle, point, iterate, hessian)
        if step is None:
            return None
        iterate = iterate._replace(multipliers=step.multipliers)
        move, promise = by_factors(self.oracle, point, iterate, step)
        has_vanished = self._vanishing > PATIENCE and self._is_short(point, move)
        if has_vanished or 0 <= point.cost <= gain_from_noise(oracle, point):  # it can go no lower
            self.history.note(_settled(iterate))
            raise Stop(Status.SUCCESS)

        if is_last:
            point = self._with_noise(point, move_of(step))
        evidence, size = self.evidence(iterate), abs(point.cost)
        noise = float(abs(evidence.weights).dot(evidence.noise))
        material = max(evidence.tolerance**2 * size, noise)
        allowed = immaterial_gain(self.oracle, point, iterate, step)
        is_hidden = step.hessian is hessian and promise > max(material, HIDDEN * gain_of(step))
        if is_hidden and (lower := lowest_towards(evidence, move, material)) is not None:
            return self.history.advance(iterate, lower)
        if is_last:
            allowed = max(allowed, LOOSEST * size, min(SIGMAS * noise, NOISIEST * size))
        unmet = max(evidence.tolerance, NEGLIGIBLE if is_last else LOOSEST) * size
        if gain_of(step) > allowed or evidence.complementarity() > allowed + unmet:
            return None
        evidence = self.evidence(_settled(iterate))
        rays = across_plateaus(evidence, point, self._cost.sizes_at(point.x))
        return self._conclude(evidence, hessian, False, material, rays)

    def _with_noise(self, point: Linearisation, move: Vector) -> Linearisation:
        """Every step has failed, so measure what may stand in the way of this move."""
        whole = np.zeros(len(point.x))
        whole[self.oracle.problem.free] = move
        whole /= max(1.0, peak(abs(whole) / self._cost.sizes_at(point.x)) / NEAR)
        point = self._cost.derivatives.with_noise(point, whole)
        self._set_noise(point)
        return point

    def _set_noise(self, point: Linearisation) -> None:
        """The residuals show their own noise. The method may add jumps, if they are slight."""
        jacobians = self.oracle.jacobians
        noise = np.zeros(self.oracle.rows.value_count) + jacobians.sizes.noise
        most = JUMPS * abs(point.cost) / len(point.residuals) * (jacobians.sizes.steps is not None)
        noise[0] = max(point.cost_noise, min(noise[0], most))
        jacobians.sizes = jacobians.sizes._replace(noise=noise)

    def _is_short(self, point: Linearisation, move: Vector) -> bool:
        return (
            peak(abs(move) / self._cost.sizes_at(point.x)[self.oracle.problem.free]) <= NEGLIGIBLE
        )


def _settled(iterate: Iterate) -> Iterate:
    """Where J is singular, a step of no gain may run into a far limit, which is not active."""
    return iterate._replace(multipliers=iterate.multipliers * (iterate.point.slacks > -SLACK))
