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
import threading
import time
from collections.abc import Callable
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.connection import wait
from typing import Any

from .errors import Failure

POLL_SECONDS = 0.05  # between checks of the time; also how soon Windows notices Ctrl-C
EXIT_SECONDS = 2.0  # for an idle process to flush its output and exit, before it is killed
INTERRUPT = getattr(signal, "SIGUSR1", 0)  # Windows has no such signal
INTERRUPT_SECONDS = 1.0  # for a long task to hand over what it has
DIED = (
    "A process of `workers` ended abruptly. Either a function crashed it, or the script lacks "
    'the guard `if __name__ == "__main__":` around its call of `minimize`.'
)


class Processes:
    """At most `count` processes, or for -1 one for each core, started as they are needed.

    Fresh ones are never forked. Long tasks go out one at a time, and can be interrupted.
    """

    def __init__(self, count: int, is_fresh: bool = False, has_long_tasks: bool = False) -> None:
        self._count = _usable_cores() if count == -1 else count
        self._context: Any = multiprocessing.get_context("spawn") if is_fresh else multiprocessing
        self._has_long_tasks = has_long_tasks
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
        """Put `job(shared, tasks[i])` in `answers[i]`. Any exception ends all the processes.

        The long tasks that it cuts short leave a `Failure` as their answer, if they stop at once.
        """
        busy: dict[Any, list[int]] = {}  # the indices of the tasks that each is doing
        try:
            while len(self._processes) < min(self._count, len(tasks)):
                self._start_one()
            idle, indices, sent = list(self._processes), list(tasks), 0
            while sent < len(tasks) or busy:
                if check_time is not None:
                    check_time()
                while idle and sent < len(tasks):
                    # Shrinking chunks need few messages, and still end at about the same time.
                    size = 1 if self._has_long_tasks else (len(tasks) - sent) // (2 * self._count)
                    chunk = indices[sent : sent + max(size, 1)]
                    self._send(pipe := idle.pop(), job, [tasks[index] for index in chunk])
                    busy[pipe], sent = chunk, sent + len(chunk)
                for pipe in wait(list(busy), POLL_SECONDS):
                    chunk, reply = busy.pop(pipe), _receive(pipe)
                    if isinstance(reply, Failure):
                        raise reply.error
                    answers.update(zip(chunk, reply, strict=True))
                    idle.append(pipe)
        except BaseException:
            try:
                if self._has_long_tasks:
                    self._interrupt(busy, answers)
            finally:
                self._kill()
            raise

    def _interrupt(self, busy: dict[Any, list[int]], answers: dict[int, Any]) -> None:
        for process in map(self._processes.__getitem__, busy):
            if INTERRUPT and process.pid is not None and process.is_alive():
                os.kill(process.pid, INTERRUPT)
        deadline = time.monotonic() + (INTERRUPT_SECONDS if INTERRUPT else 0.0)
        for pipe, (index,) in busy.items():
            with contextlib.suppress(Exception):  # nothing here may hide the first error
                if pipe.poll(max(deadline - time.monotonic(), 0.0)):
                    reply = pipe.recv()
                    answers[index] = reply if isinstance(reply, Failure) else reply[0]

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
        ours, theirs = self._context.Pipe()
        process = self._context.Process(target=_serve, args=(theirs, self._has_long_tasks))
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


def _usable_cores() -> int:
    """A cluster's scheduler may grant a job only some of the machine's."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return getattr(os, "process_cpu_count", os.cpu_count)() or 1


def _receive(pipe: Any) -> list[Any] | Failure:
    try:
        return pipe.recv()
    except (EOFError, OSError):
        raise BrokenProcessPool(DIED) from None


def _serve(pipe: Any, has_long_tasks: bool) -> None:
    """The life of a process: do chunks of tasks until told to stop, or until the parent is gone."""
    # The parent answers Ctrl-C. Not SIG_IGN, which programs that a function runs would inherit.
    signal.signal(signal.SIGINT, lambda *_: None)
    if INTERRUPT and has_long_tasks:
        signal.signal(INTERRUPT, signal.default_int_handler)
    threading.Thread(target=_end_with_the_parent, daemon=True).start()
    shared = None
    with contextlib.suppress(EOFError, OSError, KeyboardInterrupt):
        while message := pipe.recv():
            payload, job, tasks = message
            try:
                shared = shared if payload is None else pickle.loads(payload)
                reply: Any = [job(shared, task) for task in tasks]
            except BaseException as error:
                reply = Failure(error)
            pipe.send(reply)


def _end_with_the_parent() -> None:
    """A parent that is killed cannot end its processes, and a task may run for days."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
