"""Send an exception to another process with its class, whatever its constructor takes."""

from __future__ import annotations

import pickle
import traceback
from collections.abc import Callable
from typing import Any

import cloudpickle


class Failure:
    """An exception that a task has raised. Within one process it stays the same object."""

    def __init__(self, error: BaseException) -> None:
        self.error = error

    def __reduce__(self) -> tuple[Any, ...]:
        return _arrived, (_packed(self.error), "".join(traceback.format_exception(self.error)))


class Raised(Exception):
    """Raised on the worker of a user's map, it arrives as the exception that it holds."""

    def __init__(self, error: BaseException) -> None:
        super().__init__()
        self.failure = Failure(error)

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (self.failure, "error")


def or_failure(job: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return job(*arguments)
    except BaseException as error:
        return Failure(error)


def survives_pickling(error: BaseException, dumps: Callable[[Any], bytes] = pickle.dumps) -> bool:
    """By default, an exception is opened by calling its class with its `args`."""
    try:
        opened = pickle.loads(dumps(error))
        return type(opened) is type(error) and repr(opened.args) == repr(error.args)
    except Exception:
        return False


class _InParts:
    """Opens as an exception, without a call of its constructor."""

    def __init__(self, error: BaseException) -> None:
        args = tuple(own if _can_travel(own) else repr(own) for own in error.args)
        state = {name: own for name, own in vars(error).items() if _can_travel(own)}
        self._parts = type(error), args, state

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_parts, self._parts


def _from_parts(kind: type[BaseException], args: tuple[Any, ...], state: Any) -> BaseException:
    error = kind.__new__(kind)
    BaseException.__init__(error, *args)
    vars(error).update(state)
    return error


def _can_travel(value: Any) -> bool:
    try:
        pickle.loads(cloudpickle.dumps(value))
    except Exception:
        return False
    return True


def _packed(error: BaseException) -> bytes:
    whole = error if survives_pickling(error, cloudpickle.dumps) else _InParts(error)
    return cloudpickle.dumps(whole) if _can_travel(whole) else b""


def _arrived(packed: bytes, trace: str) -> Failure:
    where = RuntimeError(f"A function failed in a process of `workers`:\n{trace}")
    try:
        error = pickle.loads(packed)
    except Exception:  # its class cannot be imported here
        return Failure(where)
    vars(BaseException)["__cause__"].__set__(error, where)  # a frozen class refuses `setattr`
    return Failure(error)
