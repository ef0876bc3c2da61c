"""A fit's test of success: no move along the constraints explains any more of the residuals."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._arrays import Matrix, Vector, dense, peak
from .._derivatives.hessian_model import HessianModel
from .._method.history import History
from .._method.iterate import FIRST_RADIUS, Iterate
from .._method.measurement.curvature import strongly_active
from .._method.oracle import SIGMAS
from .._method.start import fresh_iterate
from .._method.subproblem import Step, qp_step
from .._method.verdict.judge import Judge
from .._method.verdict.rays import Ray, growing, lowest_along
from .._status import Status, Stop
from .correction import FitOracle
from .covariance import Reduced, is_affordable, on_plateau
from .lengths import shorten_lengths
from .linearisation import Linearisation

LOOSEST = 1e-8  # the share of the cost that may remain to be gained, once every step has failed
NEGLIGIBLE = 1e-6  # a step, relative to the parameters' sizes
PATIENCE = 4  # such steps, after which a cost that is still falling towards zero has arrived
HIDDEN = 10.0  # factors of J that promise so many times the QP's gain have seen more than it
GROWTH, MOST_DISTANCES = 10.0, 30  # along their step
TOWARDS_ZERO = (0.5, 0.8, 0.95, 0.99, 0.999)  # as a rate must go, once its exponential has died
LEAST_COST = 1e-290  # the squares of smaller residuals underflow
MOST_PLATEAUS = 10  # parameters that are moved in search of an effect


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
        noise = np.zeros(len(sample.values)) + jacobians.sizes.noise
        is_measured = jacobians.sizes.steps is not None
        noise[0] = max(point.cost_noise, noise[0] * is_measured)
        jacobians.sizes = jacobians.sizes._replace(noise=noise)
        if not shorten_lengths(jacobians, point, sample.x):
            return None
        sample = (jacobians.afresh(sample) if jacobians.groups else None) or sample
        fresh = fresh_iterate(self.oracle, self.model, sample, iterate.c, point.cost)
        return fresh._replace(radius=iterate.radius)

    def gains_little(self, iterate: Iterate, step: Step) -> bool:
        point, gain = self._cost.linearised(iterate.sample.x), _gain(step)
        # Where J is singular, the steps towards a cost of zero shrink only in proportion.
        zero = (NEGLIGIBLE**2 * peak(point.column_sizes * self._sizes(point))) ** 2
        is_vanishing = abs(point.cost) <= max(2 * gain, zero) and self._is_short(point, _move(step))
        self._vanishing = (self._vanishing + 1) * is_vanishing
        is_little = self._vanishing > PATIENCE or gain <= self._immaterial(point, iterate, step)
        is_steady, self._last_gain = gain > self._last_gain / 2, gain
        if is_steady and self._cost.model.is_undamped:  # J'J may have rounded a valley away
            is_little |= self._by_factors(point, iterate, step)[1] > HIDDEN * gain
        return is_little and self.evidence(iterate).is_feasible()

    def by_decrement(
        self, iterate: Iterate, hessian: Matrix = None, is_last: bool = False
    ) -> Iterate | None:
        """`hessian` is damped, which would hide a gain, so J'J is taken in its place."""
        oracle, sample = self.oracle, iterate.sample
        if not self.evidence(iterate).is_feasible(not is_last):
            return None
        if not self._cost.linearised(sample.x).is_accurate:
            self._cost.linearised(sample.x, must_be_accurate=True)
            return iterate.at(oracle.jacobians.at(sample))
        if not sample.is_accurate:
            return iterate.at(oracle.jacobians.accurate(sample))

        point = self._cost.linearised(sample.x)
        hessian = oracle.scaled(point.gauss_newton, point, iterate.point)
        # The violation is judged by itself, so this step only has to keep it from growing.
        rows = np.minimum(iterate.point.slacks, 0.0)
        step = qp_step(oracle, iterate._replace(radius=FIRST_RADIUS), hessian, rows)
        if step is None:
            return None
        iterate = iterate._replace(multipliers=step.multipliers)
        move, promise = self._by_factors(point, iterate, step)
        has_vanished = self._vanishing > PATIENCE and self._is_short(point, move)
        if has_vanished or 0 <= point.cost <= self._explicable(point):  # it can go no lower
            self.history.note(iterate)
            raise Stop(Status.SUCCESS)

        evidence, size = self.evidence(iterate), abs(point.cost)
        noise = float(abs(evidence.weights).dot(evidence.noise))
        material = max(evidence.tolerance**2 * size, noise)
        allowed = self._immaterial(point, iterate, step)
        is_hidden = promise > max(material, HIDDEN * _gain(step))
        if is_hidden and (lower := self._towards(move, iterate, material)) is not None:
            return self.history.advance(iterate, lower)
        if is_last:
            allowed = max(allowed, LOOSEST * size, min(10 * noise, size / 100))
        unmet = max(evidence.tolerance, NEGLIGIBLE if is_last else LOOSEST) * size
        if _gain(step) > allowed or evidence.complementarity() > allowed + unmet:
            return None
        rays = self._across_plateaus(point, iterate)
        return self._conclude(evidence, hessian, False, material, rays)

    def _towards(self, move: Vector, iterate: Iterate, material: float) -> Iterate | None:
        """A lower point on the way along a move, which may be far longer than the lengths."""
        evidence, direction = self.evidence(iterate), move / iterate.point.scaling.unit
        count = math.ceil(math.log(max(peak(abs(move) / evidence.extents), 1.0), GROWTH))
        # Outwards first, so that a far point is tried only if the nearer ones were no worse.
        shares = GROWTH ** np.arange(-min(count, MOST_DISTANCES), 1.0)
        for distances in (shares, *(shares[:1] / GROWTH**k for k in (1, 2, 3))):
            ray = Ray(direction, distances, math.inf)
            if (lower := lowest_along(evidence, ray, material)) is not None:
                return lower
        return None

    def _sizes(self, point: Linearisation) -> Vector:
        return np.maximum(abs(point.x), self._cost.sizes)

    def _is_short(self, point: Linearisation, move: Vector) -> bool:
        return peak(abs(move) / self._sizes(point)[self.oracle.problem.free]) <= NEGLIGIBLE

    def _explicable(self, point: Linearisation) -> float:
        """The gain from fitting the noise: each parameter can explain one residual's worth."""
        share = min(1.0, self.oracle.problem.n / len(point.noise))
        return SIGMAS * share * float(abs(point.weights).dot(point.noise**2)) + LEAST_COST

    def _immaterial(self, point: Linearisation, iterate: Iterate, step: Step) -> float:
        """The gain that is within the tolerance, or that errors alone could make a step promise."""
        oracle, size = self.oracle, abs(point.cost)
        error = point.gradient_error[oracle.problem.free]
        error = error + SIGMAS * oracle.jacobians.error(iterate.sample, iterate.weights())
        illusory = float(error.dot(abs(_move(step))))
        if point.is_accurate:  # otherwise better differences come first
            illusory = min(illusory, max(LOOSEST * size, SIGMAS * point.cost_noise))
        return oracle.options.tolerance**2 * size + self._explicable(point) + illusory

    def _by_factors(
        self, point: Linearisation, iterate: Iterate, step: Step
    ) -> tuple[Vector, float]:
        """The Gauss-Newton step and its gain, in valleys too that J'J rounds away."""
        if not is_affordable(point.jacobian):
            return _move(step), 0.0
        oracle, free, roots = self.oracle, self.oracle.problem.free, np.sqrt(abs(point.weights))
        normals = dense(iterate.point.jacobian[strongly_active(oracle, iterate)])
        return Reduced(
            dense(point.jacobian)[:, free] * roots[:, None],
            normals / iterate.point.scaling.unit,
            point.column_errors[free],
            point.residuals * roots,
        ).step()

    def _across_plateaus(self, point: Linearisation, iterate: Iterate) -> list[Ray]:
        """Both ways along each parameter that has no effect here, as for a peak beside the data."""
        free, evidence = self.oracle.problem.free, self.evidence(iterate)
        is_flat = on_plateau(point.column_sizes, self._sizes(point), point.cost, len(point.noise))
        axes = [np.eye(1, len(free), j)[0] for j in is_flat[free].nonzero()[0][:MOST_PLATEAUS]]
        rays = [growing(evidence, sense * axis, np.inf) for axis in axes for sense in (1, -1)]
        return rays + [Ray(-axis * iterate.point.x, TOWARDS_ZERO) for axis in axes]


def _move(step: Step) -> Vector:
    return step.direction * step.origin.scaling.unit


def _gain(step: Step) -> float:
    """What the step gains in the QP's model, in the user's units."""
    return abs(float(step.residual.dot(step.direction))) / 2 * step.origin.scaling.objective
