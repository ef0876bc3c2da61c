"""Dense, convex and well scaled problems of 30 to 300 variables, with gradients.

    python -m benchmarks.usage.medium glad_polak SLSQP --sizes 30 100 300

This is SLSQP's home ground. It gets ftol=1e-10, so that both reach about the same f. `calls` counts
the points at which f or its gradient was asked for, and `ms` is the CPU time of the whole call, as
the least of three. A solve is wrong if it failed, or ended above the lowest f by 1e-7 of
max(1, |f|). Ratios are to the last solver, on the problems where its own f is that low.
"""

import time

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logsumexp, softmax

from ..common.command import chosen, parser_for, save
from ..common.judge import geometric_mean
from ..common.solvers import method_named
from ..common.table import print_table
from .loops import row


def portfolio(n, rng):
    risk = n * np.cov((rng.normal(size=(3 * n, n)) + rng.normal(size=(3 * n, 1)) / n**0.5).T)
    gain = np.linspace(0, 1, n)
    rows = [
        row("eq", lambda w: w.sum() - 1, np.ones_like),
        row("ineq", lambda w: gain @ w - 0.6, lambda w: gain),
    ]
    return (
        (lambda w: w @ risk @ w),
        (lambda w: 2 * risk @ w),
        np.full(n, 1 / n),
        [(0, 5 / n)] * n,
        rows,
    )


def logistic_in_a_ball(n, rng):
    data = rng.normal(size=(4 * n, n)) / n**0.5
    data *= np.sign(data @ rng.normal(size=n) + 0.5 * rng.normal(size=4 * n))[:, None]
    ball = row("ineq", lambda w: n - w @ w, lambda w: -2 * w)
    return (
        (lambda w: np.logaddexp(0, -data @ w).sum()),
        (lambda w: -expit(-data @ w) @ data),
        np.zeros(n),
        None,
        ball,
    )


def greatest_entropy(n, rng):
    moments = np.r_[np.ones((1, n)), rng.random((n // 5, n))]
    seen = moments @ rng.random(n)
    rows = row("eq", lambda p: moments @ p - seen, lambda p: moments)
    return (
        (lambda p: p @ np.log(p)),
        (lambda p: np.log(p) + 1),
        np.ones(n),
        [(1e-9, None)] * n,
        rows,
    )


def poisson_counts(n, rng):
    blur = rng.random((3 * n, n)) ** 8
    counts = rng.poisson(blur @ rng.gamma(1, 5, n) + 1)

    def loss(x):
        return np.sum((mean := blur @ x + 1) - counts * np.log(mean))

    return loss, (lambda x: (1 - counts / (blur @ x + 1)) @ blur), np.ones(n), [(0, None)] * n, ()


def rising_regression(n, rng):
    y, steps = np.linspace(0, 3, n) + rng.normal(size=n), np.diff(np.eye(n), axis=0)
    rows = row("ineq", np.diff, lambda x: steps)
    return (
        (lambda x: np.logaddexp(x - y, y - x).sum()),
        (lambda x: np.tanh(x - y)),
        np.zeros(n),
        None,
        rows,
    )


def inside_ellipsoids(n, rng):
    shapes, target = rng.uniform(0.3, 3, (5, n)), rng.normal(size=n)
    rows = row("ineq", lambda x: n / 4 - shapes @ x**2, lambda x: -2 * shapes * x)
    return (
        (lambda x: np.sum((x - target) ** 2)),
        (lambda x: 2 * (x - target)),
        np.zeros(n),
        None,
        rows,
    )


def soft_maximum(n, rng):
    planes, heights = rng.normal(size=(3 * n, n)), rng.normal(size=3 * n)
    total = row("eq", lambda x: x.sum() - 1, np.ones_like)

    def slopes(x):
        return softmax(planes @ x + heights) @ planes

    return (lambda x: logsumexp(planes @ x + heights)), slopes, np.zeros(n), [(-1, 1)] * n, total


def shared_links(n, rng):
    routes, weights = 1.0 * (rng.random((n // 3, n)) < 0.2), rng.uniform(1, 3, n)
    rows = row("ineq", lambda x: n / 5 - routes @ x, lambda x: -routes)
    return (
        (lambda x: -weights @ np.log1p(x)),
        (lambda x: -weights / (1 + x)),
        np.zeros(n),
        [(0, 10)] * n,
        rows,
    )


FAMILIES = (portfolio, logistic_in_a_ball, greatest_entropy, poisson_counts, rising_regression,
            inside_ellipsoids, soft_maximum, shared_links)  # fmt: skip


def run(solver, fun, jac, x0, bounds, constraints):
    method = method_named(solver)
    options, points, times = {"ftol": 1e-10, "maxiter": 500} if solver == "SLSQP" else {}, set(), []

    def counted(function):
        return lambda x: points.add(x.tobytes()) or function(x)

    while len(times) < 3 and sum(times) < 1:
        start = time.process_time()
        result = minimize(
            counted(fun),
            x0,
            (),
            method,
            counted(jac),
            bounds=bounds,
            constraints=constraints,
            options=options,
        )
        times.append(time.process_time() - start)
    return {
        "ms": 1e3 * min(times),
        "nit": result.nit,
        "calls": len(points),
        "f": float(result.fun),
        "success": bool(result.success),
    }


def summarise(rows, solvers):
    summary, peer = {}, [row for row in rows if row["solver"] == solvers[-1]]
    for solver in solvers[:-1]:
        own = [row for row in rows if row["solver"] == solver]
        pairs = [(ours, theirs) for ours, theirs in zip(own, peer, strict=True) if theirs["is_low"]]
        line = summary[solver] = {"wrong": sum(not (r["success"] and r["is_low"]) for r in own)}
        for figure, key in (("calls", "calls"), ("time", "ms")):
            ratios = [ours[key] / theirs[key] for ours, theirs in pairs]
            line |= {figure: geometric_mean(ratios), f"worst_{figure}": max(ratios)}
    return summary


def main():
    parser = parser_for(__doc__, without=["--misses", "--workers"])
    parser.add_argument("--sizes", type=int, nargs="+", default=[30, 100, 300])
    parser.add_argument("--seed", type=int, default=0)
    args, families, rows, lines = parser.parse_args(), {f.__name__: f for f in FAMILIES}, [], {}
    for name in chosen(families, args.only):
        for n in args.sizes:
            problem = families[name](n, np.random.default_rng([n, args.seed]))
            ends = {solver: run(solver, *problem) for solver in args.solvers}
            lowest = min(end["f"] for end in ends.values())
            for solver, end in ends.items():
                is_low = end["f"] <= lowest + 1e-7 * max(1, abs(lowest))
                rows.append({"name": name, "n": n, "solver": solver, "is_low": is_low} | end)
                lines[f"{name} {n} {solver}"] = end
    print_table(lines)
    print_table(summary := summarise(rows, args.solvers), f"over {args.solvers[-1]}")
    save(args.json, rows, summary)


if __name__ == "__main__":
    main()
