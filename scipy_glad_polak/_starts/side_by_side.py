"""Run whole solves on the option `workers`."""

from __future__ import annotations

import pickle
from collections.abc import Callable
from functools import partial
from typing import Any

from .._problem.batch import answers_of_map

Job = Callable[[Any], Any]


def side_by_side(
    job: Job, tasks: dict[int, Any], workers: Any, deliver: Callable[[int, Any], None]
) -> None:
    """Call `deliver(index, job(task))` for each task, as its answer arrives."""
    if callable(workers):
        for index, answer in answers_of_map(workers, _Travelling(job), tasks):
            deliver(index, answer)
        return
    from .._problem.processes import Processes

    arrived: dict[int, Any] = {}

    def deliver_arrived() -> None:
        while arrived:
            deliver(first := next(iter(arrived)), arrived.pop(first))

    processes = Processes(None if workers == -1 else int(workers))
    try:
        processes.share(_dumps(job))
        processes.run(_call, tasks, arrived, deliver_arrived)
    finally:
        processes.close()
        deliver_arrived()


class _Travelling:
    """A job that any pool can send. Threads take it as it is, so it need not be picklable."""

    def __init__(self, job: Job) -> None:
        self._job = job

    def __call__(self, task: Any) -> Any:
        return self._job(task)

    def __reduce__(self) -> tuple[Any, ...]:
        # An error is raised by the task, as a pool may hang on one in the thread that feeds it.
        try:
            return partial, (_open_and_call, _dumps(self._job))
        except TypeError as error:
            return partial, (_refuse, str(error))


def _dumps(job: Job) -> bytes:
    import cloudpickle

    try:
        return cloudpickle.dumps(job)
    except Exception as error:
        raise TypeError(
            "With `starts`, `workers` must send the functions and their `args` to other processes, "
            f"but they cannot be pickled: {error}. Create such objects inside the function, or use "
            "threads: pass the `map` of a `ThreadPoolExecutor` as `workers`."
        ) from error


def _call(job: Job, task: Any) -> Any:
    return job(task)


def _open_and_call(payload: bytes, task: Any) -> Any:
    return pickle.loads(payload)(task)


def _refuse(message: str, task: Any) -> None:
    raise TypeError(message)
