"""Run whole solves on the option `workers`."""

from __future__ import annotations

import pickle
import sys
import uuid
from collections.abc import Callable
from functools import partial
from typing import Any

from .._problem.batch import answers_of_map

Job = Callable[[Any], Any]
Deliver = Callable[[int, Any], None]


def side_by_side(
    job: Job,
    tasks: dict[int, Any],
    workers: Any,
    deliver: Deliver,
    cut_short: Callable[[BaseException], None] = lambda error: None,
) -> None:
    """Call `deliver(index, job(task))` for each task, as its answer arrives.

    If it raises, `cut_short` gets the exceptions with which other tasks have ended.
    """
    from .._problem.errors import Failure

    def take(index: int, answer: Any) -> None:
        if isinstance(answer, Failure):
            raise answer.error
        deliver(index, answer)

    arrived: dict[int, Any] = {}
    try:
        (_on_map if callable(workers) else _on_processes)(job, tasks, workers, take, arrived)
    finally:
        for index, answer in list(arrived.items()):
            if isinstance(answer, Failure):
                cut_short(answer.error)
            else:
                deliver(index, answer)


def _on_map(
    job: Job, tasks: dict[int, Any], spread: Any, take: Deliver, arrived: dict[int, Any]
) -> None:
    """`arrived` keeps the answers that are known, but that the map has not yet delivered."""
    numbered = {index: (index, task) for index, task in tasks.items()}

    def watched(travelling: Job, items: list[Any]) -> Any:
        answers = spread(travelling, items)
        if isinstance(answers, list):
            waiting.update(zip(tasks, answers, strict=False))
        return answers

    waiting: dict[int, Any] = {}
    try:
        for index, answer in answers_of_map(watched, _Travelling(job, waiting), numbered):
            waiting.pop(index, None)
            take(index, answer)
    finally:
        for index, answer in list(waiting.items()):
            if not hasattr(answer, "done"):
                arrived[index] = answer
            elif answer.done() and not answer.cancelled() and answer.exception() is None:
                arrived[index] = answer.result()


def _on_processes(
    job: Job, tasks: dict[int, Any], count: int, take: Deliver, arrived: dict[int, Any]
) -> None:
    from .._problem.processes import Processes

    def take_arrived() -> None:
        while arrived:
            take(first := next(iter(arrived)), arrived.pop(first))

    payload = _dumps(job)
    # JAX's threads deadlock in a forked process. A fresh one lacks its settings.
    jax = sys.modules.get("jax") if b"jax" in payload else None
    if jax is not None:
        payload = pickle.dumps(partial(_open_with_jax, jax.config.jax_enable_x64, payload))
    processes = Processes(int(count), is_fresh=jax is not None, has_long_tasks=True)
    try:
        processes.share(payload)
        processes.run(_call, tasks, arrived, take_arrived)
    finally:
        processes.close()


class _Travelling:
    """A job that any pool can send. Threads take it as it is, so it need not be picklable."""

    def __init__(self, job: Job, finished: dict[int, Any]) -> None:
        self._job, self._finished = job, finished
        self._mark = uuid.uuid4().bytes  # Dask would answer an equal job from its memory

    def __call__(self, numbered: tuple[int, Any]) -> Any:
        from .._problem.errors import or_failure

        answer = self._finished[numbered[0]] = or_failure(self._job, numbered[1])
        return answer

    def __reduce__(self) -> tuple[Any, ...]:
        # An error is raised by the task, as a pool may hang on one in the thread that feeds it.
        try:
            return partial, (_open_and_call, _dumps(self._job), self._mark)
        except TypeError as error:
            return partial, (_refuse, str(error))


def _dumps(job: Job) -> bytes:
    import cloudpickle

    try:
        return cloudpickle.dumps(job)
    except Exception as error:
        raise TypeError(
            "With `starts` or `intervals`, `workers` must send the functions and their `args` to "
            f"other processes, but they cannot be pickled: {error}. Create such objects inside the "
            "function, or use threads: pass the `map` of a `ThreadPoolExecutor` as `workers`."
        ) from error


def _call(job: Job, task: Any) -> Any:
    return job(task)


def _open_and_call(payload: bytes, mark: bytes, numbered: tuple[int, Any]) -> Any:
    return _Travelling(pickle.loads(payload), {})(numbered)


def _open_with_jax(has_doubles: bool, payload: bytes, task: Any) -> Any:
    import jax

    jax.config.update("jax_enable_x64", has_doubles)  # the process is our own
    return pickle.loads(payload)(task)


def _refuse(message: str, task: Any) -> None:
    raise TypeError(message)
