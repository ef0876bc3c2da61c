"""Rows that depend on others: redundant ones at a solution, conflicting ones without one."""

from __future__ import annotations

import numpy as np

from .._arrays import Indices, Mask, Vector, dense, irregular, largest
from .._linalg.sides import Sides
from .._method.iterate import Iterate
from .._method.oracle import Oracle
from .._problem.problem import MOST_NAMED, Problem
from .._problem.sample import Sample
from .conflicts import SECONDS, find_conflict

ACTIVE_SLACK = 1e-7
INDEPENDENT = 1e-6  # the angle to the other rows above which a row counts as its own


def active_rows(oracle: Oracle, iterate: Iterate) -> Mask:
    return (iterate.point.overshoot > -ACTIVE_SLACK) | (iterate.multipliers != 0)


def active_normals(oracle: Oracle, iterate: Iterate) -> Vector:
    """The gradients of the active rows, as a dense array."""
    n, point, active = oracle.limits.n, iterate.point, active_rows(oracle, iterate)
    (held,) = active[:n].nonzero()
    of_bounds = np.zeros((len(held), n))
    of_bounds[np.arange(len(held)), held] = 1.0
    return np.vstack((of_bounds, dense(point.jacobian[active[n:].nonzero()[0]])))


def redundant_rows(oracle: Oracle, iterate: Iterate) -> Indices:
    """The active rows that take part in a combination of gradients that sums to zero."""
    active = active_rows(oracle, iterate)
    if not np.count_nonzero(active[oracle.limits.n :]):
        return active[:0].nonzero()[0]
    # Usually N, which is already factorised, shows that all rows are independent.
    probe, jacobian = irregular(len(active)) * active, iterate.point.jacobian
    if (
        iterate.penalty is not None
        and largest(iterate.penalty.solve(iterate.penalty.solve(probe))) * iterate.rho**2 < 1e-4
    ):
        return active[:0].nonzero()[0]
    keep_dependent = oracle.algebra.dependence_filter(jacobian, active)
    for _ in range(4):
        probe = keep_dependent(probe)
        if not largest(probe) > 1e-3:
            return active[:0].nonzero()[0]
    is_dependent = largest(iterate.point.transpose.dot(probe)) <= INDEPENDENT * largest(probe)
    return (is_dependent & (abs(probe) > 1e-3 * largest(probe))).nonzero()[0]


def conflicting_rows(oracle: Oracle, iterate: Iterate | None) -> Indices:
    """A small set of rows that cannot hold together."""
    problem = oracle.problem
    if iterate is None:  # every variable is fixed
        return np.array([abs(problem.limits.excess(problem.first)).argmax()])
    point, sides, elapsed = iterate.point, Sides(problem.limits), problem.elapsed()
    conflict = find_conflict(
        sides.jacobian(point.jacobian),
        sides.values(point.below, point.above),
        sides.equalities,
        sides.general,
        problem.limits.is_linear[sides.source],
        min(problem.maxtime - elapsed, max(SECONDS, elapsed)),
    )
    return np.unique(sides.source[conflict])


def limit_moves(oracle: Oracle, iterate: Iterate | None, rows: Indices) -> Vector | None:
    """For each row of a conflict, how far its limit alone would have to move, to first order."""
    if iterate is None or not 0 < len(rows) <= MOST_NAMED:
        return None
    point, n = iterate.point, oracle.limits.n
    normals = np.array(
        [np.eye(1, n, row)[0] if row < n else dense(point.jacobian[[row - n]])[0] for row in rows]
    )
    # The combination in which the normals cancel.
    weights = np.linalg.eigh(normals.dot(normals.T))[1][:, 0]
    for own in (weights, -weights):
        gap = -own.dot(np.where(own > 0, point.above[rows], point.below[rows]))
        if gap > 0 and own.all():
            return gap / abs(own) * point.frame.row_size[rows]
    return None


def fixed_variables_in(problem: Problem, sample: Sample, rows: Indices) -> list[int]:
    """The fixed variables that these rows are known to depend on; differences cannot tell."""
    chosen, felt = np.zeros(problem.value_count), np.zeros(len(problem.full_x0))
    chosen[rows[rows >= problem.n] - problem.n + 1] = 1.0
    for function, block in problem.blocks:
        if (matrix := (sample.given or {}).get(function, function.matrix)) is not None:
            felt += abs(matrix).T.dot(chosen[block])
    felt[problem.free] = 0.0
    return (felt > 0).nonzero()[0].tolist()
