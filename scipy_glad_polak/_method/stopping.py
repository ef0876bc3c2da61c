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
    """`is_kuhn_tucker`, behind a quick test that only saves time."""
    point, differences = run.point, run.problem.differences
    if differences.checked_at is None and not run.has_stalled:
        first = max(1.0, run.first_scaling.objective / run.scaling.objective)
        enough = first * max(10 * run.tolerance, 1e-6 * differences.is_needed)
        error = step.error if step.origin is point else point.violation
        if step.origin is not point and error <= enough:
            error = largest(point.gradient + point.transpose.dot(run.multipliers))
        if error > enough:
            return False
    return is_kuhn_tucker(run, _curvature(run, step))


def is_kuhn_tucker(run: Run, curvature: Vector) -> bool:
    """Whether the current point meets (2), (3) and (4), with `run.multipliers`.

    Each condition must hold both in the user's units and relative to the problem's own sizes, as
    far as rounding and noise allow. The signs in (4) hold because a QP made the multipliers.
    `curvature` is the Lagrangian's along each variable.
    """
    if _meets(run, curvature, run.multipliers, settling=False):
        return True
    if not (run.has_stalled and is_nearly_feasible(run)):
        return False
    for multipliers in (run.multipliers, fitted_multipliers(run, max(run.tolerance, AFTER_STALL))):
        if _meets(run, curvature, multipliers, settling=True):
            run.multipliers = multipliers
            return True
    return False


def is_nearly_feasible(run: Run) -> bool:
    return _is_feasible(run, max(run.tolerance, AFTER_STALL), pile_up=100.0)


def _is_feasible(run: Run, tolerance: float, pile_up: float = 1.0) -> bool:
    """`pile_up` is how many rounding errors may have added up in a row."""
    if run.point.violation * max(peak(run.scaling.row_size), 1.0) <= tolerance:
        return True
    noise = _row_noise(run)
    noise = np.maximum(noise, np.minimum(pile_up * noise, 1e3 * EPS))
    allowed = np.maximum(tolerance / np.maximum(run.scaling.row_size, 1.0), noise)
    return peak(run.point.excess - allowed) <= 0


def _meets(run: Run, curvature: Vector, y: Vector, settling: bool) -> bool:
    """`settling` is for when steps have stopped helping at a nearly feasible point."""
    point, scaling = run.point, run.scaling
    tolerance = max(run.tolerance, AFTER_STALL) if settling else run.tolerance
    if not (settling or _is_feasible(run, tolerance)):  # (2)
        return False

    # The size of each entry in (3) is that of its terms, or of its change over a unit.
    slopes, strengths = abs(point.gradient), abs(y)
    forces = slopes + abs(point.transpose).dot(strengths)
    curvature = curvature * np.maximum(abs(point.x), 1.0)
    size = np.maximum(np.minimum(forces, peak(slopes)), curvature)
    overall, first = peak(size), run.first_scaling.objective / scaling.objective
    size = np.maximum(size, 1e-3 * overall)
    if not settling:  # at a flat minimum the curvature vanishes too, so go by the first gradient
        size = np.maximum(size, np.minimum(np.maximum(1e3 * curvature, 1e-8 * first), first))
    allowed = tolerance * _capped_in_user_units(run, size, settling)
    stationarity = abs(point.gradient + point.transpose.dot(y))
    if not peak(stationarity - allowed) <= 0:
        rounding, noise = 10 * EPS * (forces + curvature), 3 * _gradient_noise(run, y)
        noise = noise + (1e3 if settling else 1) * rounding
        if not peak(stationarity - np.maximum(allowed, noise)) <= 0:
            return False
        if not _may_be_noise(run, y, peak(stationarity * (stationarity > allowed))):
            return False

    # (4). To first order, this is also the error in f.
    scale = min(max(overall, 1e-8 * first), max(1.0 / scaling.objective, abs(point.f)))
    if strengths.dot(abs(point.rows)) <= tolerance * scale:
        return True
    complementarity = float(strengths.dot(np.maximum(abs(point.rows) - _row_noise(run), 0.0)))
    if settling and largest(y * (abs(point.rows) > tolerance)) == 0:
        # Where the rows' gradients are dependent, multipliers grow as the violation shrinks.
        return complementarity <= NOISIEST * scale
    return complementarity <= tolerance * scale


def _capped_in_user_units(run: Run, size: Vector, settling: bool) -> Vector:
    """A tolerance that the user names is absolute. The default yields to a steep gradient."""
    one = run.scaling.unit / run.scaling.objective
    if run.options.names_tolerance and not settling:
        return np.minimum(size, one)
    steepest = largest(run.point.gradient / one)
    if settling:
        return np.minimum(size, one * max(1.0, steepest))
    if run.problem.objective.jac is None:
        return 3 * np.minimum(size, one * max(1.0, steepest))
    return np.minimum(size, one * max(1.0, steepest / 10))


def _row_noise(run: Run) -> Vector:
    rows, row_size, differences = run.rows, run.scaling.row_size, run.problem.differences
    noise = 4 * EPS * (abs(run.point.jacobian).dot(abs(run.point.x)) + abs(rows.limit) / row_size)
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


def _may_be_noise(run: Run, y: Vector, error: float) -> bool:
    """Whether an error is small beside f's own gradient or curvature at this very point.

    Multipliers and models remember wild points, and must not make a real error look like noise.
    """

    def is_small_beside(size: float) -> bool:
        share = 10 * (noise_in_f(run, y.clip(-size, size)) / max(size, 1e-300)) ** 0.5
        return error <= size * min(NOISIEST, max(1e-6, share))

    if is_small_beside(largest(run.point.gradient)):
        return True
    first, bend = run.first_scaling, run.curvature_of_f()
    # At a kink the curvature is huge, so it counts only as far as the way here bears it out.
    travelled = min(1.0, largest((run.sample.x - run.first.x) / first.unit) + EPS)
    return is_small_beside(min(bend, first.objective / travelled) / run.scaling.objective)


def _curvature(run: Run, step: Step) -> Vector:
    """The Lagrangian's curvature along each variable, as far as it is known and not guessed."""
    diagonal, seen = abs(step.hessian.diagonal()), run.model.seen_curvature / run.scaling.objective
    if run.problem.is_sparse and step.hessian.products:
        return diagonal + seen
    return diagonal if run.model.learned is None else np.minimum(diagonal, seen)


def has_run_away(run: Run) -> bool:
    """Whether f has fallen, and x or f is now absurdly far from its start."""
    first_f = run.first.values.item(0)
    fall = first_f - run.sample.values.item(0)
    is_far = fall > 0 and largest(run.sample.x / np.maximum(run.first_scaling.unit, 1.0)) > FAR
    # On the tail of a bell curve, f and its gradient are both absurdly small; hence the 1.
    return is_far or fall > FAR**2 * max(run.first_scaling.objective, abs(first_f), 1.0)
