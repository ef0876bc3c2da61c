"""The one test of success, and the test for an unbounded objective."""

from __future__ import annotations

import numpy as np

from .._arrays import EPS, Vector, largest, peak
from .run import Run
from .search import noise_in_f
from .step import Step, fitted_multipliers

AFTER_STALL = 1e-6  # the tolerance that suffices once steps have stopped helping
NOISIEST = 1e-2  # no noise excuses a larger relative error
FAR = 1e18  # in first units; a feasible point this far out means an unbounded problem


def is_solution(run: Run, step: Step) -> bool:
    if run.problem.differences.checked_at is None and not run.has_stalled:
        first = max(1.0, run.first_scaling.objective / run.scaling.objective)
        point = run.point
        error = step.error if step.origin is point else max(point.violation, largest(point.gradient + point.transpose.dot(run.multipliers)))
        if error > max(run.tolerance * 100, 1e-6 * run.problem.differences.is_needed) * first:  # saves time, nothing else
            return False
    return is_kuhn_tucker(run, _curvature(run, step))


def is_kuhn_tucker(run: Run, curvature: Vector) -> bool:
    """Whether the current point meets (2), (3) and (4), with `run.multipliers`.

    Each condition must hold both in the user's units and relative to the problem's own sizes, as
    far as rounding and noise allow. The signs in (4) hold because a QP made the multipliers.
    `curvature` is the Lagrangian's along each variable.
    """
    if _meets(run, curvature, run.multipliers, run.tolerance, settling=False):
        return True
    tolerance = max(run.tolerance, AFTER_STALL)
    if not (run.has_stalled and is_feasible(run, tolerance)):
        return False
    for multipliers in (run.multipliers, fitted_multipliers(run, tolerance)):
        if _meets(run, curvature, multipliers, tolerance, settling=True):
            run.multipliers = multipliers
            return True
    return False


def _meets(run: Run, curvature: Vector, y: Vector, tolerance: float, settling: bool) -> bool:
    point, scaling = run.point, run.scaling
    magnitudes = abs(point.jacobian)
    row_noise = _row_noise(run, magnitudes)
    if not is_feasible(run, tolerance, row_noise):
        return False

    # The size of each entry of the Lagrangian's gradient: its terms, or its change over a unit.
    forces = abs(point.gradient) + magnitudes.T.dot(abs(y))
    curvature = curvature * np.maximum(abs(point.x), 1.0)
    size = np.maximum(np.minimum(forces, largest(point.gradient)), curvature)
    overall, first = peak(size), run.first_scaling.objective / scaling.objective
    in_user_units = scaling.unit / scaling.objective
    if settling:
        in_user_units = in_user_units * max(1.0, largest(point.gradient / in_user_units))
        allowed = tolerance * np.minimum(np.maximum(size, 1e-3 * overall), in_user_units)
    else:
        # At a flat minimum the curvature vanishes too, so the first gradient gives the size.
        least = max(1e-3 * overall, 1e-8 * first)
        size = np.maximum(np.maximum(size, least), np.minimum(1e3 * curvature, first))
        if not run.options.names_tolerance:  # the default goes by what the derivatives can give
            ease = 10.0 if run.problem.differences.is_needed else 1.0
            steepest = ease / 10 * largest(point.gradient / in_user_units)
            size, in_user_units = ease * size, ease * max(1.0, steepest) * in_user_units
        allowed = tolerance * np.minimum(size, in_user_units)
    stationarity = abs(point.gradient + point.transpose.dot(y))
    if not peak(stationarity - allowed) <= 0:
        rounding, noise = 10 * EPS * (forces + curvature), _gradient_noise(run, y)
        noise = 1e3 * rounding + 3 * noise if settling else rounding + noise
        noise = np.minimum(noise, _most_noise(run, y, overall))
        if not peak(stationarity - np.maximum(allowed, noise)) <= 0:
            return False

    # To first order, this is also the error in f.
    complementarity = float(abs(y).dot(np.maximum(abs(point.rows) - row_noise, 0.0)))
    scale = min(max(overall, 1e-8 * first), max(1.0 / scaling.objective, abs(point.f)))
    if settling and largest(y * (abs(point.rows) > tolerance)) == 0:
        # Where the rows' gradients are dependent, multipliers grow as the violation shrinks.
        return complementarity <= NOISIEST * scale
    return complementarity <= tolerance * scale


def is_feasible(run: Run, tolerance: float, row_noise: Vector | None = None) -> bool:
    if row_noise is None:
        row_noise = _row_noise(run, abs(run.point.jacobian))
    allowed = np.maximum(tolerance / np.maximum(run.scaling.row_size, 1.0), row_noise)
    if tolerance >= AFTER_STALL:  # a huge row may round away more than its visible terms suggest
        allowed = np.maximum(allowed, 1e3 * EPS)
    return peak(run.point.excess - allowed) <= 0


def _row_noise(run: Run, magnitudes: Vector) -> Vector:
    rows, row_size, differences = run.rows, run.scaling.row_size, run.problem.differences
    noise = 4 * EPS * (magnitudes.dot(abs(run.point.x)) + abs(rows.limit) / row_size)
    if differences.checked_at is not None:
        noise += np.minimum(4 * differences.noise[rows.source] / row_size, 1e-4)
    return noise


def _gradient_noise(run: Run, y: Vector) -> Vector | float:
    scaling, differences = run.scaling, run.problem.differences
    noise = run.gradient_noise
    if differences.is_needed:
        noise = noise + differences.gradient_error(run.sample, scaling.weights(y))
    elif not run.has_stalled:
        return 0.0
    return noise * scaling.unit / scaling.objective


def _most_noise(run: Run, y: Vector, overall: float) -> float:
    """The largest error that noise may excuse, so that a wild point cannot pass as a noisy one."""
    first = run.first_scaling
    travelled = min(1.0, largest(run.sample.x / first.unit - run.first.x) + EPS)
    since_start = first.objective / run.scaling.objective / travelled
    size = max(largest(run.point.gradient), min(overall, since_start), 1e-300)
    return size * min(NOISIEST, max(1e-6, 10 * (noise_in_f(run, y) / size) ** 0.5))


def _curvature(run: Run, step: Step) -> Vector:
    """The Lagrangian's curvature along each variable, as far as it is known and not guessed."""
    diagonal, seen = abs(step.hessian.diagonal()), run.model.seen_curvature / run.scaling.objective
    if run.problem.is_sparse and step.hessian.products:
        return diagonal + seen
    return diagonal if run.model.learned is None else np.minimum(diagonal, seen)


def has_run_away(run: Run) -> bool:
    """Whether f has fallen, and x or f is now absurdly far from its start."""
    first_f = run.first.sample.values.item(0)
    fall = first_f - run.sample.values.item(0)
    is_far = fall > 0 and largest(run.sample.x / run.first_scaling.unit) > FAR
    return is_far or fall > FAR**2 * max(run.first_scaling.objective, abs(first_f))
