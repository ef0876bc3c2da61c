"""How a report prints, as text and as HTML."""

from __future__ import annotations

import math
import re
from html import escape
from typing import NamedTuple

MOST_IN_ORDER = 20  # lines; a longer report leads with what is violated or active
MOST_SHOWN = 40  # of the variables, and of the constraints
ROUNDING = 1e-8  # relative; a value this close to its active limit prints as the limit
HEADINGS = ("value", "lower", "upper", "slack", "multiplier", "state")
URGENCY = ("not finite", "violated", "active", "fixed", "inactive")
# Translucent, so that they suit a dark notebook too.
SHADES = {"not finite": "#e5393540", "violated": "#e5393540", "active": "#1e88e526"}
LEGEND = (
    "The slack is the distance to the nearer limit, and is negative beyond it. "
    "The multiplier is the change in f for each unit that the active limit rises."
)


class Line(NamedTuple):
    """A variable, or one entry of a constraint."""

    kind: str  # "variable" or "constraint"
    name: str
    value: float
    lower: float
    upper: float
    slack: float
    state: str  # one of `URGENCY`
    multiplier: float
    in_conflict: bool


class Section(NamedTuple):
    kind: str
    lines: list[Line]
    rest: str  # says what was left out


class Report(list[Line]):
    """All the lines in the user's order, so that `pandas.DataFrame(report)` has them all."""

    heading = ""

    def __repr__(self) -> str:
        sections = self._sections()
        tables = [[(s.kind, *HEADINGS), *map(_cells, s.lines)] for s in sections]
        every_row = [row for table in tables for row in table]
        widths = [max(map(len, column)) for column in zip(*every_row, strict=True)]
        text = [self.heading]
        for section, table in zip(sections, tables, strict=True):
            text.append("")
            for name, *numbers, state in table:
                aligned = [cell.rjust(w) for cell, w in zip(numbers, widths[1:], strict=False)]
                text.append("  ".join([name.ljust(widths[0]), *aligned, state]))
            text += [section.rest] * bool(section.rest)
        return "\n".join(text)

    def _repr_pretty_(self, printer: object, cycle: bool) -> None:
        """IPython would otherwise print it as a list."""
        printer.text(repr(self))  # type: ignore[attr-defined]

    def _repr_html_(self) -> str:
        rows = []
        for kind, lines, rest in self._sections():
            rows.append(_html_row("th", (kind, *HEADINGS), "border-bottom:1px solid #888"))
            for line in lines:
                rows.append(
                    _html_row("td", _cells(line), f"background:{SHADES.get(line.state, 'none')}")
                )
            if rest:
                style = "text-align:left;padding:0.2em 0.7em"
                rows.append(f'<tr><td colspan="7" style="{style}"><i>{rest}</i></td></tr>')
        heading = re.sub(r"`(\w+)`", r"<code>\1</code>", escape(self.heading))
        return (
            f"<p>{heading}</p>\n"
            '<table style="border-collapse:collapse;color:inherit;white-space:nowrap">\n'
            + "\n".join(rows)
            + f"\n</table>\n<p><small>{LEGEND}</small></p>"
        )

    def _sections(self) -> list[Section]:
        lines = self if len(self) <= MOST_IN_ORDER else sorted(self, key=_urgency)
        sections = []
        for kind in dict.fromkeys(line.kind for line in lines):
            own = [line for line in lines if line.kind == kind]
            states = [line.state for line in own[MOST_SHOWN:]]
            counts = ", ".join(f"{states.count(s)} {s}" for s in URGENCY if s in states)
            sections.append(
                Section(kind, own[:MOST_SHOWN], counts and f"and {len(states)} more: {counts}")
            )
        return sections


def _urgency(line: Line) -> tuple[bool, int, bool, float]:
    """Conflicts, the largest violations, and then active constraints ahead of active bounds."""
    violation = line.slack if line.state == "violated" else 0.0
    return not line.in_conflict, URGENCY.index(line.state), line.kind == "variable", violation


def _cells(line: Line) -> tuple[str, ...]:
    limits = [f"{limit:.7g}" if math.isfinite(limit) else "" for limit in (line.lower, line.upper)]
    is_met = line.state == "active" and abs(line.slack) <= ROUNDING * max(abs(line.value), 1.0)
    value, slack = line.value, line.slack
    if is_met:
        value, slack = min(line.lower, line.upper, key=lambda limit: abs(limit - line.value)), 0.0
    has_multiplier = line.state != "inactive" and not math.isnan(line.multiplier)
    return (
        line.name,
        f"{value:.7g}",
        *limits,
        f"{slack:.4g}" if math.isfinite(slack) else "",
        f"{line.multiplier:.4g}" if has_multiplier else "",
        line.state + ", in conflict" * line.in_conflict,
    )


def _html_row(tag: str, cells: tuple[str, ...], style: str) -> str:
    sides = ["left", *["right"] * (len(cells) - 2), "left"]
    above = "1em" if tag == "th" else "0.2em"
    html = "".join(
        f'<{tag} style="text-align:{side};padding:{above} 0.7em 0.2em">{escape(cell)}</{tag}>'
        for cell, side in zip(cells, sides, strict=True)
    )
    return f'<tr style="{style}">{html}</tr>'
