"""Why a solve ended."""

from __future__ import annotations

from enum import IntEnum


class Status(IntEnum):
    """Why a solve ended. The numbers are SLSQP's wherever SLSQP has the same outcome.

    Attributes
    ----------
    SUCCESS
        The returned point meets the optimality conditions.
    INFEASIBLE
        No nearby point meets the constraints.
    DEPENDENT_CONSTRAINTS
        The paper's Assumption 2 fails; only with ``variant="paper"``.
    STALLED
        No step helps, yet the point is not a solution.
    ITERATION_LIMIT, TIME_LIMIT, EVALUATION_LIMIT
        ``maxiter``, ``maxtime``, or ``maxfev`` or ``maxpoints`` was reached.
    UNBOUNDED
        The objective falls without limit over feasible points.
    NOT_FINITE
        A function gave NaN or infinity at the start, and a small move did not help.
    CALLBACK
        The callback asked to stop, or an exception interrupted the solve.
    """

    SUCCESS = 0
    INFEASIBLE = 4
    DEPENDENT_CONSTRAINTS = 6
    STALLED = 8
    ITERATION_LIMIT = 9
    TIME_LIMIT = 10
    EVALUATION_LIMIT = 11
    UNBOUNDED = 12
    NOT_FINITE = 13
    CALLBACK = 99


class Stop(Exception):
    """Ends a solve from any depth. `detail` is a sentence for the result's message."""

    def __init__(self, status: Status, detail: str = "") -> None:
        super().__init__(status, detail)
        self.status, self.detail = status, detail
