"""How a report prints, as text and as HTML."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from html import escape
from types import MappingProxyType
from typing import NamedTuple

MOST_IN_ORDER = 20  # lines; a longer report leads with what is violated or active
MOST_SHOWN = 40  # of the variables, and of the constraints
ROUNDING = 1e-8  # relative; a value this close to its active limit prints as the limit
URGENCY = ("not finite", "violated", "active", "fixed", "inactive")
# Translucent, so that they suit a dark notebook too.
SHADES = {"not finite": "#e5393540", "violated": "#e5393540", "active": "#1e88e526"}
LEGEND = {
    "slack": "The slack is the distance to the nearer limit, and is negative beyond it.",
    "multiplier": "The multiplier is the change in f for each unit that the active limit rises.",
}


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


class Uncertainty(NamedTuple):
    """A standard error, and the ends of an interval."""

    error: float = math.nan
    low: float | None = None
    high: float | None = None


class Row(NamedTuple):
    cells: dict[str, str]  # by heading, with the name under ""
    state: str = ""


class Section(NamedTuple):
    kind: str
    rows: list[Row]
    rest: str = ""  # says what was left out


class Report(list[Line]):
    """All the lines in the user's order, so that `pandas.DataFrame(report)` has them all."""

    heading = ""
    uncertainties: Sequence[Uncertainty] = ()  # of the variables, which are the first lines
    derived: Mapping[str, tuple[float, Uncertainty]] = MappingProxyType({})
    level: float | None = None  # of the intervals
    remarks: Sequence[str] = ()

    def __repr__(self) -> str:
        sections = self._sections()
        columns = _filled_columns(sections)
        tables = [
            [_headings(s, columns), *([row.cells.get(c, "") for c in columns] for row in s.rows)]
            for s in sections
        ]
        every_row = [row for table in tables for row in table]
        widths = [max(map(len, column)) for column in zip(*every_row, strict=True)]
        sides = [str.ljust if column in ("", "state") else str.rjust for column in columns]
        text = [self.heading]
        for section, table in zip(sections, tables, strict=True):
            text.append("")
            for row in table:
                cells = zip(sides, row, widths, strict=True)
                text.append("  ".join(side(cell, width) for side, cell, width in cells).rstrip())
            text += [section.rest] * bool(section.rest)
        return "\n".join([*text, "", *self.remarks] if self.remarks else text)

    def _repr_pretty_(self, printer: object, cycle: bool) -> None:
        """IPython would otherwise print it as a list."""
        printer.text(repr(self))  # type: ignore[attr-defined]

    def _repr_html_(self) -> str:
        sections, rows = self._sections(), []
        columns = _filled_columns(sections)
        for section in sections:
            headings = _headings(section, columns)
            rows.append(_html_row("th", columns, headings, "border-bottom:1px solid #888"))
            for cells, state in section.rows:
                own = [cells.get(column, "") for column in columns]
                rows.append(
                    _html_row("td", columns, own, f"background:{SHADES.get(state, 'none')}")
                )
            if section.rest:
                cell = f'<td colspan="{len(columns)}" style="text-align:left;padding:0.2em 0.7em">'
                rows.append(f"<tr>{cell}<i>{section.rest}</i></td></tr>")
        heading = re.sub(r"`(\w+)`", r"<code>\1</code>", escape(self.heading))
        remarks = "<br>".join(map(escape, self.remarks))
        legend = " ".join(sentence for column, sentence in LEGEND.items() if column in columns)
        return "\n".join(
            [
                f"<p>{heading}</p>",
                '<div style="max-width:100%;overflow-x:auto">',
                '<table style="border-collapse:collapse;color:inherit">',
                *rows,
                "</table></div>",
                *([f"<p>{remarks}</p>"] if remarks else []),
                *([f"<p><small>{legend}</small></p>"] if legend else []),
            ]
        )

    def _sections(self) -> list[Section]:
        order = range(len(self))
        if len(self) > MOST_IN_ORDER:
            order = sorted(order, key=lambda index: _urgency(self[index]))  # type: ignore[assignment]
        sections = []
        for kind in dict.fromkeys(self[index].kind for index in order):
            own = [index for index in order if self[index].kind == kind]
            states = [self[index].state for index in own[MOST_SHOWN:]]
            counts = ", ".join(f"{states.count(s)} {s}" for s in URGENCY if s in states)
            rows = [self._row(index) for index in own[:MOST_SHOWN]]
            sections.append(Section(kind, rows, counts and f"and {len(states)} more: {counts}"))
            if kind == "variable" and self.derived:
                rows = [
                    Row(self._with_uncertainty(name, value, uncertainty))
                    for name, (value, uncertainty) in self.derived.items()
                ]
                sections.append(Section("derived", rows))
        return sections

    def _row(self, index: int) -> Row:
        line = self[index]
        uncertainty = (
            self.uncertainties[index] if index < len(self.uncertainties) else Uncertainty()
        )
        is_met = line.state == "active" and abs(line.slack) <= ROUNDING * max(abs(line.value), 1.0)
        value, slack = line.value, line.slack
        if is_met:
            value, slack = min(line.lower, line.upper, key=lambda end: abs(end - line.value)), 0.0
        has_multiplier = line.state != "inactive" and not math.isnan(line.multiplier)
        # Beside error bars, that a free parameter is inactive goes without saying.
        is_free = line.state == "inactive" and line.kind == "variable" and bool(self.remarks)
        cells = self._with_uncertainty(line.name, value, uncertainty) | {
            "lower": f"{line.lower:.7g}" if math.isfinite(line.lower) else "",
            "upper": f"{line.upper:.7g}" if math.isfinite(line.upper) else "",
            "slack": f"{slack:.4g}" if math.isfinite(slack) else "",
            "multiplier": f"{line.multiplier:.4g}" if has_multiplier else "",
            "state": "" if is_free else line.state + (", in conflict" if line.in_conflict else ""),
        }
        return Row(cells, line.state)

    def _with_uncertainty(self, name: str, value: float, own: Uncertainty) -> dict[str, str]:
        cells = {"": name, "value": f"{value:.7g}"}
        cells["stderr"] = "" if math.isnan(own.error) else f"{own.error:.3g}"
        if self.level is not None:
            ends = "" if own.low is None or own.high is None else _interval(own.low, own.high)
            cells[f"{100 * self.level:g}% interval"] = ends
        return cells


