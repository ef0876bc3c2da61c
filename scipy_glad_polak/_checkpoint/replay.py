"""Stand between the solver and the user's functions: answer from the file, or call and record."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._arrays import Vector
from .._problem.batch import Call, Probe, Task
from .._problem.problem import Problem
from .batches import TaskRecorder, decode_answer
from .choice import best_point, latest_iterate, point_off
from .encoding import OPERATOR, agree, decode, encode, is_within_scatter
from .model import Model
from .store import Key, Store

MOST_REPEATS = 4  # of one kind of call, to see its noise


class Diverged(Exception):
    """The records cannot be replayed, and a new solve must take over from `start`."""

    def __init__(self, start: Vector, model_has_changed: bool) -> None:
        super().__init__()
        self.start, self.model_has_changed = start, model_has_changed


class Replay:
    """Only calls that were recorded before this solve began are replayed."""

    def __init__(self, problem: Problem, store: Store, solve: int) -> None:
        self._problem, self._store, self._solve = problem, store, solve
        self._model, self._last_id = Model(problem), store.last_id(solve)
        self._best = best_point(problem, store, solve)
        self._has_passed_best = self._best is None or np.array_equal(self._best, problem.full_x0)
        self._is_replaying = self._last_id > 0  # until the first call that is not in the file
        self._is_calling = False
        # The calls at the latest point that were replayed, so that the model has not seen them.
        self._skipped: dict[Key, bytes] = {}
        # For each kind of call, pairs of its results at one point.
        self._repeats: dict[tuple[str, str], list[tuple[bytes, bytes]]] = {}
        self._numbers: dict[Any, int] = {}  # of the functions, by what stands in for `fun`

    def install(self) -> None:
        """Test the model against its records, and take the places of its functions."""
        problem = self._problem
        problem.as_user(self._test_model)
        for number, (function, _) in enumerate(problem.blocks):
            if function.matrix is None:
                function.fun = partial(self._returned, "fun", number)
                function.jac = function.jac and partial(self._returned, "jac", number)
                function.hess = function.hess and partial(self._hessian, number)
                self._numbers[function.fun] = number
        if problem.objective.hessp is not None:
            problem.objective.hessp = lambda x, p, *_: self._product(0, x.tobytes(), b"", p)
        problem.workers.recall = self._recall_batch
        problem.on_leaving = self._catch_up

    def _test_model(self) -> None:
        """Repeat the calls at three points at most. Those for the values at the start are done."""
        problem, store, solve = self._problem, self._store, self._solve
        start = problem.full_x0.tobytes()
        at_start = {
            Key(start, "fun", str(number)): encode(problem.first.values[block])
            for number, (function, block) in enumerate(problem.blocks)
            if function.matrix is None
        }
        self._test_at(start, at_start)
        if self._best is not None:
            for x in (point_off(problem, store, solve, self._best), self._best):
                if x is not None and x.tobytes() != start:
                    self._test_at(x.tobytes(), {})
                    self._skipped = dict(at_start)  # the model has left the start
        values = problem.first.values.copy()
        for key, value in at_start.items():
            values[problem.blocks[int(key.functions)][1]] = decode(store.record(solve, key, value))
        problem.start_with(values)
        if self._is_replaying:
            problem.restart_clock()

    def _test_at(self, point: bytes, known: dict[Key, bytes]) -> None:
        tested = set()  # one set of weights is enough for a Hessian
        for key, recorded in self._store.calls_at(self._solve, point):
            if self._model.can_call(key) and (key.part, key.functions) not in tested:
                tested.add((key.part, key.functions))
                self._compare(key, known.get(key) or self._call(key), recorded)

    def _compare(self, key: Key, value: bytes, recorded: bytes) -> None:
        """A noisy model differs from itself, so its records are as good as new values."""
        if agree(value, recorded):
            return
        repeats = self._repeats.setdefault((key.part, key.functions), [])
        while not is_within_scatter(value, recorded, repeats):
            if len(repeats) == MOST_REPEATS or (repeats and agree(*repeats[-1])):
                raise Diverged(self._where_to_go_on(), True)
            repeats.append((value, self._call(key)))

    def _where_to_go_on(self) -> Vector:
        """The best point may still be the start, as iterates become feasible only near the end."""
        latest = latest_iterate(self._problem, self._store, self._solve)
        return next(x for x in (latest, self._best, self._problem.full_x0) if x is not None)

    def _returned(self, part: str, number: int, x: Vector, *_: Any) -> Any:
        return decode(self._answer(Key(x.tobytes(), part, str(number))))

    def _hessian(self, number: int, x: Vector, *arguments: Any) -> Any:
        weights = arguments[0].tobytes() if number else b""
        value = self._answer(Key(x.tobytes(), "hess", str(number), weights))
        if value != OPERATOR:
            return decode(value)
        product = partial(self._product, number, x.tobytes(), weights)
        return LinearOperator((len(x), len(x)), product, dtype=float)

    def _product(self, number: int, point: bytes, weights: bytes, p: Vector) -> Any:
        argument = weights + np.asarray(p, float).tobytes()
        return decode(self._answer(Key(point, "product", str(number), argument)))

    def _answer(self, key: Key) -> bytes:
        if self._is_calling:  # with `jac=True`, a derivative may call `fun` for its side effect
            return self._model.call(key)
        if self._skipped and next(iter(self._skipped)).point != key.point:
            self._skipped = {}
        value = self._recorded(key)
        if value is None:
            self._require_best_passed()
            self._catch_up()
            self._is_replaying = False
            value = self._store.record(self._solve, key, self._call(key))
        elif key.part != "product":
            self._skipped[key] = value
        return value

    def _recorded(self, key: Key) -> bytes | None:
        value = self._store.value(self._solve, self._last_id, key) if self._last_id else None
        if value is not None and self._is_replaying:
            self._has_passed_best |= self._best is not None and key.point == self._best.tobytes()
            self._problem.restart_clock()
        return value

    def _require_best_passed(self) -> None:
        """If the replay ends before the best recorded point, the solver's path has changed."""
        if self._best is not None and not self._has_passed_best:
            raise Diverged(self._best, False)

    def _catch_up(self) -> None:
        """Make the calls that were skipped at this point, for a model that keeps state."""
        skipped, self._skipped = self._skipped, {}
        for key, recorded in skipped.items():
            self._compare(key, self._call(key), recorded)
        if skipped and self._is_replaying:
            self._problem.restart_clock()

    def _call(self, key: Key) -> bytes:
        self._is_calling = True
        try:
            return self._model.call(key)
        finally:
            self._is_calling = False

    def _recall_batch(self, probe: Probe, tasks: list[Task], answers: dict[int, Any]) -> Probe:
        """Fill in the recorded answers, and give a probe that records the others."""
        numbers = [" ".join(str(self._numbers[call[0]]) for call in own) for own in probe.calls]
        recorder = TaskRecorder(self._store.path, self._solve, probe.x, numbers)
        for index, task in enumerate(tasks):
            if (value := self._recorded(recorder.key(task))) is not None:
                answers[index] = decode_answer(value, [call[3] for call in probe.calls[task[0]]])
        if len(answers) < len(tasks):
            self._require_best_passed()
            self._is_replaying = False
        calls = [[self._direct(call) for call in own] for own in probe.calls]
        guards = [(self._direct(call), lower, upper) for call, lower, upper in probe.guards]
        return Probe(probe.x, calls, guards, recorder)

    def _direct(self, call: Call) -> Call:
        number = self._numbers.get(call[0])  # None for a linear constraint
        return call if number is None else (self._model.fun(number), *call[1:])
