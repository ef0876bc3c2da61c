"""Warnings that point at the user's own line."""

from __future__ import annotations

import inspect
import warnings

from scipy.optimize import OptimizeWarning

_LIBRARIES = ("scipy", __name__.partition(".")[0])


def warn_user(message: str) -> None:
    """Give an `OptimizeWarning` from the first caller outside this package and SciPy."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, OptimizeWarning, stacklevel=level)
