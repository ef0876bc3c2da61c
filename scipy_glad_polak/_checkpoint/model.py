"""The user's own functions, called by the keys of a checkpoint."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._arguments.functions import as_values
from .._arguments.matrices import real_matrix
from .._arguments.variables import real_array
from .._problem.problem import Problem
from .batches import encode_answer
from .encoding import OPERATOR, encode
from .store import Key


class Model:
    """Keeps the functions as they were before the checkpoint took their places."""

    def __init__(self, problem: Problem) -> None:
        self._functions = [function for function, _ in problem.blocks]
        self._callables: list[dict[str, Any]] = [
            {"fun": f.fun, "jac": f.jac, "hess": f.hess} for f in self._functions
        ]
        self._hessp = problem.objective.hessp
        if self._hessp is not None:
            self._callables[0]["hess"] = None
        self._operators: dict[int, tuple[Key, LinearOperator]] = {}  # each function's latest

    def fun(self, number: int) -> Any:
        return self._callables[number]["fun"]

    def can_call(self, key: Key) -> bool:
        """The user may have dropped a derivative since it was recorded."""
        return key.part == "difference" or bool(
            key.part in ("fun", "jac", "hess") and self._callables[int(key.functions)][key.part]
        )

    def call(self, key: Key) -> bytes:
        """What the call returns, encoded."""
        if key.part == "difference":
            numbers = map(int, key.functions.split())
            return encode_answer([self._values(number, key.point) for number in numbers])
        number = int(key.functions)
        if key.part == "fun":
            return encode(np.atleast_1d(self._values(number, key.point)))
        if key.part == "product":
            return encode(self._product(number, key))
        function, x = self._functions[number], _vector(key.point)
        arguments = (_vector(key.argument),) if key.argument else function.args
        returned = self._callables[number][key.part](x, *arguments)
        if key.part == "hess" and isinstance(returned, LinearOperator):
            self._operators[number] = key, function.as_hessian(returned, len(x))
            return OPERATOR
        return encode(real_matrix(returned, f"The value of {function.name(key.part)}"))

    def _values(self, number: int, point: bytes) -> Any:
        function = self._functions[number]
        returned = self.fun(number)(_vector(point), *function.args)
        return as_values(returned, function.fun_name, function.size)

    def _product(self, number: int, key: Key) -> Any:
        """The key's argument is the weights, if it is a constraint's, and then the vector."""
        function, split = self._functions[number], len(key.argument) - len(key.point)
        weights, p = key.argument[:split], _vector(key.argument[split:])
        if not number and self._hessp is not None:
            returned = self._hessp(_vector(key.point), p, *function.args)
            return real_array(returned, "The value of `hessp`")
        hessian = key._replace(part="hess", argument=weights)
        if number not in self._operators or self._operators[number][0] != hessian:
            self.call(hessian)
        return real_array(
            self._operators[number][1].matvec(p), f"The value of {function.hess_name}"
        )


def _vector(blob: bytes) -> Any:
    return np.frombuffer(blob).copy()
