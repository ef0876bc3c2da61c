"""Say which figures got worse, and write them as Markdown tables."""

from .readers import Lines

PEERS = ("SLSQP", "ipopt", "pounce", "trf", "scipy", "piqp", "clarabel")
SUCCESSES = {"solved", "best", "right", "six_digits", "deviations", "delivered", "modest_penalty"}
FAULTS = {"false", "wrong", "broken", "infeasible"}
MISSES = {"unsaid", "lost", "on_bound", "dearer"}
SIZES = {"problems", "fits", "tests", "n", "error"}
# Any change in rounding flips about this share of a set's problems.
FLIPPED = 0.008
# By how much a cost may rise unmarked. Times and extremes are much less steady than mean counts.
STEADY, UNSTEADY = 1.05, 1.2


def is_worse(column: str, now: float, before: float, problems: float) -> bool:
    flipped = max(1.0, FLIPPED * problems)
    if column in SIZES:
        return False
    if column in SUCCESSES:
        return now < before - flipped
    if column in MISSES:
        return now > before + flipped
    if column in FAULTS:
        return now > before
    is_unsteady = column.endswith(("time", "_s", "seconds", "most")) or column.startswith("worst")
    return now > before * (UNSTEADY if is_unsteady else STEADY)


def worsened(lines: Lines, stored: Lines) -> set[tuple[str, str]]:
    """The line and the column of each of our figures that got worse."""
    return {
        (label, column)
        for label, line in lines.items()
        for column, before in stored.get(label, {}).items()
        if column in line
        and not label.endswith(PEERS)
        and is_worse(column, line[column], before, line.get("problems", line.get("fits", 0)))
    }


def markdown(lines: Lines, stored: Lines) -> str:
    """A table, with the stored figures in brackets where they differ, and a mark if worse."""
    columns = list(dict.fromkeys(column for line in lines.values() for column in line))
    worse = worsened(lines, stored)

    def cell(label: str, column: str) -> str:
        text, before = (_number(own.get(label, {}).get(column)) for own in (lines, stored))
        if before not in ("", text):
            text += f" ({before})"
        return f"{text} WORSE" if (label, column) in worse else text

    rows = [["", *(column.replace("_", " ") for column in columns)]]
    rows += [[label, *(cell(label, column) for column in columns)] for label in lines]
    widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    return "".join(f"| {' | '.join(map(str.ljust, row, widths))} |\n" for row in rows)


def _number(value: float | None) -> str:
    if value is None:
        return ""
    return f"{value:,.0f}" if isinstance(value, int) or abs(value) >= 100 else f"{value:.3g}"