def _filled_columns(sections: list[Section]) -> list[str]:
    rows = [row for section in sections for row in section.rows]
    columns = dict.fromkeys(column for row in rows for column in row.cells)
    return [c for c in columns if not c or any(row.cells.get(c) for row in rows)]


def _headings(section: Section, columns: list[str]) -> list[str]:
    is_filled = [any(row.cells.get(column) for row in section.rows) for column in columns[1:]]
    return [
        section.kind,
        *(c if own else "" for c, own in zip(columns[1:], is_filled, strict=True)),
    ]


def _interval(low: float, high: float) -> str:
    """With enough digits to show its width to three."""
    digits, size = 4, max(abs(low), abs(high))
    if 0 < high - low < math.inf:
        digits = min(max(digits, 3 + math.ceil(math.log10(size / (high - low)))), 15)
    return " to ".join(f"{end:#.{digits}g}".rstrip(".") if end else "0" for end in (low, high))


def _urgency(line: Line) -> tuple[bool, int, bool, float]:
    """Conflicts, the largest violations, and then active constraints ahead of active bounds."""
    violation = line.slack if line.state == "violated" else 0.0
    return not line.in_conflict, URGENCY.index(line.state), line.kind == "variable", violation


def _html_row(tag: str, columns: list[str], cells: list[str], style: str) -> str:
    """Words may wrap in a narrow page, but no number does."""
    above, html = "1em" if tag == "th" else "0.2em", ""
    for column, cell in zip(columns, cells, strict=True):
        is_words = column in ("", "state")
        text = escape(cell) if is_words or tag == "th" else " ".join(map(_unbroken, cell.split()))
        side = "left" if is_words else "right"
        html += f'<{tag} style="text-align:{side};padding:{above} 0.5em 0.2em">{text}</{tag}>'
    return f'<tr style="{style}">{html}</tr>'


def _unbroken(word: str) -> str:
    """A browser would break a line after the minus of an exponent."""
    return f'<span style="white-space:nowrap">{word}</span>' if "-" in word else word
