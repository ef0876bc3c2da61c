"""Run solvers on CUTEst problems and judge the points that they return.

    python -m benchmarks.small.referee glad_polak SLSQP ipopt --given hessians --only '^HS'

A verdict rests on x alone, with the problem's exact derivatives:
  solved  feasible to 1e-6, and a KKT point to 1e-5 or within 1e-6 of the best known value
  best    solved, and within 1e-4 of the best known value
  false   success was claimed at a point infeasible by 1e-4, or one that is both
          1e-3 from KKT and 1e-3 above the best known value
  unsaid  solved, but success was not claimed
A row's violation is divided by max(1, its largest gradient entry), a KKT residual by
max(1, |grad f|) and a gap in f by max(1, |best|). `outside` counts the problems on which a
function was called outside the bounds; `own_ms` is time outside the problem's functions.
Any other `method=` callable can be named as module.function.
"""

import csv
import multiprocessing
import signal
import time
import warnings
from operator import itemgetter
from pathlib import Path

import numpy as np
from scipy.optimize import lsq_linear, nnls

from ..common.command import chosen, parser_for, save
from ..common.judge import judge_against, summarise
from ..common.solvers import Meter, prepare
from ..common.table import print_table
from .cutest import Problem

PROBLEMS = Path(__file__).with_name("problems.csv")
SECONDS_PER_PROBLEM = 30
COUNTS = ("solved", "best", "false", "unsaid", "crashed", "outside")
COSTS = {
    "nit": lambda row: max(row["nit"], 0.01),
    "fun_calls": lambda row: row["calls"].get("f", 0.01),
    "jac_calls": lambda row: row["calls"].get("f_jac", 0.01),
    "own_ms": itemgetter("own_ms"),
}


def residuals(p: Problem, x) -> tuple[float, float]:
    """The violation at x, and its KKT residual under the best multipliers for it."""
    jacobian = np.vstack([np.eye(p.n), p.A, p.c_jac(x)])
    size = np.maximum(1, np.nan_to_num(abs(jacobian), posinf=0).max(axis=1))
    values = np.r_[x, p.A @ x, p.c(x)]
    g = np.r_[(np.r_[p.xl, p.al, p.cl] - values) / size, (values - np.r_[p.xu, p.au, p.cu]) / size]
    rows = (np.vstack([-jacobian, jacobian]) / np.r_[size, size][:, None])[g != -np.inf]
    g, gradient = g[g != -np.inf], p.f_jac(x)
    system = np.vstack([rows.T, np.diag(np.minimum(g, 0))])
    violation = float(g.max(initial=0))
    if not (np.isfinite(system).all() and np.isfinite(gradient).all()):
        return violation, np.inf
    target = np.r_[-gradient, np.zeros(len(g))]
    try:
        _, residual = nnls(system, target, maxiter=100 * len(system))
    except (RuntimeError, np.linalg.LinAlgError):  # SciPy 1.12 to 1.14, on dependent columns
        residual = np.linalg.norm(lsq_linear(system, target, (0, np.inf), "bvls").fun)
    return violation, residual / max(1, np.linalg.norm(gradient))


def unsolved(solver: str, name: str, status: str) -> dict:
    row = {"solver": solver, "name": name, "status": status, "success": False, "nit": 0}
    row |= {"f": np.inf, "violation": np.inf, "kkt": np.inf, "own_ms": np.inf, "calls": {}}
    return row | {"crashed": False, "outside": False}


def run(solver: str, name: str, given: str, load=Problem, prepare=prepare) -> dict:
    warnings.simplefilter("ignore")
    solve, problem = prepare(solver), load(name)
    meter = Meter(problem)
    signal.alarm(SECONDS_PER_PROBLEM)  # kills the worker, even inside compiled code
    start = time.perf_counter()
    try:
        result = solve(meter, given)
    except Exception as error:
        return unsolved(solver, name, repr(error)[:80]) | {"crashed": True}
    finally:
        signal.alarm(0)
    row = unsolved(solver, name, str(result.status))
    row["own_ms"] = 1e3 * (time.perf_counter() - start - meter.seconds)
    row["violation"], row["kkt"] = residuals(problem, result.x)
    row |= {"f": problem.f(result.x), "success": bool(result.success)}
    row |= {"nit": int(result.get("nit", 0)), "penalty": float(result.get("penalty", np.nan))}
    return row | {"calls": dict(meter.calls), "outside": meter.outside > 0}


def run_all(args, best: dict, run_one=run) -> list[dict]:
    load = Problem
    if args.traced:
        from .cutest_traced import traced as load  # it needs CasADi
    names = chosen(best, args.only)
    jobs = [(solver, name, args.given, load) for name in names for solver in args.solvers]
    rows = []
    with multiprocessing.Pool(args.workers) as pool:
        for job, pending in [(job, pool.apply_async(run_one, job)) for job in jobs]:
            try:
                rows.append(pending.get(SECONDS_PER_PROBLEM + 5))
            except multiprocessing.TimeoutError:
                rows.append(unsolved(*job[:2], "out of time"))
    return rows


def best_values(path: Path = PROBLEMS) -> dict[str, float]:
    with path.open() as file:
        return {row["name"]: float(row["best"]) for row in csv.DictReader(file)}


def show(rows: list[dict], best: dict, args) -> None:
    for row in rows:
        if args.misses and row["solver"] == args.solvers[0] and not row["solved"]:
            print(
                "{name:10} f={f:<13.7g} best={0:<13.7g} violation={violation:.0e} kkt={kkt:.0e}"
                " nit={nit} status={status}".format(best[row["name"]], **row)
            )
    print_table(summary := summarise(rows, COUNTS, COSTS))
    save(args.json, rows, summary)


def parser(description: str, given: str):
    made = parser_for(description)
    made.add_argument("--given", choices=["hessians", "gradients", "values"], default=given)
    made.add_argument("--traced", action="store_true", help="evaluate with CasADi, for speed")
    made.add_argument("--problems", type=Path, default=PROBLEMS)
    return made


def main() -> None:
    args = parser(__doc__, "hessians").parse_args()
    best = best_values(args.problems)
    show([judge_against(row, best[row["name"]]) for row in run_all(args, best)], best, args)


if __name__ == "__main__":
    main()
