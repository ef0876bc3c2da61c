"""Call some of the functions at many points near one x, and count what that costs."""

from __future__ import annotations

import copy
import math
from typing import Any

import numpy as np

from .._arguments.functions import Function
from .._arrays import Vector
from .._status import Stop
from .batch import Guard, Probe, Task, call_of
from .known import digest_of_batch
from .problem import Problem


class Calls:
    """A task names one of the `lists`, each of which picks some of the `functions` by index."""

    def __init__(self, problem: Problem, functions: list[Function]) -> None:
        self.problem, self.functions = problem, functions
        self.is_guarded = len(problem.kept) > 0 and functions[0] is problem.objective
        self._calls = [call_of(function) for function in functions]
        self._check_time = problem.check_time if problem.maxtime < math.inf else None
        self._guards = guards_of(problem) if self.is_guarded else []

    def run(self, x: Vector, lists: list[list[int]], tasks: list[Task]) -> list[list[Any]]:
        """Each task's values; NaN where a kept row forbids the call."""
        problem = self.problem
        if not tasks:
            return []
        if problem.known is None:
            return self._called(x, lists, tasks)
        names = [[self.functions[member].fun_name for member in members] for members in lists]
        batches, key = problem.known["batches"], digest_of_batch(problem.expand(x), names, tasks)
        if key not in batches:
            batches[key] = self._called(x, lists, tasks)
        return copy.deepcopy(batches[key])

    def _called(self, x: Vector, lists: list[list[int]], tasks: list[Task]) -> list[list[Any]]:
        problem = self.problem
        if self.functions[0] is problem.objective:
            problem.spend(sum([not lists[task[0]][0] for task in tasks]))
        calls = [[self._calls[member] for member in members] for members in lists]
        probe = Probe(problem.expand(x), calls, self._guards)
        try:
            answers = problem.as_user(problem.workers.run, probe, tasks, self._check_time)
        except Stop:  # the time is up, in the middle of the batch
            finished = problem.workers.finished
            self._count(lists, [tasks[k] for k in finished], list(finished.values()))
            raise
        self._count(lists, tasks, answers)
        return [answer or [math.nan] for answer in answers] if self.is_guarded else answers

    def _count(self, lists: list[list[int]], tasks: list[Task], answers: list[Any]) -> None:
        problem, counts = self.problem, [0] * len(lists)
        for task in tasks:
            counts[task[0]] += 1
        for count, members in zip(counts, lists, strict=True):
            for member in members:
                self.functions[member].nfev += count
        if self.is_guarded:  # the objective is then alone
            problem.objective.nfev -= answers.count(None)
            for function, _ in problem.guards:
                function.nfev += len(tasks)


def guards_of(problem: Problem) -> list[Guard]:
    kept = problem.kept
    limits = np.outer([-1.0, 1.0], np.full(problem.value_count, np.inf))
    limits[:, kept - problem.n + 1] = problem.limits.lower[kept], problem.limits.upper[kept]
    return [(call_of(f), limits[0, block], limits[1, block]) for f, block in problem.guards]
