"""What happens as each iteration ends: the callback, the printed line and the history."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._arrays import Vector
from .._derivatives.hessian_model import HessianModel
from .._method import warm_start
from .._method.iterate import Iterate
from .._method.oracle import Oracle
from .._status import Status, Stop
from .fields import describe
from .messages import summary

Listener = Callable[[Vector, Callable[[], OptimizeResult], Iterate], object]
FIGURES = ("fun", "constr_violation", "optimality", "penalty", "step")
COUNTS = ("nfev", "npoints")
COLUMNS = [("nit", int), *((name, float) for name in FIGURES), *((name, int) for name in COUNTS)]
HEADER = " iter                f  violation optimality    penalty       step  points"
_START_OF_LINE = "{nit:>5} {fun:16.8e} {constr_violation:10.2e} {optimality:10.2e} {penalty:10.2e}"
LINE = _START_OF_LINE + " {step:10.2e} {npoints:7d}"
LAST_LINE = _START_OF_LINE + " {npoints:18d}"


class Monitor:
    def __init__(self, oracle: Oracle, callback: Listener | None) -> None:
        self._oracle, self._callback, options = oracle, callback, oracle.options
        self._prints_lines = options.verbosity >= 2
        self._keeps_figures = self._prints_lines or bool(options.history)
        self.is_wanted = callback is not None or self._keeps_figures
        self._records: list[tuple[Any, ...]] = []  # the start's, and then each iteration's
        self._last_x = oracle.problem.full_x0
        self._iterates: list[Vector] = []
        self.model: HessianModel | None = None  # set when the method begins
        self._handed_out: tuple[OptimizeResult, Iterate] | None = None  # to the callback, lately

    def report(self, nit: int, iterate: Iterate) -> None:
        problem = self._oracle.problem
        if self._keeps_figures:
            so_far = self._so_far(nit, iterate)
            so_far["step"], self._last_x = abs(so_far.x - self._last_x).max(), so_far.x
            self._records.append(tuple(so_far[name] for name, _ in COLUMNS))
            if nit and self._oracle.options.history:
                self._iterates.append(so_far.x)
            if self._prints_lines:
                if not nit:
                    print(HEADER)
                print(LINE.format_map(so_far), flush=True)
        if self._callback is not None and nit:
            x = problem.expand(iterate.sample.x).copy()
            try:
                answer = problem.as_user(
                    self._callback, x, lambda: self._resumable(nit, iterate), iterate
                )
            except StopIteration:
                raise Stop(Status.CALLBACK) from None
            if isinstance(answer, (bool, int, np.bool_, np.integer)) and answer:
                raise Stop(Status.CALLBACK, " or returned true")

    def with_history(self, result: OptimizeResult) -> OptimizeResult:
        if self._oracle.options.history:
            result["history"] = np.array(self._records[1:], COLUMNS)
            result["history_x"] = np.array(self._iterates).reshape(-1, len(result.x))
            vars(result)["_start"] = np.array(self._records[:1], COLUMNS)
        return result

    def close(self, result: OptimizeResult) -> None:
        if self._prints_lines and self._records:  # with the final multipliers, as in the summary
            print(LAST_LINE.format_map({**result, "nit": "end"}))
        if self._oracle.options.verbosity >= 1:
            print(summary(result))

    def _resumable(self, nit: int, iterate: Iterate) -> OptimizeResult:
        """The result for a callback, which may keep it as a `warm_start`."""
        result = self._so_far(nit, iterate)
        self._add_memory(result, iterate)
        # The model learns from a step only after the callback, so the last result gets it now.
        if self._handed_out is not None:
            self._add_memory(*self._handed_out)
        self._handed_out = result, iterate
        return result

    def _add_memory(self, result: OptimizeResult, iterate: Iterate) -> None:
        if self.model is not None:
            with np.errstate(all="ignore"):
                memory = warm_start.remember(self._oracle, self.model, iterate)
            vars(result)[warm_start.ATTRIBUTE] = memory

    def _so_far(self, nit: int, iterate: Iterate) -> OptimizeResult:
        """The result at an iterate. Its QP is yet to be solved, so the multipliers are (7)'s."""
        oracle, last = self._oracle, iterate.multipliers
        with np.errstate(all="ignore"):
            fitted = oracle.penalty_at(iterate).multipliers
            is_active = (fitted * last > 0) | ~oracle.limits.is_inequality
            y = iterate.frame.user_multipliers(np.where(is_active, fitted, 0.0))
            return describe(oracle.jacobians, iterate.sample, y, iterate.c, nit)
