"""`result.report()`: each variable and constraint beside its limits."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._arguments.names import Name
from .._arrays import Vector
from .._status import Status
from .table import ROUNDING, Line, Report, Uncertainty

# Hidden attributes of a result. They hold plain data, so that stored results always open.
ATTRIBUTE = "_statement"  # see `Problem.statement`
MULTIPLIER_SIZES = "_multiplier_sizes"  # of the rows: what a multiplier of 1 is in the user's units
LEVEL = "_level"  # of the intervals
NEAR = 1e-4  # relative; a limit with a multiplier is active if it is this close
NEGLIGIBLE = 1e-7  # of a multiplier's size; the solve cannot tell less from zero


def report_of(
    result: OptimizeResult, errors: Vector | None = None, remarks: Sequence[str] = ()
) -> Report:
    """`errors` are the variables' standard errors, and the `remarks` go under the table."""
    statement = vars(result).get(ATTRIBUTE)
    if statement is None:
        raise ValueError(
            "This result does not hold its limits, which releases before 0.3.0 did not store. "
            "Solve again from its `x` for a report."
        )
    report = Report(_lines(result, statement))
    report.heading = f"f = {result.fun:.8g}. {result.get('message', '')}".strip()
    intervals, unknown = result.get("intervals", {}), Uncertainty()
    errors = np.full(len(result.x), math.nan) if errors is None else errors
    report.uncertainties = [
        Uncertainty(error, *intervals.get(name, unknown[1:]))
        for name, error in zip(variable_names(result), errors.tolist(), strict=True)
    ]
    report.derived = {
        name: (value, Uncertainty(error, *intervals.get(name, unknown[1:])))
        for name, (value, error) in result.get("derived", {}).items()
    }
    report.level, report.remarks = vars(result).get(LEVEL), remarks
    return report


def variable_names(result: OptimizeResult) -> list[str]:
    return vars(result)[ATTRIBUTE]["variable_names"] or [f"x[{i}]" for i in range(len(result.x))]


def bounds_of(result: OptimizeResult) -> tuple[Vector, Vector]:
    """The lower and the upper bound of every variable. Those of a fixed one are its value."""
    statement = vars(result)[ATTRIBUTE]
    lower, upper, free = result.x.copy(), result.x.copy(), statement["free"]
    first = len(statement["lower"]) - len(free)
    lower[free], upper[free] = statement["lower"][first:], statement["upper"][first:]
    return lower, upper


def _multipliers(result: OptimizeResult, statement: dict[str, Any]) -> list[Vector]:
    """For each constraint and then the bounds, without those that are only rounding errors."""
    count, free = len(statement["constraint_names"]), statement["free"]
    v = [*result.v[:count], result.v[count] if len(result.v) > count else 0 * result.x]
    sizes = vars(result).get(MULTIPLIER_SIZES)
    if sizes is None:
        return v
    of_bounds = np.zeros(len(result.x))
    of_bounds[free] = sizes[: len(free)]
    least = np.split(
        NEGLIGIBLE * np.append(sizes[len(free) :], of_bounds), np.cumsum([*map(len, v)])
    )
    return [np.where(abs(own) < small, 0.0, own) for own, small in zip(v, least, strict=False)]


def _lines(result: OptimizeResult, statement: dict[str, Any]) -> Iterator[Line]:
    """The variables and then the constraints. The bounds count as the last constraint."""
    count, multipliers = len(statement["constraint_names"]), _multipliers(result, statement)
    limits = np.array([statement["lower"], statement["upper"]])
    bounds = np.array(bounds_of(result))
    blocks = [(count, variable_names(result), result.x, bounds, multipliers[count])]
    end = 1  # after f
    for index, name in enumerate(statement["constraint_names"]):
        values = result.constr[index]
        own = limits[:, end : (end := end + len(values))]
        names = _entry_names(index, name, len(values))
        blocks.append((index, names, values, own, multipliers[index]))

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
