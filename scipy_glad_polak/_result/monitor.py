"""What happens as each iteration ends: the callback, the printed line and the history."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._arguments.callback import Callback
from .._arguments.options import Options
from .._method.run import Run
from .._status import Status, Stop
from .fields import describe

FIGURES = ("fun", "constr_violation", "optimality", "penalty", "step")
HEADER = f"{'iter':>5} {'f':>16} {'violation':>10} {'optimality':>10} {'penalty':>10} {'step':>10}"
LINE = "{:5d} {:16.8e} {:10.2e} {:10.2e} {:10.2e} {:10.2e}"


class Monitor:
    def __init__(self, callback: Callback | None, options: Options) -> None:
        self.callback, self.options = callback, options
        self.prints_lines = options.verbosity >= 2
        self.is_wanted = callback is not None or self.prints_lines or bool(options.history)
        self.history: list[tuple[Any, ...]] = []
        self.last_x: Any = None

    def report(self, run: Run) -> None:
        x = run.problem.expand(run.sample.x).copy()
        if self.prints_lines or self.options.history:
            so_far = _so_far(run)
            step = abs(x - (run.problem.full_x0 if self.last_x is None else self.last_x)).max()
            self.last_x = so_far.x
            self.history.append((run.nit, *(so_far[name] for name in FIGURES[:-1]), step))
        if self.prints_lines:
            if run.nit == 1:
                print(HEADER)
            print(LINE.format(*self.history[-1]), flush=True)
        if self.callback is not None:
            try:
                answer = run.problem.as_user(self.callback, x, lambda: _so_far(run))
            except StopIteration:
                raise Stop(Status.CALLBACK) from None
            if isinstance(answer, (bool, int, np.bool_, np.integer)) and answer:
                raise Stop(Status.CALLBACK, " or returned true")

    def close(self, result: OptimizeResult) -> None:
        if self.options.history:
            columns = [("nit", int), *((name, float) for name in FIGURES)]
            result["history"] = np.array(self.history, columns)
        if self.options.verbosity >= 1:
            print(
                f"{result.message} (status {result.status:d})\n"
                f"    f            {result.fun:.10g}\n"
                f"    violation    {result.constr_violation:.2e}\n"
                f"    optimality   {result.optimality:.2e}\n"
                f"    penalty      {result.penalty:g}\n"
                f"    iterations   {result.nit}\n"
                f"    evaluations  {result.nfev} of f, {result.njev} of its gradient"
            )


def _so_far(run: Run) -> OptimizeResult:
    """The result at an iterate. Its QP is yet to be solved, so the multipliers come from (7)."""
    with np.errstate(all="ignore"):
        fitted = np.maximum(run.penalty().multipliers, run.rows.least_multiplier)
        return describe(run, fitted * (run.multipliers > run.rows.least_multiplier))
