"""How the solution moves with each active limit."""

from __future__ import annotations

import numpy as np

from .._arrays import Vector, largest, refuse_if_too_large
from .._method.iterate import Iterate
from .._method.oracle import Oracle
from .._problem.problem import Problem
from .._status import Status, Stop
from .dependence import active_normals, active_rows, redundant_rows


def check_size(problem: Problem) -> None:
    n = len(problem.full_x0)
    size = n + problem.value_count
    instead = "Use `v` for the change in f, or solve again with `warm_start`."
    refuse_if_too_large(2 * size, 2 * size, "`sensitivity=True`", instead)


def sensitivities(
    oracle: Oracle, iterate: Iterate | None, status: Status
) -> tuple[list[Vector], str]:
    """dx / dlimit for each constraint and the bounds, and why it is undefined, if it is."""
    problem = oracle.problem
    n = len(problem.full_x0)
    table = np.zeros((len(oracle.limits.lower), n))
    why_not = "there is no solution" if status is not Status.SUCCESS else ""
    if why_not:
        table[:] = np.nan
    elif iterate is not None:
        active = active_rows(oracle, iterate).nonzero()[0]
        try:
            moves, why_not = _solve(oracle, iterate, active)
        except Stop:
            moves, why_not = (
                np.nan,
                "the limit on time or evaluations came before the Hessian was found",
            )
        table[np.ix_(active, problem.free)] = moves
    items = [table[problem.rows_of(block)] for _, block in problem.blocks[1:]]
    if problem.has_bounds:
        # No function may be called off a fixed variable's value, so its effect is not known.
        items.append(np.full((n, n), np.nan))
        items[-1][problem.free] = table[: problem.n]
        if problem.has_fixed and not why_not:
            why_not = "the effect of moving a fixed variable cannot be measured"
    return items, why_not


def _solve(oracle: Oracle, iterate: Iterate, active: np.ndarray) -> tuple[Vector | float, str]:
    """Differentiate (2) and (3) for the active rows: H dx + A' dy = 0 and A dx = d limit."""
    point, frame, y = iterate.point, iterate.frame, iterate.multipliers
    if not len(active):
        return 0.0, ""
    if len(redundant_rows(oracle, iterate)):
        return np.nan, "the active constraints depend on each other"
    weak = oracle.limits.is_inequality[active] & (
        abs(y[active]) <= 1e-6 * max(largest(point.gradient), 1e-2)
    )
    if weak.any():
        return np.nan, "an active limit has no multiplier, so raising and lowering it differ"
    hessian = oracle.hessians.exact(oracle.near(point), iterate.weights(), "central")
    # An infinite entry belongs to a variable that its bound holds, and so plays no part.
    hessian = frame.hessian(np.nan_to_num(hessian, nan=np.nan, posinf=0.0, neginf=0.0))
    if not np.isfinite(hessian).all():
        return np.nan, "the Hessian is not finite"
    q, r = np.linalg.qr(active_normals(oracle, iterate).T, "complete")
    k = len(active)
    moves = q[:, :k] @ np.linalg.inv(r[:k].T)
    along = q[:, k:]
    reduced = along.T @ hessian @ along
    flat = 1e-9 if not oracle.hessians.any_missing else 1e-6
    if len(reduced) and not np.linalg.eigvalsh(reduced)[0] > flat * max(
        largest(hessian.ravel()), 1e-2
    ):
        return np.nan, "the minimum is flat in some direction, or not unique"
    moves -= along @ np.linalg.solve(reduced, along.T @ hessian @ moves)
    return moves.T * frame.unit / frame.row_size[active, None], ""
