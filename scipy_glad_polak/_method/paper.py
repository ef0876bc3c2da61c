"""The Algorithm Model as printed: no scaling, exact grad F, and Gauss-Newton steps."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from .._arrays import Vector, largest
from .._problem.scaling import Point, Scaling
from .._status import Status, Stop
from .descent import HIGHEST_PENALTY, ROUNDING
from .penalty import Penalty, exact_second_order, penalty_test
from .recovery import sharpen_derivatives
from .run import Run
from .search import ARMIJO, noise_in_f
from .start import differentiate_start
from .step import fitted_multipliers
from .stopping import AFTER_STALL, has_run_away, is_kuhn_tucker, is_nearly_feasible


def papers_penalty(point: Point, equalities: int) -> Penalty:
    """F with the multipliers of (7) alone."""
    s = point.slacks
    if not len(s):
        return Penalty(point, 0, lambda right: right, 0.0)
    normal = point.jacobian @ point.transpose + np.diag(s * s)  # (12), (13)
    try:
        factor = cho_factor(normal, check_finite=False)
        if (factor[0].diagonal() ** 2 > 1e-13 * normal.diagonal()).all():
            return Penalty(point, equalities, lambda b: cho_solve(factor, b, False, False), 0.0)
    except np.linalg.LinAlgError:
        pass
    raise np.linalg.LinAlgError(
        "The paper's Assumption 2 fails at this x: the gradients of the equalities and the active "
        "inequalities are linearly dependent, so the multipliers (7) are not defined."
    )


def minimise_as_printed(run: Run) -> None:
    """Iterate until the point is a Kuhn-Tucker point; every other end raises `Stop`."""
    differentiate_start(run)
    run.begin(Scaling.none(run.problem))  # Step 0
    sharpen_derivatives(run, may_rescale=False)
    penalty = _penalty_or_none(run, run.point)
    if penalty is None:
        raise Stop(Status.DEPENDENT_CONSTRAINTS)
    while True:
        second_order = exact_second_order(run.hessians, run.scaling, penalty, "central")
        while True:  # Step 1
            r = penalty.residual(run.c)
            gradient = penalty.gradient(run.c, second_order)
            if r @ r <= ROUNDING or not penalty_test(gradient, r, run.c) > 0:
                break
            if run.c > HIGHEST_PENALTY:
                raise Stop(Status.DEPENDENT_CONSTRAINTS)
            run.c *= 2  # Step 2
        hessian = run.hessians.exact(
            run.sample, run.scaling.weights(penalty.multipliers), "central"
        )
        if _is_done(run, hessian):  # Step 3
            return
        run.check_limits()
        accepted = _armijo(run, penalty, gradient, _gauss_newton(run, penalty, gradient, hessian))
        accepted = accepted or _armijo(run, penalty, gradient, -gradient)
        if accepted is None:
            run.has_stalled = True
            if _is_done(run, hessian):
                return
            raise Stop(Status.STALLED)
        penalty, run.multipliers = accepted, accepted.multipliers
        run.advance(penalty.point)
        if has_run_away(run) and is_nearly_feasible(run):
            raise Stop(Status.UNBOUNDED)


def _is_done(run: Run, hessian: Vector) -> bool:
    if run.point.violation > max(run.tolerance, AFTER_STALL):
        return False
    run.multipliers = fitted_multipliers(run, max(run.tolerance, AFTER_STALL))
    return is_kuhn_tucker(run, abs(hessian.diagonal()))


def _penalty_or_none(run: Run, point: Point) -> Penalty | None:
    try:
        return papers_penalty(point, run.rows.equalities)
    except np.linalg.LinAlgError:
        return None


def _gauss_newton(run: Run, penalty: Penalty, gradient: Vector, hessian: Vector) -> Vector:
    """Newton's step on F, leaving out the terms that need third derivatives."""
    point, c, y = penalty.point, run.c, penalty.multipliers
    a, s = point.jacobian, point.slacks
    dy = -penalty.solve(a @ hessian + 2 * (s * y)[:, None] * a)  # the Jacobian of (7)
    on = (point.rows + y / c > 0) | ~run.rows.is_inequality  # the J of (29), and h
    cross = a[on].T @ dy[on]
    matrix = hessian + c * a[on].T @ a[on] + cross + cross.T - dy[~on].T @ dy[~on] / c
    # A variable that grad F presses on its bound stays there: no function is called outside.
    x, problem = point.x, run.problem
    free = ~(((x <= problem.lower) & (gradient > 0)) | ((x >= problem.upper) & (gradient < 0)))
    step = np.zeros(len(x))
    if free.any() and math.isfinite(largest(matrix.ravel())):
        values, vectors = np.linalg.eigh(matrix[free][:, free])
        values = np.maximum(abs(values), 1e-12 * largest(values) or 1.0)
        step[free] = -vectors @ (gradient[free] @ vectors / values)
    # Far away F may fall for ever, while Theorem 1 needs bounded iterates.
    return step / max(1.0, largest(step) / max(1.0, largest(x)))


def _armijo(run: Run, penalty: Penalty, gradient: Vector, direction: Vector) -> Penalty | None:
    here, problem = penalty.point, run.problem
    reference = penalty.value(run.c) + noise_in_f(run, penalty.multipliers)
    for halvings in range(80):
        x = (here.x + direction / 2**halvings).clip(problem.lower, problem.upper)
        if not largest(x - here.x) > 1e-15 * largest(x):
            break
        trial, slope = run.scaling.evaluate(x), gradient @ (x - here.x)
        if (
            slope < 0
            and math.isfinite(trial.f + trial.violation)
            and run.scaling.differentiate(trial)
        ):
            there = _penalty_or_none(run, trial)
            if there is not None and there.value(run.c) <= reference + ARMIJO * slope:
                return there
    return None
