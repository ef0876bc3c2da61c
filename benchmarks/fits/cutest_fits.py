"""CUTEst's data fits and systems of equations, as residuals for `least_squares`.

    python -m benchmarks.fits.cutest_fits glad_polak trf --given values --misses

The problems are those of S2MPJ that have equalities, perhaps bounds, and no objective; many of
them fit measured data. A verdict rests on x alone. From x, a polish by SciPy's `trf` with exact
derivatives and tolerances of 1e-15 may move each parameter by a tenth of its size:
  solved  the polish gains under 1e-6 of the cost, or the cost is under 1e-14 of the start's
  false   success was claimed, yet the polish gains over 1% of a cost above 1e-10 of the start's
  best    solved, at a cost within 1e-4 of the lowest that any solver in the run found
`calls` counts every call of the residuals, and `own_ms` is CPU time outside them and their
Jacobian. Both are geometric means over the problems that all the solvers solved. `most` is the most
calls in any one fit, and `unsaid` counts those solved without claiming it.
"""

import multiprocessing
import time
import warnings
from operator import itemgetter
from pathlib import Path

import numpy as np
import scipy.optimize

import scipy_glad_polak

from ..common.clock import OutOfTime, cpu_limit
from ..common.command import chosen, parser_for, save
from ..common.judge import summarise
from ..common.table import print_table
from ..small.cutest import Problem

PROBLEMS = Path(__file__).with_suffix(".txt")
SECONDS = 15
SOLVERS = {"glad_polak": scipy_glad_polak.least_squares, "trf": scipy.optimize.least_squares}


def residuals_of(p):
    return (lambda x: np.r_[p.A @ x - p.al, p.c(x) - p.cl]), (
        lambda x: np.vstack([p.A, p.c_jac(x)])
    )


def polished(p, x):
    fun, jac = residuals_of(p)
    reach = 0.1 * abs(x) + 1e-8
    box = np.maximum(p.xl, x - reach), np.minimum(p.xu, x + reach)
    tight = {"ftol": 1e-15, "xtol": 1e-15, "gtol": None, "x_scale": "jac", "max_nfev": 60}
    return scipy.optimize.least_squares(fun, x, jac, box, **tight).cost


def run(solver, name, given):
    warnings.simplefilter("ignore")
    p = Problem(name)
    fun, jac = residuals_of(p)
    row = {"solver": solver, "name": name, "n": p.n, "calls": 0, "own_ms": 0.0, "cost": np.inf}
    row |= {"success": False, "solved": False, "false": False}

    def metered(function, cost):
        def call(x):
            row["calls"] += cost
            start = time.thread_time()
            value = function(x)
            row["own_ms"] -= 1e3 * (time.thread_time() - start)
            return value

        return call

    start = time.thread_time()
    try:
        given = metered(jac, 0) if given == "gradients" else "2-point"
        with cpu_limit(SECONDS):
            result = SOLVERS[solver](metered(fun, 1), p.x0, given, (p.xl, p.xu))
    except (Exception, OutOfTime) as error:
        return row | {"status": repr(error)[:60]}
    finally:
        row["own_ms"] += 1e3 * (time.thread_time() - start)
    first, cost = (fun(x) @ fun(x) / 2 for x in (p.x0, result.x))
    gain = cost - polished(p, result.x)
    row |= {"cost": cost, "first": first, "gain": gain, "success": bool(result.success)}
    row["solved"] = bool(gain <= 1e-6 * cost or cost <= 1e-14 * first)
    row["false"] = bool(result.success and gain > 0.01 * cost and cost > 1e-10 * first)
    return row | {"status": f"{result.status} {result.message}"[:60]}


def main():
    parser = parser_for(__doc__, without=["solvers"])
    parser.add_argument("solvers", nargs="+", choices=SOLVERS)
    parser.add_argument("--given", choices=["gradients", "values"], default="gradients")
    parser.add_argument("--problems", type=Path, default=PROBLEMS)
    args = parser.parse_args()
    names = chosen(args.problems.read_text().split(), args.only)
    with multiprocessing.Pool(args.workers) as pool:
        rows = pool.starmap(run, [(s, n, args.given) for n in names for s in args.solvers], 1)
    line = "{name:12} cost={cost:<10.3g} lowest={0:<10.3g} calls={calls:<7}{1}{status}"
    for row in rows:
        lowest = min(other["cost"] for other in rows if other["name"] == row["name"])
        is_lowest = row["solved"] and row["cost"] <= lowest * (1 + 1e-4) + 1e-14 * row["first"]
        row |= {"best": bool(is_lowest), "unsaid": row["solved"] and not row["success"]}
        if args.misses and row["solver"] == args.solvers[0] and not (is_lowest and row["success"]):
            print(line.format(lowest, "FALSE " * row["false"], **row))
    costs = {key: itemgetter(key) for key in ("calls", "own_ms")}
    summary = summarise(rows, ("solved", "best", "false", "unsaid"), costs)
    for solver, figures in summary.items():
        figures["most"] = max(row["calls"] for row in rows if row["solver"] == solver)
    print_table(summary)
    save(args.json, rows, summary)


if __name__ == "__main__":
    main()
