"""A costly model as its user sees it: one simulation behind every function."""

import numpy as np
from problems import HS71, MODES, solve
from scipy.optimize import NonlinearConstraint


class Crash(Exception):
    pass


class Simulator:
    """Remembers only its last point, and lists its runs. It crashes in run number `crash_at`."""

    def __init__(self, case=HS71, crash_at=None, on_run=None):
        self.case, self.crash_at, self.on_run = case, crash_at, on_run
        self.runs, self.calls = [], []

    def wrap(self, name, function):
        def call(x, *rest):
            if not (self.runs and np.array_equal(x, self.runs[-1])):
                self.runs.append(x.copy())
                if self.on_run:
                    self.on_run(x)
                if len(self.runs) == self.crash_at:
                    raise Crash("the mesh folded", len(self.runs))
            self.calls.append((name, x.copy()))
            return function(x, *rest)

        return call

    def arguments(self, mode):
        """The mode "mixed" has the gradient of f, and no Jacobian."""
        case, parts = self.case, ("fun", "jac", "hess")
        of_f, of_c = (2, 1) if mode == "mixed" else [3 - MODES.index(mode)] * 2
        given = {part: self.wrap(part, f) for part, f in zip(parts[:of_f], case.f, strict=False)}
        c = [self.wrap(f"c {part}", f) for part, f in zip(parts[:of_c], case.c, strict=False)]
        constraints = [*case.linear, NonlinearConstraint(c[0], *case.limits, *c[1:])]
        return given | {"x0": case.x0, "bounds": case.bounds, "constraints": constraints}

    def solve(self, mode="values", **options):
        return solve(options=options, **self.arguments(mode))


EVERY_MODE = (*MODES, "mixed")
