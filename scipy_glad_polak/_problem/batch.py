"""Evaluate functions at many points near one x, here or on workers."""

from __future__ import annotations

import pickle
import uuid
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arguments.functions import Function, as_values
from .._arguments.points import Points
from .._arrays import Vector

if TYPE_CHECKING:
    from .processes import Processes

# Which list of functions to call, which variables to move, and their new values.
Task = tuple[int, Any, Any]
# A function with what it needs to be called; no counts, so that workers can have a copy.
Call = tuple[Callable[..., Any], tuple[Any, ...], str, int]
# A function, and the limits that it must meet before the objective may be called.
Guard = tuple[Call, Vector, Vector]
# Takes a task and its answer as soon as that is known, on a worker too.
Recorder = Callable[[Task, Any], None]


def call_of(function: Function) -> Call:
    return function.fun, function.args, function.fun_name, function.size


def point_of(x: Vector, task: Task) -> Any:
    """Where a task calls the functions; complex for a complex step."""
    _, columns, moved = task
    point = x.astype(float if type(moved) is float else np.result_type(moved, float))
    point[columns] = moved
    return point


class Probe:
    """Does one task: returns the functions' values, or None where a guard fails."""

    def __init__(
        self,
        x: Vector,
        calls: list[list[Call]],
        guards: list[Guard],
        record: Recorder | None = None,
    ) -> None:
        self.x, self.calls, self.guards, self.record = x, calls, guards, record

    def __call__(self, task: Task) -> list[Any] | None:
        answer = self.answer(task)
        if self.record is not None:
            self.record(task, answer)
        return answer

    def answer(self, task: Task) -> list[Any] | None:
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

    def each_call(self) -> list[Call]:
        return [call for calls in self.calls for call in calls] + [g[0] for g in self.guards]

    def __reduce__(self) -> tuple[Any, ...]:
        return self._packed

    @cached_property
    def _packed(self) -> tuple[Any, ...]:
        """Pickled once, however many copies the user's map sends."""
        try:
            payload = _dumps((self.x, self.calls, self.guards, self.record), self.each_call())
            return _Parcel, (payload, uuid.uuid4().bytes)
        except TypeError as error:
            # Raised by the task, as a pool may hang on an error in the thread that feeds it.
            return partial, (_refuse, str(error))


class _Parcel:
    """A probe on a worker. It is opened inside a task, where an error cannot kill the worker."""

    def __init__(self, payload: bytes, mark: bytes) -> None:
        self.payload = payload
        self.mark = mark  # Dask would answer an equal parcel from its memory, errors too

    @cached_property
    def probe(self) -> Probe:
        return Probe(*pickle.loads(self.payload))

    def __call__(self, task: Task) -> list[Any] | None:
        from .errors import Raised, survives_pickling

        try:
            return self.probe(task)
        except Exception as error:
            if survives_pickling(error):
                raise
            raise Raised(error) from error


def _refuse(message: str, task: Task) -> None:
    raise TypeError(message)


def _dumps(value: Any, calls: list[Call]) -> bytes:
    """Pickle a value that holds these calls, or raise a `TypeError` that names the culprit."""
    # Constraints are usually lambdas, which `pickle` alone cannot send to another process.
    import cloudpickle

    try:
        return cloudpickle.dumps(value)
    except Exception:
        for fun, args, name, _ in calls:
            for part, what in ((fun, name), (args, f"the `args` for {name}")):
                try:
                    cloudpickle.dumps(part)
                except Exception as error:
                    raise TypeError(
                        f"`workers` must send {what} to other processes, but it cannot be "
                        f"pickled: {error}. Create such objects inside the function, or use "
                        "threads: pass the `map` of a `ThreadPoolExecutor` as `workers`."
                    ) from error
        raise


def _key(call: Call) -> tuple[int, int, str]:
    return id(call[0]), id(call[1]), call[2]


def _probe_by_keys(
    x: Vector,
    keys: list[list[Any]],
    guards: list[Any],
    record: Recorder | None,
    known: dict[Any, Call],
    task: Task,
) -> list[Any] | None:
    """Do a task in a process that already has the functions."""
    calls = [[known[key] for key in group] for group in keys]
    guards = [(known[key], lower, upper) for key, lower, upper in guards]
    return Probe(x, calls, guards, record)(task)


