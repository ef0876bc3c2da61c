"""How the solution moves with each active limit."""

from __future__ import annotations

import numpy as np

from .._arrays import Vector, dense, largest, refuse_if_too_large
from .._method.run import Run
from .._problem.problem import Problem
from .._status import Status, Stop
from .dependence import active_rows, redundant_rows


def check_size(problem: Problem) -> None:
    n = len(problem.full_x0)
    size = n + problem.variables.start
    instead = "Use `v` for the change in f, or solve again with `warm_start`."
    refuse_if_too_large(2 * size, 2 * size, "`sensitivity=True`", instead)


def sensitivities(run: Run, status: Status) -> tuple[list[Vector], str]:
    """dx / dlimit for each constraint and the bounds, and why it is undefined, if it is."""
    problem, rows = run.problem, run.rows
    n = len(problem.full_x0)
    table = np.zeros((rows.value_count, n))
    why_not = "there is no solution" if status is not Status.SUCCESS else ""
    if why_not:
        table[:] = np.nan
    elif problem.n:
        active = active_rows(run).nonzero()[0]
        try:
            moves, why_not = _solve(run, active)
        except Stop:
            moves, why_not = np.nan, "the limits left no room to find the Hessian"
        table[np.ix_(rows.source[active], problem.free)] = moves
    items = [table[block] for _, block in problem.blocks[1:]]
    if problem.has_bounds:
        # No function may be called off a fixed variable's value, so its effect is not known.
        items.append(np.full((n, n), np.nan))
        items[-1][problem.free] = table[problem.variables]
        if problem.has_fixed and not why_not:
            why_not = "only in the rows of fixed variables"
    return items, why_not


def _solve(run: Run, active: np.ndarray) -> tuple[Vector | float, str]:
    """Differentiate (2) and (3) for the active rows: H dx + A' dy = 0 and A dx = d limit."""
    point, scaling, y = run.point, run.scaling, run.multipliers
    if not len(active):
        return 0.0, ""
    if len(redundant_rows(run)):
        return np.nan, "the active rows depend on each other"
    weak = run.rows.is_inequality[active] & (y[active] <= 1e-6 * max(largest(point.gradient), 1e-2))
    if weak.any():
        return np.nan, "an active row has no multiplier, so the two senses differ"
    hessian = run.hessians.exact(run.sample, scaling.weights(y), "central")
    hessian = hessian * scaling.unit * scaling.unit[:, None] / scaling.objective
    q, r = np.linalg.qr(dense(point.jacobian[active]).T, "complete")
    k = len(active)
    moves = q[:, :k] @ np.linalg.inv(r[:k].T)
    along = q[:, k:]
    reduced = along.T @ hessian @ along
    flat = 1e-9 if not run.hessians.any_missing else 1e-6
    if len(reduced) and not np.linalg.eigvalsh(reduced)[0] > flat * max(
        largest(hessian.ravel()), 1e-2
    ):
        return np.nan, "the solution is not unique to second order"
    moves -= along @ np.linalg.solve(reduced, along.T @ hessian @ moves)
    return moves.T * scaling.unit * scaling.factor[active, None], ""
