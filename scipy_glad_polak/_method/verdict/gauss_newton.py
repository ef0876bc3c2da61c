"""A fit's bound, which costs no call: the part of the residuals that a move could still explain."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..._arrays import dense, largest, peak
from ..._derivatives.linearisation import Linearisation, on_plateau
from ..._linalg.factors import Reduced, is_affordable
from ..oracle import INACTIVE_SLACK
from ..subproblem import Step, qp_step
from .bound import Bound, check_feasible, check_sizes
from .decrement import check_gain, check_noise, check_slack, standard_for
from .evidence import Evidence
from .outcomes import Reason, Undecided
from .rays import Ray, growing

HIDDEN = 10.0  # factors of J that promise so many times the QP's gain have seen more than it
NEARLY_SINGULAR = 1e-10  # the least curvature of J'J, as a share of the largest
GROWTH, MOST_DISTANCES, CUTS = 10.0, 30, 3  # of the ray along a hidden valley
MOST_PLATEAUS = 10  # parameters that are moved in search of an effect
TOWARDS_ZERO = (0.5, 0.8, 0.95, 0.99, 0.999)  # as a rate must go, once its exponential has died
WAY_BACK = (0.25, 0.5, 0.75, 0.9, 0.99, 1.0)


def by_gauss_newton(evidence: Evidence, is_last: bool) -> Bound | Undecided:
    """The steps' Hessian is damped, which would hide a gain, so J'J is taken in its place."""
    doubt = check_feasible(evidence, is_strict=not is_last) or check_sizes(evidence)
    if doubt:
        return doubt
    oracle, iterate, point = evidence.oracle, evidence.iterate, Linearisation(evidence.sample)
    hessian = iterate.frame.hessian(point.gauss_newton())
    wide = iterate._replace(radius=oracle.widest_radius(iterate.point))
    step = qp_step(oracle, wide, hessian, keeps_violation=True)
    if step is None:
        return Undecided(Reason.NO_NEWTON_STEP)
    # Where J is singular, a step of no gain may run into a far limit, which is not active.
    multipliers = step.multipliers * (iterate.point.overshoot > -INACTIVE_SLACK)
    evidence = Evidence(oracle, evidence.history, iterate.with_multipliers(multipliers), hessian)
    cost = evidence.sample.values.item(0)
    is_root = evidence.history.has_reached_a_root(step)
    if is_root or 0 <= cost <= (evidence.noise[point.block] ** 2).dot(point.outer.weights):
        return Bound(evidence, cost, cost, hessian, False, False, is_least_possible=True)

    standard = standard_for(evidence, evidence.f, is_last)
    doubt = (
        check_noise(evidence, standard.budget)
        or check_gain(evidence, step, standard)
        or check_slack(evidence, standard)
    )
    if doubt:
        return doubt
    rays = [*_along_hidden_valley(evidence, point, step), *_across_plateaus(evidence, point)]
    is_limited = is_last or evidence.near.sizes.is_noisy
    gain = standard.budget + step.gain()
    return Bound(evidence, gain, standard.budget, hessian, False, False, rays, False, is_limited)


def _along_hidden_valley(evidence: Evidence, point: Linearisation, step: Step) -> Iterator[Ray]:
    """J'J rounds away a valley that the factors of J still show. It may be very long."""
    oracle, here = evidence.oracle, evidence.point
    active = evidence.held
    if not is_affordable(point.jacobian):
        return
    if oracle.algebra.proves_convex(step.hessian, here.jacobian, active, -NEARLY_SINGULAR):
        return
    n = len(here.x)
    normals = np.vstack((np.eye(n)[active[:n]], dense(here.jacobian[active[n:].nonzero()[0]])))
    jacobian, residuals = point.weighted()
    errors = evidence.near.column_errors(point)
    move, promise = Reduced(jacobian, normals / here.frame.unit, errors, residuals).step()
    if promise > max(evidence.budget(evidence.f), HIDDEN * step.gain()):
        count = math.ceil(math.log(max(peak(abs(move) / evidence.extents), 1.0), GROWTH))
        shares = GROWTH ** np.arange(-min(count, MOST_DISTANCES), 1.0)
        yield Ray(move / here.frame.unit, shares, math.inf)
        for cut in range(CUTS):
            yield Ray(move / here.frame.unit, shares[:1] / GROWTH ** (cut + 1), math.inf)


def _across_plateaus(evidence: Evidence, point: Linearisation) -> Iterator[Ray]:
    """Along each parameter that has no effect here, as for a peak beside the data; and back."""
    x, unit = evidence.sample.x, evidence.point.frame.unit
    is_flat = on_plateau(point.column_sizes(), evidence.extents, evidence.f, len(point.residuals))
    way_back = (evidence.start.x - x) * is_flat
    if evidence.is_apart(way_back):
        yield Ray(way_back / unit, WAY_BACK, math.inf)
    for j in is_flat.nonzero()[0][:MOST_PLATEAUS]:
        axis = np.eye(1, len(x), j)[0]
        yield growing(evidence, axis, math.inf, math.inf)
        yield growing(evidence, -axis, math.inf, math.inf)
        if largest(axis * x):
            yield Ray(-axis * x / unit, TOWARDS_ZERO)
