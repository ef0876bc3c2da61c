"""Pose the user's problem from some start, under the options `autodiff` and `checkpoint`."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from typing import Protocol, TypeVar

import numpy as np
from scipy.optimize import OptimizeResult

from ._arguments.options import Options
from ._arrays import Vector
from ._checkpoint.solves import solve_with_checkpoint
from ._problem.problem import Problem

Answer = TypeVar("Answer")


class Given(Protocol):
    """The arguments that are the same for every start: those of `minimize`, or of a fit."""

    def prepared(self, library: str | None, x0: Vector) -> AbstractContextManager[Given]:
        """For one solve, with any missing derivatives from that library."""

    def posed(self, options: Options, safe_x0: Vector | None, x0: Vector) -> Problem: ...

    def interrupted_at_start(
        self, options: Options, problem: Problem, error: BaseException
    ) -> OptimizeResult: ...

    def call_fun(self, x: Vector) -> None:
        """So that a model with state ends at x."""


def on_problem(
    given: Given,
    first: Vector | None,
    run: Callable[[Problem, Options], Answer],
    x0: Vector,
    options: Options,
    purpose: str = "",
) -> Answer:
    """`run` on the problem that starts at `x0`. At `first`, every function may be called.

    A checkpoint keeps apart the records of runs from one start that differ in `purpose`.
    """
    safe_x0 = None if first is None or np.array_equal(first, x0) else first
    with given.prepared(options.autodiff, x0 if first is None else first) as prepared:
        pose = partial(prepared.posed, options, safe_x0)
        if options.checkpoint is None:
            return run(pose(x0), options)
        at_start = partial(prepared.interrupted_at_start, options)
        return solve_with_checkpoint(
            pose, lambda problem: run(problem, options), at_start, x0, options, purpose
        )
