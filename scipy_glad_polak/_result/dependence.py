"""Rows that depend on others: redundant ones at a solution, conflicting ones without one."""

from __future__ import annotations

import numpy as np
from scipy.optimize import lsq_linear

from .._arrays import Indices, Vector, dense, irregular, largest
from .._method.run import Run

MOST_ROWS_TO_THIN = 300
INDEPENDENT = 1e-6  # the angle to the other rows above which a row counts as its own


def active_rows(run: Run) -> np.ndarray:
    return (run.point.rows > -1e-7) | (run.multipliers > run.rows.least_multiplier)


def redundant_rows(run: Run) -> Indices:
    """The active rows that take part in a combination of gradients that sums to zero."""
    active = active_rows(run)
    if not np.count_nonzero(active[: run.rows.general]):
        return active[:0].nonzero()[0]
    # Usually N, which is already factorised, shows that all rows are independent.
    probe, jacobian = irregular(len(active)) * active, run.point.jacobian
    if run.solve is not None and largest(run.solve(run.solve(probe))) * run.rho**2 < 1e-4:
        return active[:0].nonzero()[0]
    keep_dependent = run.algebra.dependence_filter(jacobian, active)
    for _ in range(4):
        probe = keep_dependent(probe)
        if not largest(probe) > 1e-3:
            return active[:0].nonzero()[0]
    is_dependent = largest(jacobian.T.dot(probe)) <= INDEPENDENT * largest(probe)
    return (is_dependent & (abs(probe) > 1e-3 * largest(probe))).nonzero()[0]


def conflicting_rows(run: Run) -> Indices:
    """A small set of rows whose violation no step can reduce.

    Where the violation is least, the violated rows' gradients, weighted by their violations, are
    balanced by each other and by bounds. Rows are dropped for as long as a balance remains.
    """
    rows = run.rows
    if not run.has_begun:
        return np.array([abs(rows.excess(rows.of(run.sample.values))).argmax()])
    point, general = run.point, rows.general
    weight = rows.excess(point.rows) * (run.scaling.row_size / largest(run.scaling.row_size)) ** 2
    weight[general:] = 0.0
    weight *= point.excess > 1e-6 * point.violation
    weight /= largest(weight)
    pull = -point.jacobian.dot(point.transpose.dot(weight))
    size = abs(point.jacobian).dot(abs(point.jacobian).T.dot(abs(weight)))
    holds_back = (point.rows > -1e-7) & (pull > 1e-3 * size) & (pull > 1e-7)
    weight[general:] = (pull * holds_back)[general:]
    index = weight.nonzero()[0]
    if len(index) > MOST_ROWS_TO_THIN or not np.isfinite(weight).all():
        return index
    gradients = point.jacobian[index]
    if run.problem.is_sparse:
        gradients = gradients[:, np.unique(gradients.indices)]
    return index[_thin(run, index, dense(gradients))]


def fixed_variables_in(run: Run, rows: Indices) -> list[int]:
    """The fixed variables that these rows are known to depend on; differences cannot tell."""
    problem = run.problem
    chosen, felt = np.zeros(run.rows.value_count), np.zeros(len(problem.full_x0))
    chosen[run.rows.source[rows]] = 1.0
    for function, block in problem.blocks:
        if (matrix := run.sample.given.get(function, function.matrix)) is not None:
            felt += abs(matrix).T.dot(chosen[block])
    felt[problem.free] = 0.0
    return (felt > 0).nonzero()[0].tolist()


def _thin(run: Run, index: Indices, gradients: Vector) -> Indices:
    """The support of a vertex of the set of balances, which no row can leave (Farkas's lemma)."""
    values = run.point.rows[index]
    sense = np.where(run.rows.is_inequality[index], 1.0, np.sign(values))
    system = np.vstack((1e3 * gradients.T * sense, values * sense / largest(values)))
    wanted = np.zeros(len(system))
    wanted[-1] = 1.0

    def balance(kept: Indices) -> tuple[Vector, float]:
        # Not `nnls`, which often fails to converge in SciPy 1.13.
        fit = lsq_linear(system[:, kept], wanted, (0, np.inf), "bvls", max_iter=50 * len(kept))
        return fit.x, float(np.linalg.norm(fit.fun))

    kept = np.arange(len(index))
    weights, least = balance(kept)
    if not least <= 0.5:
        return kept
    kept = kept[weights > 0]
    for row in kept[np.argsort(weights[weights > 0])]:
        others = kept[kept != row]
        if len(others) and balance(others)[1] <= max(2 * least, 0.1):
            kept = others
    return kept
