"""SciPy's three styles of callback, behind one."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeResult

from .._arrays import Vector

# Takes x and a function that builds the result so far, and says whether to stop.
Callback = Callable[[Vector, Callable[[], OptimizeResult]], Any]


def read_callback(callback: Any) -> Callback | None:
    if callback is None:
        return None
    if not callable(callback):
        raise TypeError(f"`callback` must be callable, not {callback!r}.")
    try:
        parameters = list(signature(callback).parameters.values())
    except (TypeError, ValueError):
        parameters = []
    if [p.name for p in parameters] == ["intermediate_result"]:
        return lambda x, so_far: callback(intermediate_result=so_far())
    positional = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    if sum(p.default is p.empty for p in positional) == 2:
        return lambda x, so_far: callback(x, so_far())

    def ignoring_the_answer(x: Vector, so_far: Callable[[], OptimizeResult]) -> None:
        callback(x)

    return ignoring_the_answer


def signature(callback: Any) -> inspect.Signature:
    """From Python 3.14 this evaluates annotations, whose names may exist only for type checkers."""
    if sys.version_info >= (3, 14):
        from annotationlib import Format

        return inspect.signature(callback, annotation_format=Format.FORWARDREF)
    return inspect.signature(callback)
