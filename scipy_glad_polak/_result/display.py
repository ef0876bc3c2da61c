"""How a result prints."""

from __future__ import annotations

from typing import Any

from scipy.optimize import OptimizeResult

from .report import report_of
from .table import Report

ALWAYS = ("message", "success", "status", "fun", "x", "nit", "nfev", "njev")
ERRORS = ("constr_violation", "optimality")
ROW_LISTS = ("conflicts", "redundant")
ON_REQUEST = ("dx_dlimit", "hess_inv", "history", "history_x", "minima", "intervals", "derived")
MOST_ROWS = 6  # of a list of rows, so that it fits on a line


class Result(OptimizeResult):  # type: ignore[misc]
    """The `OptimizeResult` of `glad_polak`. It prints its main fields; ``keys()`` lists all."""

    def report(self) -> Report:
        """A table of the variables and constraints, which prints as text or shows as HTML.

        Returns
        -------
        list
            A named tuple for each variable and each entry of a constraint, with ``kind``,
            ``name``, ``value``, ``lower``, ``upper``, ``slack``, ``state``, ``multiplier`` (the
            change in f for each unit that the active limit rises) and ``in_conflict``.
        """
        return report_of(self)

    def __dir__(self) -> list[str]:
        return [*self, "report"]  # `OptimizeResult` lists only its keys, for completion

    def __repr__(self) -> str:
        shown = {name: self[name] for name in ALWAYS if name in self}
        shown |= {name: f"{self[name]:.2e}" for name in ERRORS if name in self}
        if len(self.get("multipliers", ())):
            shown["multipliers"] = self["multipliers"]
        for name in ROW_LISTS:
            if rows := self.get(name):
                rest = len(rows) - MOST_ROWS
                shown[name] = f"{rows[:MOST_ROWS]}" + (f" and {rest} more" if rest > 0 else "")
        if len(self) > len(shown):
            requested = "".join(f"{name}; " for name in ON_REQUEST if name in self)
            shown["other fields"] = f"{requested}see keys() for all {len(self)}"
        return repr(OptimizeResult(shown))


def copy_of(result: OptimizeResult, **changes: Any) -> Result:
    """A shallow copy with some fields changed, and with the same hidden attributes."""
    copy = Result(result, **changes)
    copy.__dict__.update(vars(result))
    return copy
