"""One end of an interval: the least or the greatest value of a quantity over the region."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from .._arguments.functions import Objective
from .._arguments.options import Options
from .._arguments.quantities import Quantity
from .._arrays import Vector, norm
from .._derivatives.jacobians import Jacobians
from .._method import warm_start
from .._method.diagnosis import solve
from .._method.history import History
from .._method.iterate import Iterate
from .._method.loop import minimise
from .._method.oracle import Oracle
from .._problem.problem import Problem
from .._problem.sample import Sample
from .._status import Status, Stop
from .counts import counts_of
from .estimate import Estimate
from .region import Region

TOLERANCE = 1e-6  # as a share of the interval, and of the allowance
MOST_ITERATIONS = 200
UNLIMITED = 1e6  # widths; a quantity that gets so far within the region has no limit
NEARLY_INSIDE = 1e-2  # a violation, in the method's units
CLEARLY_LOWER = 1e-2  # as a share of the allowance


class End(NamedTuple):
    value: float  # NaN if it was not found
    status: Status
    counts: dict[str, Any]  # of the user's calls, under their names in a result
    lower_point: tuple[float, Vector] | None = None  # a cost below the minimum, and its x


def find_end(
    estimate: Estimate, quantity: Quantity, side: int, problem: Problem, options: Options
) -> End:
    """From the problem's start. `side` is -1 for the lower end and 1 for the upper."""
    region = Region(problem, options, estimate)
    with np.errstate(all="ignore"), problem.workers:
        try:
            value, status = _search(region, estimate, quantity, side)
        except Stop as stop:
            value, status = math.nan, stop.status
    return End(value, status, counts_of(problem), _if_lower(problem, region.lowest, estimate))


def _search(
    region: Region, estimate: Estimate, quantity: Quantity, side: int
) -> tuple[float, Status]:
    problem, start = region.problem, region.start()

    def value_at(z: Vector) -> float:
        return problem.as_user(quantity.value, problem.expand(region.x_of(z)))

    gradient = problem.as_user(estimate.gradient, quantity, problem.expand(region.x_of(start)))
    slopes, first = gradient[problem.free] * region.widths, value_at(start)
    width = float(norm(slopes)) or abs(first) or 1.0

    def objective(z: Vector) -> float:
        """It starts at -1, so that the tolerance is relative to the width."""
        return side * (first - value_at(z)) / width - 1

    has_bound = quantity.variable is not None and math.isfinite(
        (estimate.upper if side > 0 else estimate.lower)[quantity.variable]
    )

    def is_unlimited(iterate: Iterate) -> bool:
        is_far = iterate.sample.values.item(0) < -UNLIMITED and not has_bound
        return is_far and iterate.point.violation <= NEARLY_INSIDE

    def stop_if_unlimited(nit: int, iterate: Iterate) -> None:
        if is_unlimited(iterate):
            raise Stop(Status.UNBOUNDED)

    jac = None if quantity.variable is None else lambda z: -side * slopes / width
    settings = Options(tol=TOLERANCE, warm_start=_from_ellipse(region, estimate, slopes / width))
    own = Problem(
        Objective(objective, jac, None, None, ()),
        start,
        region.bounds,
        region.constraint(),
        settings,
    )
    history = History(own, MOST_ITERATIONS, TOLERANCE, stop_if_unlimited)
    status = solve(minimise, Oracle(Jacobians(own, settings), settings), history).status
    if status is Status.UNBOUNDED or (history.latest is not None and is_unlimited(history.latest)):
        return side * math.inf, status
    if status is not Status.SUCCESS:
        return math.nan, status
    z = own.full_x0 if history.latest is None else own.expand(history.latest.sample.x)
    return _at_the_users_bound(problem, estimate, quantity, value_at(z)), status


def _from_ellipse(region: Region, estimate: Estimate, slopes: Vector) -> OptimizeResult | None:
    """The multiplier and the Hessian that the search would end with if the cost were quadratic."""
    problem, ellipse = region.problem, estimate.ellipse()
    if not ellipse.size:
        return None
    ellipse = ellipse[np.ix_(problem.free, problem.free)] / np.outer(region.widths, region.widths)
    reach = math.sqrt(max(float(slopes @ ellipse @ slopes), 0.0))
    if not (reach > 0 and ellipse.diagonal().all()):
        return None
    v = [np.eye(1, 1 + problem.limits.m)[0] * reach / 2, np.zeros(problem.n)]
    return warm_start.made_from(v, reach * np.linalg.pinv(ellipse, hermitian=True))


def _at_the_users_bound(
    problem: Problem, estimate: Estimate, quantity: Quantity, value: float
) -> float:
    """A fit keeps a hair inside the bounds."""
    if quantity.variable is None:
        return value
    j = quantity.variable
    if value == problem.expand(problem.lower)[j]:
        return estimate.lower.item(j)
    return estimate.upper.item(j) if value == problem.expand(problem.upper)[j] else value


def _if_lower(
    problem: Problem, lowest: Sample | None, estimate: Estimate
) -> tuple[float, Vector] | None:
    if lowest is None or not lowest.values[0] < estimate.cost - CLEARLY_LOWER * estimate.allowance:
        return None
    return lowest.values.item(0), problem.expand(lowest.x).copy()
