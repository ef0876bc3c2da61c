"""A pool of processes that keep shared data, and that can be stopped at once.

The standard pools cannot do both: `ProcessPoolExecutor` waits for its running tasks, and
`multiprocessing.Pool` hangs if a process dies.
"""

from __future__ import annotations

import contextlib
import multiprocessing
import os
import pickle
import signal
import traceback
from collections.abc import Callable
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.connection import wait
from typing import Any

import cloudpickle

POLL_SECONDS = 0.05  # between checks of the time; also how soon Windows notices Ctrl-C
EXIT_SECONDS = 2.0  # for an idle process to flush its output and exit, before it is killed
DIED = (
    "A process of `workers` ended abruptly. Either a function crashed it, or the script lacks "
    'the guard `if __name__ == "__main__":` around its call of `minimize`.'
)


class Processes:
    """At most `count` processes, or one for each core, started as they are needed."""

    def __init__(self, count: int | None) -> None:
        self._count = count or os.cpu_count() or 1
        self._processes: dict[Any, multiprocessing.Process] = {}  # by our end of their pipes
        self._shared = b""
        self._have_shared: set[Any] = set()

    def share(self, payload: bytes) -> None:
        """Set the pickled first argument of every job. It travels once to each process."""
        self._shared, self._have_shared = payload, set()

    def run(
        self,
        job: Callable[[Any, Any], Any],
        tasks: dict[int, Any],
        answers: dict[int, Any],
        check_time: Callable[[], None] | None,
    ) -> None:
        """Put `job(shared, tasks[i])` in `answers[i]`. Any exception ends all the processes."""
        try:
            while len(self._processes) < min(self._count, len(tasks)):
                self._start_one()
            idle, indices, sent = list(self._processes), list(tasks), 0
            busy: dict[Any, list[int]] = {}  # the indices of the tasks that each is doing
            while sent < len(tasks) or busy:
                if check_time is not None:
                    check_time()
                while idle and sent < len(tasks):
                    # Shrinking chunks need few messages, and still end at about the same time.
                    size = max(1, (len(tasks) - sent) // (2 * self._count))
                    chunk, sent = indices[sent : sent + size], sent + size
                    self._send(pipe := idle.pop(), job, [tasks[index] for index in chunk])
                    busy[pipe] = chunk
                for pipe in wait(list(busy), POLL_SECONDS):
                    answers.update(zip(busy.pop(pipe), _receive(pipe), strict=True))
                    idle.append(pipe)
        except BaseException:
            self._kill()
            raise

    def close(self) -> None:
        try:
            for pipe in self._processes:
                with contextlib.suppress(OSError):  # it has died since its last task
                    pipe.send(None)
            for process in self._processes.values():
                process.join(EXIT_SECONDS)
        finally:
            self._kill()

    def _start_one(self) -> None:
        ours, theirs = multiprocessing.Pipe()
        process = multiprocessing.Process(target=_serve, args=(theirs,))
        process.start()
        self._processes[ours] = process
        theirs.close()

    def _send(self, pipe: Any, job: Callable[[Any, Any], Any], tasks: list[Any]) -> None:
        try:
            pipe.send((None if pipe in self._have_shared else self._shared, job, tasks))
        except OSError:
            raise BrokenProcessPool(DIED) from None
        self._have_shared.add(pipe)

    def _kill(self) -> None:
        for process in self._processes.values():
            process.kill()
        for pipe, process in self._processes.items():
            process.join()
            pipe.close()
        self._processes, self._have_shared = {}, set()


def _receive(pipe: Any) -> list[Any]:
    try:
        answers, failure = pipe.recv()
    except (EOFError, OSError):
        raise BrokenProcessPool(DIED) from None
    if failure is None:
        return answers
    pickled, trace = failure
    where = RuntimeError(f"A function failed in a process of `workers`:\n{trace}")
    try:
        error = pickle.loads(pickled)
    except Exception:  # not every exception survives pickling
        raise where from None
    raise error from where


def _serve(pipe: Any) -> None:
    """The life of a process: do chunks of tasks until told to stop, or until the parent is gone."""
    # The parent answers Ctrl-C. Not SIG_IGN, which programs that a function runs would inherit.
    signal.signal(signal.SIGINT, lambda *_: None)
    parent, shared = multiprocessing.parent_process(), None
    assert parent is not None
    with contextlib.suppress(EOFError, OSError):
        while pipe in wait([pipe, parent.sentinel]) and (message := pipe.recv()):
            payload, job, tasks = message
            try:
                shared = shared if payload is None else pickle.loads(payload)
                reply: Any = [job(shared, task) for task in tasks], None
            except BaseException as error:
                reply = None, (_pickled(error), traceback.format_exc())
            pipe.send(reply)


def _pickled(error: BaseException) -> bytes:
    try:
        return cloudpickle.dumps(error)
    except Exception:
        return b""
