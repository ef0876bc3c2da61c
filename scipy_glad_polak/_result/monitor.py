"""What happens as each iteration ends: the callback, the printed line and the history."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._arguments.callback import Callback
from .._method.iterate import Iterate
from .._method.oracle import Oracle
from .._status import Status, Stop
from .fields import describe

FIGURES = ("fun", "constr_violation", "optimality", "penalty", "step")
HEADER = f"{'iter':>5} {'f':>16} {'violation':>10} {'optimality':>10} {'penalty':>10} {'step':>10}"
LAST_LINE = "{:>5} {:16.8e} {:10.2e} {:10.2e} {:10.2e}"
LINE = "{:5d} {:16.8e} {:10.2e} {:10.2e} {:10.2e} {:10.2e}"


class Monitor:
    def __init__(self, oracle: Oracle, callback: Callback | None) -> None:
        self._oracle, self._callback, options = oracle, callback, oracle.options
        self._prints_lines = options.verbosity >= 2
        self._keeps_figures = self._prints_lines or bool(options.history)
        self.is_wanted = callback is not None or self._keeps_figures
        self._records: list[tuple[Any, ...]] = []  # the start's, and then each iteration's
        self._last_x = oracle.problem.full_x0

    def report(self, nit: int, iterate: Iterate) -> None:
        problem = self._oracle.problem
        if self._keeps_figures:
            so_far = self._so_far(nit, iterate)
            step, self._last_x = abs(so_far.x - self._last_x).max(), so_far.x
            self._records.append((nit, *(so_far[name] for name in FIGURES[:-1]), step))
        if self._prints_lines:
            if not nit:
                print(HEADER)
            print(LINE.format(*self._records[-1]), flush=True)
        if self._callback is not None and nit:
            x = problem.expand(iterate.sample.x).copy()
            try:
                answer = problem.as_user(self._callback, x, lambda: self._so_far(nit, iterate))
            except StopIteration:
                raise Stop(Status.CALLBACK) from None
            if isinstance(answer, (bool, int, np.bool_, np.integer)) and answer:
                raise Stop(Status.CALLBACK, " or returned true")

    def close(self, result: OptimizeResult) -> None:
        options = self._oracle.options
        if options.history:
            columns = [("nit", int), *((name, float) for name in FIGURES)]
            result["history"] = np.array(self._records[1:], columns)
            vars(result)["_start"] = np.array(self._records[:1], columns)
        if self._prints_lines and self._records:  # with the final multipliers, as in the summary
            print(LAST_LINE.format("end", *(result[name] for name in FIGURES[:-1])))
        if options.verbosity >= 1:
            print(
                f"{result.message} (status {result.status:d})\n"
                f"    f            {result.fun:.10g}\n"
                f"    violation    {result.constr_violation:.2e}\n"
                f"    optimality   {result.optimality:.2e}\n"
                f"    penalty      {result.penalty:g}\n"
                f"    iterations   {result.nit}\n"
                f"    evaluations  {result.nfev} of f, {result.njev} of its gradient"
            )

    def _so_far(self, nit: int, iterate: Iterate) -> OptimizeResult:
        """The result at an iterate. Its QP is yet to be solved, so the multipliers are (7)'s."""
        oracle, least = self._oracle, self._oracle.rows.least_multiplier
        with np.errstate(all="ignore"):
            fitted = np.maximum(oracle.penalty(iterate).multipliers, least)
            y = iterate.point.scaling.user_multipliers(fitted * (iterate.multipliers > least))
            return describe(oracle.jacobians, iterate.sample, y, iterate.c, nit)
