"""The Algorithm Model as printed: no scaling, exact grad F, and Gauss-Newton steps."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from .._arrays import Vector, largest
from .._derivatives.hessian_model import HessianModel
from .._derivatives.noise import calibrate
from .._scaling.scaling import Point, Scaling
from .._status import Status, Stop
from .certificate import newton_test, passes_first_order
from .descent import HIGHEST_PENALTY, ROUNDING
from .iterate import Iterate
from .journal import Journal
from .oracle import Oracle
from .penalty import Penalty, exact_second_order, penalty_test
from .restoration import is_nearly_feasible
from .search import ARMIJO, SHORTEST
from .start import first_sample
from .step import fitted_multipliers
from .verdict import LOOSE


def papers_penalty(point: Point) -> Penalty:
    """F with the multipliers of (7) alone."""
    s = point.slacks
    if not len(s):
        return Penalty(point, lambda right: right, 0.0)
    normal = point.jacobian @ point.transpose + np.diag(s * s)  # (12), (13)
    try:
        factor = cho_factor(normal, check_finite=False)
        if (factor[0].diagonal() ** 2 > 1e-13 * normal.diagonal()).all():
            return Penalty(point, lambda b: cho_solve(factor, b, False, False), 0.0)
    except np.linalg.LinAlgError:
        pass
    raise np.linalg.LinAlgError(
        "The paper's Assumption 2 fails at this x: the gradients of the equalities and the active "
        "inequalities are linearly dependent, so the multipliers (7) are not defined."
    )


def minimise_as_printed(oracle: Oracle, _: HessianModel, journal: Journal) -> None:
    """Iterate until the point is a Kuhn-Tucker point; every other end raises `Stop`."""
    jacobians, options, scaling = oracle.jacobians, oracle.options, Scaling.none(oracle.rows)
    sample = journal.latest.sample if journal.latest else first_sample(jacobians, options.tolerance)
    if not jacobians.are_exact:
        sample = calibrate(jacobians, sample)
    c = float(options.initial_constr_penalty)
    iterate = journal.note(Iterate(Point(sample, scaling), np.zeros(oracle.rows.count), c))
    penalty = _penalty_or_none(iterate.point)  # Step 0
    if penalty is None:
        raise Stop(Status.DEPENDENT_CONSTRAINTS)
    while True:
        second_order = exact_second_order(oracle.hessians, penalty, "central")
        while True:  # Step 1
            r = penalty.residual(c)
            gradient = penalty.gradient(c, second_order)
            if r @ r <= ROUNDING or not penalty_test(gradient, r, c) > 0:
                break
            if c > HIGHEST_PENALTY:
                raise Stop(Status.DEPENDENT_CONSTRAINTS)
            c *= 2  # Step 2
        fitted = fitted_multipliers(oracle, penalty.point, max(options.tolerance, LOOSE))
        iterate = journal.note(Iterate(penalty.point, fitted, c))
        if passes_first_order(oracle, iterate):  # Step 3
            return
        journal.check_limit()
        weights = scaling.weights(penalty.multipliers)
        hessian = oracle.hessians.exact(iterate.sample, weights, "central")
        accepted = _armijo(
            oracle, penalty, c, gradient, _gauss_newton(oracle, penalty, c, gradient, hessian)
        )
        accepted = accepted or _armijo(oracle, penalty, c, gradient, -gradient)
        if accepted is None:
            newton_test(oracle, HessianModel(oracle.hessians, True), journal, iterate)
            raise Stop(Status.STALLED)
        penalty, before = accepted, iterate
        journal.record(before, iterate := Iterate(penalty.point, penalty.multipliers, c))
        if journal.has_run_away() and is_nearly_feasible(oracle, iterate):
            raise Stop(Status.UNBOUNDED)


def _penalty_or_none(point: Point) -> Penalty | None:
    try:
        return papers_penalty(point)
    except np.linalg.LinAlgError:
        return None


def _gauss_newton(
    oracle: Oracle, penalty: Penalty, c: float, gradient: Vector, hessian: Vector
) -> Vector:
    """Newton's step on F, leaving out the terms that need third derivatives."""
    point, y = penalty.point, penalty.multipliers
    a, s = point.jacobian, point.slacks
    dy = -penalty.solve(a @ hessian + 2 * (s * y)[:, None] * a)  # the Jacobian of (7)
    on = (point.rows + y / c > 0) | ~oracle.rows.is_inequality  # the J of (29), and h
    cross = a[on].T @ dy[on]
    matrix = hessian + c * a[on].T @ a[on] + cross + cross.T - dy[~on].T @ dy[~on] / c
    # A variable that grad F presses on its bound stays there: no function is called outside.
    x, problem = point.x, oracle.problem
    free = ~(((x <= problem.lower) & (gradient > 0)) | ((x >= problem.upper) & (gradient < 0)))
    step = np.zeros(len(x))
    if free.any() and math.isfinite(largest(matrix.ravel())):
        values, vectors = np.linalg.eigh(matrix[free][:, free])
        values = np.maximum(abs(values), 1e-12 * largest(values) or 1.0)
        step[free] = -vectors @ (gradient[free] @ vectors / values)
    # Far away F may fall for ever, while Theorem 1 needs bounded iterates.
    return step / max(1.0, largest(step) / max(1.0, largest(x)))


def _armijo(
    oracle: Oracle, penalty: Penalty, c: float, gradient: Vector, direction: Vector
) -> Penalty | None:
    here, problem = penalty.point, oracle.problem
    reference = penalty.value(c) + oracle.noise_in_f(here, penalty.multipliers)
    for halvings in range(80):
        x = (here.x + direction / 2**halvings).clip(problem.lower, problem.upper)
        if not largest(x - here.x) > SHORTEST * largest(x):
            break
        slope = gradient @ (x - here.x)
        trial = (
            oracle.differentiate(Point(problem.evaluate(x), here.scaling)) if slope < 0 else None
        )
        there = None if trial is None else _penalty_or_none(trial)
        if there is not None and there.value(c) <= reference + ARMIJO * slope:
            return there
    return None
