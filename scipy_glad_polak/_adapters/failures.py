"""Tell a library's failure from the function's own, and quote it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any


def runs(fun: Callable[[Any], Any], x: Any) -> bool:
    """Whether the function works on this kind of array."""
    try:
        fun(x)
    except Exception:
        return False
    return True


def first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0]