def answers_of_map(
    spread: Callable[..., Any], job: Callable[[Any], Any], tasks: dict[int, Any]
) -> Iterator[tuple[int, Any]]:
    """Each task's index and answer, as the user's map delivers them."""
    indices, count = list(tasks), 0
    for count, answer in enumerate(spread(job, list(tasks.values())), 1):
        if count <= len(indices):  # Dask's `Client.map` returns futures
            yield indices[count - 1], answer.result() if hasattr(answer, "result") else answer
    if count != len(indices):
        raise ValueError(f"`workers` returned {count} results for {len(indices)} points.")


class Workers:
    """The option `workers` as a map. It starts its own processes only when they are needed.

    Those live until the `with` block ends, and get the functions and their `args` once.
    """

    # A checkpoint's. It fills in the answers that it has, and gives the probe for the other tasks.
    recall: Callable[[Probe, list[Task], dict[int, Any]], Probe] | None = None

    def __init__(self, workers: Any, points: Points) -> None:
        self._points = points
        self._map = workers if callable(workers) and workers is not map else None
        self._count = 1 if workers is None or callable(workers) else int(workers)
        self._processes: Processes | None = None
        self._sent: dict[Any, Call] = {}
        # The answers so far by their task's index, to count the calls of a batch that was stopped.
        self.finished: dict[int, Any] = {}

    def run(
        self, probe: Probe, tasks: list[Task], check_time: Callable[[], None] | None = None
    ) -> list[Any]:
        """The answer to each task. `check_time` raises to stop; a user's map cannot be stopped."""
        self.finished, points = {}, self._points
        if not tasks:
            return []
        # Tasks differ from each other, but the first may repeat the last point. They are counted
        # as if done here in order, so that `workers` changes no result.
        repeats = point_of(probe.x, tasks[0]).tobytes() == points.last
        points.require(len(tasks) - repeats)
        finished, todo = self.finished, dict(enumerate(tasks))
        if self.recall is not None:
            probe = self.recall(probe, tasks, finished)
            todo = {index: task for index, task in todo.items() if index not in finished}
        try:
            if self._map is not None and todo:
                self._run_on_map(self._map, probe, todo)
            elif self._count != 1 and todo:
                self._run_on_processes(probe, todo, check_time)
            else:
                do = probe if probe.record else probe.answer
                # Not `map`, which would take a StopIteration from the user's code as its own end.
                for index, task in todo.items():
                    if check_time is not None:
                        check_time()
                    finished[index] = do(task)
        finally:
            if finished:
                points.count += len(finished) - repeats
                points.last = point_of(probe.x, tasks[max(finished)]).tobytes()
        return [finished[index] for index in range(len(tasks))]

    def _run_on_map(self, spread: Callable[..., Any], probe: Probe, tasks: dict[int, Task]) -> None:
        for index, answer in answers_of_map(spread, probe, tasks):
            self.finished[index] = answer
            if probe.record is not None:  # a worker on another machine could not
                probe.record(tasks[index], answer)

    def _run_on_processes(
        self, probe: Probe, tasks: dict[int, Task], check_time: Callable[[], None] | None
    ) -> None:
        if self._processes is None:
            from .processes import Processes

            self._processes = Processes(self._count)
        needed = self._sent | {_key(call): call for call in probe.each_call()}
        if len(needed) > len(self._sent):
            # All in one pickle, so that functions which share a model still share it there.
            self._processes.share(_dumps(needed, list(needed.values())))
            self._sent = needed
        keys = [[_key(call) for call in calls] for calls in probe.calls]
        guards = [(_key(call), lower, upper) for call, lower, upper in probe.guards]
        job = partial(_probe_by_keys, probe.x, keys, guards, probe.record)
        self._processes.run(job, tasks, self.finished, check_time)

    def __enter__(self) -> None:
        pass

    def __exit__(self, *error: object) -> None:
        if self._processes is not None:
            self._processes.close()
