"""Rows that depend on others: redundant ones at a solution, conflicting ones without one."""

from __future__ import annotations

import numpy as np

from .._arrays import Indices, irregular, largest
from .._method.iterate import Iterate
from .._method.oracle import Oracle
from .._problem.problem import Problem
from .._problem.sample import Sample
from .conflicts import SECONDS, find_conflict

INDEPENDENT = 1e-6  # the angle to the other rows above which a row counts as its own


def active_rows(oracle: Oracle, iterate: Iterate) -> np.ndarray:
    return (iterate.point.rows > -1e-7) | (iterate.multipliers > oracle.rows.least_multiplier)


def redundant_rows(oracle: Oracle, iterate: Iterate) -> Indices:
    """The active rows that take part in a combination of gradients that sums to zero."""
    active = active_rows(oracle, iterate)
    if not np.count_nonzero(active[: oracle.rows.general]):
        return active[:0].nonzero()[0]
    # Usually N, which is already factorised, shows that all rows are independent.
    probe, jacobian = irregular(len(active)) * active, iterate.point.jacobian
    if (
        iterate.solve is not None
        and largest(iterate.solve(iterate.solve(probe))) * iterate.rho**2 < 1e-4
    ):
        return active[:0].nonzero()[0]
    keep_dependent = oracle.algebra.dependence_filter(jacobian, active)
    for _ in range(4):
        probe = keep_dependent(probe)
        if not largest(probe) > 1e-3:
            return active[:0].nonzero()[0]
    is_dependent = largest(jacobian.T.dot(probe)) <= INDEPENDENT * largest(probe)
    return (is_dependent & (abs(probe) > 1e-3 * largest(probe))).nonzero()[0]


def conflicting_rows(oracle: Oracle, iterate: Iterate | None) -> Indices:
    """A small set of rows that cannot hold together."""
    problem, rows = oracle.problem, oracle.rows
    if iterate is None:  # every variable is fixed
        return np.array([rows.violations(rows.of(problem.first.values)).argmax()])
    is_linear = np.ones(rows.value_count, bool)
    for _, block in problem.curved:
        is_linear[block] = False
    point, elapsed = iterate.point, problem.elapsed()
    seconds = min(problem.maxtime - elapsed, max(SECONDS, elapsed))
    return find_conflict(
        point.jacobian, point.rows, rows.equalities, rows.general, is_linear[rows.source], seconds
    )


def fixed_variables_in(problem: Problem, sample: Sample, rows: Indices) -> list[int]:
    """The fixed variables that these rows are known to depend on; differences cannot tell."""
    chosen, felt = np.zeros(problem.rows.value_count), np.zeros(len(problem.full_x0))
    chosen[problem.rows.source[rows]] = 1.0
    for function, block in problem.blocks:
        if (matrix := (sample.given or {}).get(function, function.matrix)) is not None:
            felt += abs(matrix).T.dot(chosen[block])
    felt[problem.free] = 0.0
    return (felt > 0).nonzero()[0].tolist()
