"""Evaluate functions at many points near one x, here or on workers."""

from __future__ import annotations

import pickle
from collections.abc import Callable
from typing import Any

import numpy as np

from .._arguments.functions import Function, as_values
from .._arrays import Vector

# Which list of functions to call, which variables to move, and their new values.
Task = tuple[int, Any, Any]
# A function with what it needs to be called; no counts, so that workers can have a copy.
Call = tuple[Callable[..., Any], tuple[Any, ...], str, int]
# A function, and the limits that it must meet before the objective may be called.
Guard = tuple[Call, Vector, Vector]


def call_of(function: Function) -> Call:
    return function.fun, function.args, function.fun_name, function.size


class Probe:
    """Does one task: returns the functions' values, or None where a guard fails."""

    def __init__(self, x: Vector, calls: list[list[Call]], guards: list[Guard]) -> None:
        self.x, self.calls, self.guards = x, calls, guards

    def __call__(self, task: Task) -> list[Any] | None:
        which, columns, moved = task
        if type(moved) is not float and np.iscomplexobj(moved):
            x = self.x.astype(complex)
            x[columns] = moved
            return [
                as_values(np.imag(fun(x.copy(), *args)), name, size)
                for fun, args, name, size in self.calls[which]
            ]
        x = self.x.copy()
        x[columns] = moved
        for (fun, args, name, size), lower, upper in self.guards:
            values = as_values(fun(x.copy(), *args), name, size)
            if not np.all((lower <= values) & (values <= upper)):
                return None
        return [
            as_values(fun(x.copy(), *args), name, size)
            for fun, args, name, size in self.calls[which]
        ]

    def __reduce__(self) -> tuple[Any, ...]:
        # Constraints are usually lambdas, which `pickle` alone cannot send to another process.
        import cloudpickle

        return _unpack, (cloudpickle.dumps((self.x, self.calls, self.guards)),)


def _unpack(payload: bytes) -> Probe:
    return Probe(*pickle.loads(payload))


class Workers:
    """The option `workers` as a map. It starts its own processes only when they are needed."""

    def __init__(self, workers: Any) -> None:
        self._map = workers if callable(workers) else None
        self._processes = 1 if workers is None or callable(workers) else int(workers)
        self._pool: Any = None

    def run(self, probe: Probe, tasks: list[Task]) -> list[Any]:
        if self._map is None and self._processes != 1:
            from concurrent.futures import ProcessPoolExecutor

            self._pool = ProcessPoolExecutor(None if self._processes == -1 else self._processes)
            self._map = self._pool.map
        if self._map is None or self._map is map:
            # Not `map`, which would take a StopIteration from the user's code as its own end.
            return [probe(task) for task in tasks]
        # Dask's `Client.map` returns futures.
        answers = [a.result() if hasattr(a, "result") else a for a in self._map(probe, tasks)]
        if len(answers) != len(tasks):
            raise ValueError(f"`workers` returned {len(answers)} results for {len(tasks)} points.")
        return answers

    def __enter__(self) -> None:
        pass

    def __exit__(self, *error: object) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
