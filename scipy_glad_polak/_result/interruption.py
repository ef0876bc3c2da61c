"""Let an exception carry the best result so far."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

from scipy.optimize import OptimizeResult

ATTRIBUTE = "glad_polak_result"
NOTE = f"The best result so far is this exception's attribute `{ATTRIBUTE}`. To go on, pass "
HOW_TO_GO_ON = "it as the option `warm_start`, and its `x` as `x0`."


def attach_result(
    error: BaseException, so_far: Callable[[BaseException], OptimizeResult], how: str = HOW_TO_GO_ON
) -> None:
    """If solves are nested, the outermost has the last word, as its caller catches the error."""
    # Ctrl-C may fall in the middle of any update, and nothing here may hide the user's error.
    with suppress(Exception):
        vars(error)[ATTRIBUTE] = so_far(error)  # not `setattr`, which a frozen class refuses
        if hasattr(error, "add_note") and NOTE + how not in getattr(error, "__notes__", ()):
            error.add_note(NOTE + how)


def attached_result(error: BaseException, n: int) -> OptimizeResult | None:
    """The result that it carries, unless that belongs to a nested solve of another size."""
    result = vars(error).get(ATTRIBUTE)
    return result if result is not None and len(result.x) == n else None
