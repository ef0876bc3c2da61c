"""Run solvers on problems that others wrote, and judge each x as a local minimum.

A verdict rests on x alone. A row's violation is divided by max(1, its largest gradient entry), and
a gain in f by max(1, |f|). SLSQP and IPOPT seek a gain in a box of 1%
around x. It counts only at a point feasible to 1e-9, and only if a box of 0.1% has a gain too, so
that a neighbouring basin refutes nothing.

  solved      feasible to 1e-6, with no gain above 1e-6
  best        solved, and within 1e-4 of the lowest that any solver found
  false       success was claimed at a violation above 1e-4, or with a gain above 1e-4
  unsaid      solved, but success was not claimed
  infeasible  "infeasible" was claimed, perhaps rightly so locally, but a feasible point is known
  late        out of CPU time, or crashed
  f, c        calls of f and of the constraints: geometric means over what every solver solved
"""

import copy
import multiprocessing
import time
import warnings
from functools import partial

import numpy as np
from scipy.optimize import minimize

from ..common.clock import OutOfTime, cpu_limit
from ..common.command import save
from ..common.judge import BEST_GAP, Standard, judge, summarise
from ..common.solvers import Meter, prepare
from ..common.table import print_table

SAYS_INFEASIBLE = {"SLSQP": 4, "ipopt": 2, "pounce": 2, "glad_polak": 4}
COUNTS = ("solved", "best", "false", "unsaid", "infeasible", "late")
COSTS = {key: lambda row, key=key: row["calls"].get(key, 1) for key in ("f", "c")}


def lengths(p, x):
    return np.maximum(abs(x), np.clip(p.xu - p.xl, 1e-12, 1))


def row_sizes(p, x):
    return np.nan_to_num(abs(np.vstack([p.A, p.c_jac(x)])), posinf=0).max(axis=1, initial=1)


def violation(p, x) -> float:
    values = np.r_[p.A @ x, p.c(x)]
    excess = np.maximum(np.r_[p.al, p.cl] - values, values - np.r_[p.au, p.cu]) / row_sizes(p, x)
    worst = np.r_[excess, p.xl - x, x - p.xu, 0].max()
    return float(worst) if np.isfinite(worst + p.f(x)) else np.inf


def lowest_in_box(p, x, radius: float) -> tuple[float, np.ndarray]:
    """The largest gain found at a feasible point x + reach * u with |u| <= 1, and that point."""
    x = np.clip(x, p.xl, p.xu)
    reach, f, sizes = radius * lengths(p, x), float(p.f(x)), row_sizes(p, x)
    lower, upper = np.r_[p.al, p.cl], np.r_[p.au, p.cu]
    free, unit = lower < upper, radius * max(1, abs(f))
    box = np.c_[np.maximum(-1, (p.xl - x) / reach), np.minimum(1, (p.xu - x) / reach)]

    def at(u):
        return np.clip(x + reach * u, p.xl, p.xu)

    def side(kind, sign, limit, rows):
        weight = sign / (radius * sizes[rows])
        return {
            "type": kind,
            "fun": lambda u: weight * (np.r_[p.A @ at(u), p.c(at(u))] - limit)[rows],
            "jac": lambda u: weight[:, None] * np.vstack([p.A, p.c_jac(at(u))])[rows] * reach,
        }

    sides = [("eq", 1, lower, ~free), ("ineq", 1, lower, free & np.isfinite(lower))]
    sides.append(("ineq", -1, upper, free & np.isfinite(upper)))
    ends, nudge = [], np.random.default_rng(0).uniform(-0.5, 0.5, p.n)
    for start in (0 * nudge, nudge, -nudge):
        end = minimize(
            lambda u: (p.f(at(u)) - f) / unit, np.clip(start, *box.T), method="SLSQP", bounds=box,
            jac=lambda u: p.f_jac(at(u)) * reach / unit, options={"maxiter": 30, "ftol": 1e-10},
            constraints=[side(*s) for s in sides if s[3].any()],
        )  # fmt: skip
        ends.append(at(end.x))
    boxed = copy.copy(p)
    boxed.x0, boxed.xl, boxed.xu = x, at(-1), at(1)
    ends.append(prepare("ipopt")(boxed, "hessians").x)
    lowest = min([x, *(end for end in ends if violation(p, end) <= 1e-9)], key=p.f)
    return float(f - p.f(lowest)) / max(1, abs(f)), lowest


def measure(p, x) -> dict:
    """The violation, and as `gap` the gain at a feasible point nearby, which is the `witness`."""
    row = {"x": x.tolist(), "f": float(p.f(x)), "violation": violation(p, x), "gap": 0.0}
    if row["violation"] <= 1e-4:
        gain, witness = lowest_in_box(p, x, 1e-2)
        if gain > 1e-6 and lowest_in_box(p, x, 1e-3)[0] > 5e-4 * gain:
            row |= {"gap": gain, "witness": witness.tolist()}
    return row


def run(load, args, name: str) -> list[dict]:
    warnings.simplefilter("ignore")
    p, rows = load(name), []
    for solver in args.solvers:
        solve, meter, start = prepare(solver), Meter(p), time.process_time()
        row = {"name": name, "solver": solver, "f": np.inf, "violation": np.inf, "gap": 0.0}
        row |= {"success": False, "status": None, "n": p.n}
        try:
            try:
                with cpu_limit(args.seconds):
                    result = solve(meter, args.given)
            finally:
                row["seconds"] = time.process_time() - start
        except (OutOfTime, Exception) as error:
            row["message"] = repr(error)
        else:
            row |= {"success": bool(result.success), "status": int(result.status)}
            row |= {"message": str(result.get("message", ""))} | measure(p, np.array(result.x))
        rows.append(row | {"calls": dict(meter.calls)})
    lowest = min((row["f"] for row in rows if row["violation"] <= 1e-6), default=np.inf)
    return [with_verdicts(row, lowest) for row in rows]


def with_verdicts(row: dict, lowest: float) -> dict:
    row = judge(row, plausible=Standard(violation=1e-4, gap=1e-4))
    return row | {
        "lowest": lowest,
        "best": row["solved"] and row["f"] <= lowest + BEST_GAP * max(1, abs(lowest)),
        "infeasible": row["status"] == SAYS_INFEASIBLE.get(row["solver"], "") and lowest < np.inf,
        "late": row["status"] is None,
    }


def compare(load, names: list[str], args) -> None:
    with multiprocessing.Pool(args.workers) as pool:
        rows = [row for part in pool.imap(partial(run, load, args), names) for row in part]
    line = "{name:28} f={f:<13.7g} lowest={lowest:<13.7g} violation={violation:.0e} gain={gap:.0e}"
    for row in rows if args.misses else ():
        if row["solver"] == args.solvers[0] and not (row["solved"] and row["success"]):
            print(line.format(**row), f"status={row['status']}", "FALSE" * row["false"])
    summary = summarise(rows, COUNTS, COSTS)
    for solver, figures in summary.items():
        figures["seconds"] = sum(row["seconds"] for row in rows if row["solver"] == solver)
    print_table(summary)
    save(args.json, rows, summary)
