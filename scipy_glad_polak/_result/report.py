"""`result.report()`: each variable and constraint beside its limits."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._arguments.names import Name
from .._status import Status
from .table import ROUNDING, Line, Report

# A plain dict, so that stored results always open: see `Problem.statement`.
ATTRIBUTE = "_statement"
NEAR = 1e-4  # relative; a limit with a multiplier is active if it is this close


def report_of(result: OptimizeResult) -> Report:
    statement = vars(result).get(ATTRIBUTE)
    if statement is None:
        raise ValueError(
            "This result does not hold its limits, which releases before 0.3.0 did not store. "
            "Solve again from its `x` for a report."
        )
    report = Report(_lines(result, statement))
    report.heading = f"f = {result.fun:.8g}. {result.get('message', '')}".strip()
    return report


def _lines(result: OptimizeResult, statement: dict[str, Any]) -> Iterator[Line]:
    """The variables and then the constraints. The bounds count as the last constraint."""
    x, count, free = result.x, len(statement["constraint_names"]), statement["free"]
    limits = np.array([statement["lower"], statement["upper"]])
    bounds = np.array([x, x])  # of the fixed variables
    bounds[:, free] = limits[:, limits.shape[1] - len(free) :]
    names = statement["variable_names"] or [f"x[{i}]" for i in range(len(x))]
    blocks = [(count, names, x, bounds, result.v[count] if len(result.v) > count else 0 * x)]
    end = 1  # after f
    for index, name in enumerate(statement["constraint_names"]):
        values = result.constr[index]
        own = limits[:, end : (end := end + len(values))]
        blocks.append((index, _entry_names(index, name, len(values)), values, own, result.v[index]))

    conflicts = set(result.get("conflicts", ()))
    # A success has passed the solver's own test of the constraints, which allows for noise.
    tolerance, is_solved = statement["tolerance"], result.get("success", False)
    has_multipliers = result.get("status") not in (Status.INFEASIBLE, Status.NOT_FINITE)
    for index, names, values, (lowers, uppers), v in blocks:
        columns = names, values.tolist(), lowers.tolist(), uppers.tolist(), (0.0 - v).tolist()
        for entry, (name, value, lower, upper, multiplier) in enumerate(zip(*columns, strict=True)):
            slack, limit = min((value - lower, lower), (upper - value, upper))
            if not math.isfinite(value):
                state = "not finite"
            elif slack < -tolerance and not is_solved:
                state = "violated"
            elif lower == upper and index == count:
                state = "fixed"
            else:
                state = "active" if _is_active(slack, limit, multiplier) else "inactive"
            yield Line(
                "variable" if index == count else "constraint",
                *(name, value, lower, upper, slack, state),
                multiplier if has_multipliers else math.nan,
                (index, entry) in conflicts,
            )


def _is_active(slack: float, limit: float, multiplier: float) -> bool:
    """Without a multiplier, a tiny slack to a limit of 0 may only be in small units."""
    within = NEAR * (abs(limit) or 1.0) if multiplier else ROUNDING * abs(limit)
    return slack < math.inf and slack <= within


def _entry_names(index: int, name: Name, size: int) -> list[str]:
    if isinstance(name, list):
        return name
    whole = f"constraint {index}" if name is None else name
    return [whole] if size == 1 else [f"{whole}[{entry}]" for entry in range(size)]
