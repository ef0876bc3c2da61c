"""Step 0 of the Algorithm Model: the first point, its units and its multipliers."""

from __future__ import annotations

import math

import numpy as np

from .._arrays import Mask, Vector, entries, irregular, largest
from .._derivatives.hessian_model import HessianModel
from .._derivatives.interior import off_the_bounds
from .._derivatives.jacobians import FIRST_STEP, Jacobians
from .._derivatives.noise import calibrate, is_unforeseen
from .._problem.sample import Sample
from .._scaling.scaling import Point, Scaling, scaling_at
from .._scaling.units import ALL, find_least_units
from .._status import Status, Stop
from .evidence import Evidence
from .iterate import Iterate
from .oracle import Oracle

INSIDE = 0.01  # in lengths: how far a start moves off a singular bound, as in IPOPT
MISLEADING = 0.4  # a slope of which less than this share holds over that move is singular
MERE_BIAS = 100 * FIRST_STEP  # of the curvature; a smaller differenced slope may be only error
# The scaled curvature to assume at first. Steps of one unit would often land on zero.
FIRST_CURVATURE, FIRST_CURVATURE_OF_ROWS = 1.5, 1e-2


def first_sample(jacobians: Jacobians, tolerance: float) -> Sample:
    """The start with its derivatives, moved a little if they are not finite there."""
    problem = jacobians.problem
    sample = problem.first
    if math.isfinite(largest(sample.values)):
        if not problem.n:
            holds = problem.rows.violation(problem.rows.of(sample.values)) <= tolerance
            raise Stop(Status.SUCCESS if holds else Status.INFEASIBLE)
        sample = jacobians.at(sample)
        if math.isfinite(largest(entries(sample.jacobian))):
            return sample
    moved = _differentiated(jacobians, _inside(jacobians, sample))
    if moved is None and problem.n:  # it may be an isolated point, such as 0 for a norm
        nudge = off_the_bounds(
            problem, sample.x, INSIDE * jacobians.least_unit * irregular(problem.n)
        )
        moved = _differentiated(jacobians, problem.evaluate(sample.x + nudge))
    if moved is None:
        raise Stop(Status.NOT_FINITE, jacobians.blame(sample))
    return moved


def checked(jacobians: Jacobians, sample: Sample, is_start: bool = False) -> Sample:
    """The sample, differenced again if its values prove that the steps do not suit them."""
    if jacobians.are_exact or jacobians.is_calibrated_at(sample.x):
        return sample
    if jacobians.is_noisy or is_unforeseen(jacobians, sample):
        return calibrate(jacobians, sample, if_noisy=is_start)
    return sample


def _inside(jacobians: Jacobians, on: Sample) -> Sample | None:
    problem = jacobians.problem
    inward = np.subtract(on.x == problem.lower, on.x == problem.upper, dtype=float)
    if not np.count_nonzero(inward):
        return None
    lengths = np.minimum(jacobians.lengths(on.x), problem.upper - problem.lower)
    return problem.evaluate(on.x + INSIDE * lengths * inward)


def _differentiated(jacobians: Jacobians, sample: Sample | None) -> Sample | None:
    if sample is None or not math.isfinite(largest(sample.values)):
        return None
    jacobians.forget()
    sample = jacobians.at(sample)
    return sample if math.isfinite(largest(entries(sample.jacobian))) else None


def with_units(
    jacobians: Jacobians, sample: Sample, suspects: Mask | None = None, voters: slice = ALL
) -> Sample | None:
    """Find the variables' units. If they change much, give the sample as differenced in them."""
    return in_units(jacobians, sample, find_least_units(jacobians, sample, suspects, voters))


def in_units(jacobians: Jacobians, sample: Sample, least_unit: Vector) -> Sample | None:
    before = jacobians.lengths(sample.x)
    jacobians.set_units(least_unit)
    if not largest(np.log10(jacobians.lengths(sample.x) / before)) > 1:
        return None
    if (calibration := jacobians.calibration) is not None:  # its steps were for the old units
        jacobians.set_calibration(None)
        if calibration.step is not None:
            return calibrate(jacobians, jacobians.again(sample))
    again = jacobians.again(sample)
    return again if math.isfinite(largest(entries(again.jacobian))) else sample


def off_singular_bounds(jacobians: Jacobians, on: Sample) -> Sample:
    """A start a little inside if the slopes on the bounds mislead, as those of roots do."""
    inside = _inside(jacobians, on)
    if inside is None:
        return on
    share = (inside.values - on.values) / on.jacobian.dot(inside.x - on.x)
    if not np.count_nonzero((share > 0) & (share < MISLEADING)):
        return on
    inside = _differentiated(jacobians, inside)
    return on if inside is None else with_units(jacobians, inside) or inside


def size_if_stationary(oracle: Oracle, sample: Sample) -> float:
    """A start is often the minimum of f alone. Differences then give a slope that is only error."""
    jacobians, rows = oracle.jacobians, oracle.rows
    if not jacobians.is_differenced[0]:
        return 0.0
    evidence = Evidence(jacobians, sample, np.zeros(rows.count))
    curvature = evidence.curvatures.item(0)
    return curvature if evidence.slopes.item(0) < MERE_BIAS * curvature else 0.0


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
