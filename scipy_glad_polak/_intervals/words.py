"""What the message says of the intervals."""

from __future__ import annotations

import math

import numpy as np

from .._arguments.names import say_list
from .._status import Status
from .ends import End

Key = tuple[str, int]  # a quantity's name, and -1 or 1 for its lower or its upper end
MOST_NAMED = 6
REASONS = {
    Status.EVALUATION_LIMIT: "the limit on evaluations was reached",
    Status.TIME_LIMIT: "the time was up",
    Status.NOT_FINITE: "a function gave NaN or infinity",
    Status.CALLBACK: "the search was interrupted",
}
NOT_SETTLED = "the search did not settle"


def explanation(ends: dict[Key, End], missing: list[Key], has_minimum: bool) -> str:
    """Why some ends are NaN, and whether the search has passed a lower point."""
    if not has_minimum:
        return " `intervals` are NaN, because there is no minimum to measure from."
    failed = {key: end.status for key, end in ends.items() if math.isnan(end.value)}
    by_reason: dict[str, list[Key]] = {}
    for key, status in (failed | dict.fromkeys(missing, Status.CALLBACK)).items():
        by_reason.setdefault(REASONS.get(status, NOT_SETTLED), []).append(key)
    words = ""
    for reason, keys in by_reason.items():
        phrases = [f"the {'upper' if side > 0 else 'lower'} end of {name!r}" for name, side in keys]
        listed = say_list(phrases[:MOST_NAMED], len(keys))
        words += f" `intervals` has NaN for {listed}, because {reason}."
    lower_points = [end.lower_point for end in ends.values() if end.lower_point is not None]
    if lower_points:
        value, x = min(lower_points, key=lambda point: point[0])
        where = np.array2string(x, precision=6, separator=", ", max_line_width=1000, threshold=20)
        words += (
            f" The search for `intervals` found a lower minimum: {value:.8g} or less, near "
            f"x = {where}. Solve again from there."
        )
    return words
