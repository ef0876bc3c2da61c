"""Record the tasks of a batch of differences, each as it finishes and wherever it runs."""

from __future__ import annotations

from contextlib import closing
from typing import Any

import numpy as np

from .._problem.batch import Task, point_of
from .encoding import decode, encode
from .place import place_of
from .store import Key, Store


class TaskRecorder:
    """Travels to the workers. One on another machine leaves the recording to the solver."""

    def __init__(self, path: Any, solve: int, x: Any, functions: list[str]) -> None:
        """`functions` has the numbers of each list of functions that the tasks may call."""
        self._place, self._solve, self._x, self._functions = place_of(path), solve, x, functions

    def key(self, task: Task) -> Key:
        x = point_of(self._x, task)
        part = "complex" if np.iscomplexobj(x) else "difference"
        return Key(x.tobytes(), part, self._functions[task[0]])

    def __call__(self, task: Task, answer: list[Any] | None) -> None:
        if self._place.is_here():
            # A connection may serve neither another thread nor a forked process.
            with closing(Store(self._place.path, "rw")) as store:
                store.record(self._solve, self.key(task), encode_answer(answer))


def encode_answer(answer: list[Any] | None) -> bytes:
    """The functions' values end to end; nothing if `keep_feasible` forbade the calls."""
    return encode(np.hstack(answer) if answer else np.zeros(0))


def decode_answer(blob: bytes, sizes: list[int]) -> list[Any] | None:
    values = decode(blob)
    if not len(values):
        return None
    parts = np.split(values, np.cumsum(sizes)[:-1])
    return [part.item() if len(part) == 1 else part for part in parts]
