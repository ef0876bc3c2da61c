"""Measure what the referee does not: importing, limited memory, workers and warm starts.

python -m benchmarks.usage.features
"""

import re
import subprocess
import sys
import time
import tracemalloc

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize

from scipy_glad_polak import Status, glad_polak

from ..common.command import parser_for, save
from ..common.table import print_table
from ..small.cutest import Problem


def import_share():
    command = [sys.executable, "-X", "importtime", "-c", "import scipy.optimize, scipy_glad_polak"]
    report = subprocess.run(command, capture_output=True, text=True).stderr
    ours, theirs = (
        int(re.search(rf"(\d+) \| {name}$", report, re.MULTILINE)[1])
        for name in ("scipy_glad_polak", r"scipy\.optimize")
    )
    return ours / theirs


def without_hessians(n):
    """Bounded variables and two dense constraints, with gradients only."""
    index = np.arange(n)
    stiffness, target = 10 ** (1 + np.cos(index)), 0.4 + 0.8 * np.sin(index / 37)

    def fun(x):
        coupling = -np.diff(np.diff(x), prepend=0, append=0)
        value = stiffness @ (x - target) ** 2 / 2 + 2.5 * x @ coupling + np.exp(x).sum()
        return value, stiffness * (x - target) + 5 * coupling + np.exp(x)

    constraints = [
        LinearConstraint(np.ones((1, n)), 0.3 * n, 0.3 * n),
        NonlinearConstraint(lambda x: x @ x, -np.inf, 0.18 * n, jac=lambda x: 2 * x),
    ]
    tracemalloc.start()
    start = time.perf_counter()
    result = minimize(
        fun, np.full(n, 0.5), (), glad_polak, True, bounds=Bounds(0, 1), constraints=constraints
    )
    seconds, peak = time.perf_counter() - start, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {
        "solved": int(result.success),
        "nit": result.nit,
        "seconds": seconds,
        "peak_mb": peak / 1e6,
    }


def costly(x):
    time.sleep(0.02)
    return np.sum(np.cosh(x - np.linspace(0, 1, len(x))))


def seconds_with(workers):
    ball, start = NonlinearConstraint(lambda x: x @ x, 0, 4), time.perf_counter()
    minimize(costly, np.ones(20), method=glad_polak, constraints=ball, options={"workers": workers})
    return time.perf_counter() - start


def sweep(name):
    """Iterations, warm and from the previous x alone, as the objective is tilted step by step."""
    p = Problem(name)
    rows = [LinearConstraint(p.A, p.al, p.au)] if len(p.A) else []
    rows.append(NonlinearConstraint(p.c, p.cl, p.cu, p.c_jac))

    def solve(x0, tilt, earlier=None):
        def fun(x):
            return p.f(x) + tilt @ x, p.f_jac(x) + tilt

        limits = {"bounds": Bounds(p.xl, p.xu), "constraints": rows}
        return minimize(fun, x0, (), glad_polak, True, options={"warm_start": earlier}, **limits)

    previous, counts = solve(p.x0, np.zeros(p.n)), np.zeros(2)
    tilt = 0.005 * abs(previous.jac).max() * np.cos(np.arange(p.n))
    for k in range(1, 11):
        cold = solve(previous.x, k * tilt)
        if cold.status is Status.UNBOUNDED:  # as HS117 is from the fourth tilt on
            break
        previous = solve(previous.x, k * tilt, previous)
        counts += previous.nit, cold.nit
    return counts


def main():
    args = parser_for(__doc__, without=["solvers", "--only", "--misses", "--workers"]).parse_args()
    warm, cold = sum(map(sweep, ("HS43", "HS71", "HS77", "HS100", "HS113", "HS117")))
    lines = {f"no Hessians, {n} variables": without_hessians(n) for n in (2000, 20_000)}
    lines["import, over scipy.optimize's"] = {"time": np.median([import_share() for _ in range(7)])}
    lines["two workers, over one"] = {"time": seconds_with(2) / seconds_with(1)}
    lines["warm, over cold"] = {"nit": warm / cold}
    print_table(lines)
    save(args.json, [], lines)


if __name__ == "__main__":
    main()
