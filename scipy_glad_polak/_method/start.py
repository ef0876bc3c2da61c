"""Step 0 of the Algorithm Model: the first point, its scales and its multipliers."""

from __future__ import annotations

import math

import numpy as np

from .._arrays import Vector, irregular, largest
from .._derivatives.hessian_model import HessianModel
from .._derivatives.interior import off_the_bounds
from .._derivatives.jacobians import Jacobians
from .._derivatives.line import changes_along
from .._problem.given import blame
from .._problem.sample import Sample
from .._scaling.scaling import Point, Scaling, scaling_at
from .._status import Status, Stop
from .iterate import Iterate
from .measurement.noise import differences_hold, measure_noise
from .measurement.scales import BADLY_SCALED, is_badly_scaled, measure_sizes
from .oracle import Oracle

INSIDE = 0.01  # in lengths: how far a start moves off a singular bound, as in IPOPT
MISLEADING = 0.4  # a slope of which less than this share holds over that move is singular
# The scaled curvature to assume at first. Steps of one unit would often land on zero.
FIRST_CURVATURE, FIRST_CURVATURE_OF_ROWS = 1.5, 1e-2


def first_sample(jacobians: Jacobians, tolerance: float) -> Sample:
    """The start with its derivatives, moved a little if they are not finite there."""
    problem = jacobians.problem
    sample = jacobians.problem.first
    if (is_finite := math.isfinite(largest(sample.values))) and not problem.n:
        holds = problem.rows.violation(problem.rows.of(sample.values)) <= tolerance
        raise Stop(Status.SUCCESS if holds else Status.INFEASIBLE)
    if found := jacobians.finite_at(sample):
        return found
    # The fault may be a bound, as for a logarithm, or an isolated point, as for a norm.
    nudge = off_the_bounds(problem, sample.x, INSIDE * jacobians.guess.least * irregular(problem.n))
    for move in (_inwards(jacobians, sample.x), nudge):
        if found := jacobians.after(sample, move):
            return found
    raise Stop(Status.NOT_FINITE, blame(problem, jacobians.at(sample) if is_finite else sample))


def off_singular_bounds(jacobians: Jacobians, on: Sample) -> Sample:
    """A start a little inside if the slopes on the bounds mislead, as those of roots do."""
    if not (jacobians.problem.has_bounds and np.count_nonzero(move := _inwards(jacobians, on.x))):
        return on
    share = changes_along(jacobians, on, move, [1.0])[0] / on.jacobian.dot(move)
    is_singular = np.count_nonzero((share > 0) & (share < MISLEADING))
    return (jacobians.after(on, move) if is_singular else None) or on


def _inwards(jacobians: Jacobians, x: Vector) -> Vector:
    inward = np.subtract(x == jacobians.problem.lower, x == jacobians.problem.upper, dtype=float)
    return INSIDE * jacobians.guess.least * inward


def sized(jacobians: Jacobians, sample: Sample) -> tuple[Sample, float]:
    """Keep the guessed sizes, unless the first derivatives contradict them."""
    if is_badly_scaled(jacobians, sample) or not differences_hold(jacobians, sample):
        return measured(jacobians, sample)
    return sample, 0.0


def measured(
    jacobians: Jacobians,
    sample: Sample,
    earlier: Sample | None = None,
    jumps: Vector | float = 0.0,
    far: float = BADLY_SCALED,
) -> tuple[Sample, float]:
    """Adopt the sizes measured here. Gives the sample differenced in them, and f's bend."""
    for _ in range(2):
        before = jacobians.sizes
        noise = np.maximum(measure_noise(jacobians, sample), jumps)
        jacobians.sizes, bend = measure_sizes(jacobians, sample, noise, earlier, far)
        again = jacobians.afresh(sample) if jacobians.groups else sample
        if again is None:
            jacobians.sizes = before
        sample, shrinkage = again or sample, before.lengths(sample.x) / jacobians.sizes.least
        # What looked like noise along a line that was far too long may have been shape.
        if not (noise[0] and largest(shrinkage) > BADLY_SCALED**2):
            break
    return sample, bend


def fresh_iterate(
    oracle: Oracle, model: HessianModel, sample: Sample, c: float, curvature: float = 0.0
) -> Iterate:
    """An iterate that owes nothing to earlier ones."""
    scaling = scaling_at(oracle.jacobians, sample, curvature)
    restart_model(model, scaling)
    iterate = Iterate(Point(sample, scaling), np.zeros(oracle.rows.count), c)
    return oracle.with_guessed_multipliers(iterate)


def restart_model(model: HessianModel, scaling: Scaling) -> None:
    size = FIRST_CURVATURE if model.hessians.is_missing[0] else FIRST_CURVATURE_OF_ROWS
    model.restart(size * scaling.objective / scaling.unit**2)
