"""Textbook curves, fitted with `curve_fit` from the guesses that people make.

    python -m benchmarks.fits.everyday_fits --seeds 10 --misses

Each curve is fitted from a close guess, a rough one and none, and with and without bounds. `scipy`
is SciPy's default, which is MINPACK where there are no bounds. `trf` is its method in Python.

  right     chi-squared is within 0.05 of the lowest from any solver, or a polish from the truth
  lost      SciPy's default is right, and this solver is not
  on_bound  the model was called on a bound on which the guess did not lie
  most      the most calls of the model in any one fit
`calls` and `cpu_ms` are geometric means over the fits that all the solvers got right.
"""

import multiprocessing
import time
import warnings
import zlib
from functools import partial, wraps
from itertools import product

import numpy as np
import scipy.optimize
from numpy import exp, linspace, log

import scipy_glad_polak

from ..common.clock import OutOfTime, cpu_limit
from ..common.command import chosen, parser_for, save
from ..common.judge import geometric_mean
from ..common.table import print_table

SECONDS = 5
SOLVERS = {
    "glad_polak": scipy_glad_polak.curve_fit,
    "trf": partial(scipy.optimize.curve_fit, method="trf"),
    "scipy": scipy.optimize.curve_fit,
}
GUESSES = {"close": 1.3, "rough": 4.0, "none": None}  # the factor by which a guess may be off

# A model, its abscissae and its true parameters, all positive. A guess of a parameter whose name
# starts with `at` is off by a share of the data's span, since people read those from a plot.
CURVES = {
    "cooling": (lambda t, a, tau, c: a * exp(-t / tau) + c, linspace(0, 90, 40), [60, 18, 21]),
    "stretched": (
        lambda t, a, tau, b: a * exp(-((t / tau) ** b)),
        linspace(0.1, 40, 50),
        [3, 7, 0.6],
    ),
    "oral_dose": (
        lambda t, a, k, m: a * (exp(-k * t) - exp(-(k + m) * t)),
        linspace(0.25, 24, 14),
        [19, 0.17, 1.2],
    ),
    "langmuir": (lambda c, q, k: q * k * c / (1 + k * c), linspace(2, 400, 12), [85, 0.03]),
    "inhibition": (
        lambda s, v, k, i: v * s / (k + s + s * s / i),
        np.geomspace(0.05, 80, 18),
        [12, 0.9, 25],
    ),
    "sigmoid": (
        lambda t, a, k, at: a / (1 + exp(-k * (t - at))),
        linspace(0, 30, 31),
        [1500, 0.4, 13],
    ),
    "gompertz": (lambda t, a, b, k: a * exp(-b * exp(-k * t)), linspace(0, 20, 25), [240, 6, 0.35]),
    "weibull": (
        lambda t, a, s, k: a * (1 - exp(-((t / s) ** k))),
        linspace(1, 60, 20),
        [95, 22, 1.7],
    ),
    "lorentzian": (
        lambda x, a, at, w, c: a / (1 + ((x - at) / w) ** 2) + c,
        linspace(500, 540, 120),
        [400, 520.5, 2, 30],
    ),
    "gaussian": (
        lambda x, a, at, w: a * exp(-(((x - at) / w) ** 2) / 2),
        linspace(0, 10, 80),
        [250, 4.2, 0.9],
    ),
    "lognormal": (
        lambda d, a, m, s: a / d * exp(-((log(d / m) / s) ** 2) / 2),
        linspace(0.2, 30, 60),
        [900, 6, 0.45],
    ),
    "ringing": (
        lambda t, a, k, at, p: a * exp(-k * t) * np.cos(at * t + p),
        linspace(0, 5, 150),
        [2, 0.5, 6, 0.7],
    ),
    "allometry": (lambda m, a, b, c: a * m**b + c, np.geomspace(1, 500, 25), [3.4, 0.75, 10]),
    "arrhenius": (lambda T, a, e: a * exp(-e / T), linspace(300, 420, 15), [2e6, 5200]),
    "vogel": (lambda T, a, b, c: a * exp(b / (T - c)), linspace(275, 370, 20), [0.024, 570, 140]),
    "semivariance": (
        lambda h, s, r, n: n + s * (1 - exp(-((h / r) ** 2))),
        linspace(5, 300, 20),
        [8, 90, 1.5],
    ),
    "threshold": (
        lambda x, c, k, at: c + k * np.maximum(x - at, 0),
        linspace(0, 30, 31),
        [5, 1.2, 17.3],
    ),
    "two_lifetimes": (
        lambda t, a, s, b, u: a * exp(-t / s) + b * exp(-t / u),
        linspace(0, 50, 200),
        [700, 1.5, 300, 12],
    ),
}


def instance(curve, guess, seed):
    model, x, truth = CURVES[curve]
    rng = np.random.default_rng([zlib.crc32(curve.encode()), seed])
    clean = model(x, *truth)
    y = clean + rng.choice([0.005, 0.03]) * clean.std() * rng.normal(size=len(x))
    if GUESSES[guess] is None:
        return model, x, y, truth, None
    off = rng.uniform(-1, 1, len(truth)) * log(GUESSES[guess])
    is_place = [name == "at" for name in model.__code__.co_varnames[1:]]
    return model, x, y, truth, np.where(is_place, truth + 0.07 * np.ptp(x) * off, truth * exp(off))


def fit(solver, model, x, y, p0, is_bounded):
    row = {"calls": 0, "on_bound": False, "cost": np.inf, "status": "returned"}

    @wraps(model)
    def watched(x, *p):
        row["calls"] += 1
        row["on_bound"] |= bool(is_bounded and min(p) <= 0)
        return model(x, *p)

    start, bounds = time.thread_time(), (0 if is_bounded else -np.inf, np.inf)
    try:
        with cpu_limit(SECONDS):
            found = SOLVERS[solver](watched, x, y, p0, bounds=bounds)[0]
        row["cost"] = float(np.nan_to_num(np.sum((model(x, *found) - y) ** 2), nan=np.inf))
    except (Exception, OutOfTime) as error:
        row["status"] = repr(error)[:70]
    return row | {"cpu_ms": 1e3 * (time.thread_time() - start)}


def run(curve, guess, is_bounded, seed):
    warnings.simplefilter("ignore")
    model, x, y, truth, p0 = instance(curve, guess, seed)
    rows = {solver: fit(solver, model, x, y, p0, is_bounded) for solver in SOLVERS}
    tight = {
        "x_scale": "jac",
        "ftol": 1e-14,
        "xtol": 1e-14,
        "bounds": (0 if is_bounded else -np.inf, np.inf),
    }
    polished = 2 * scipy.optimize.least_squares(lambda p: model(x, *p) - y, truth, **tight).cost
    lowest = min(polished, *(row["cost"] for row in rows.values()))
    for row in rows.values():
        row["right"] = bool(row["cost"] - lowest <= 0.05 * lowest / (len(x) - len(truth)))
    return {"name": f"{curve} {guess}{' bounded' * is_bounded} seed={seed}"} | rows


def main():
    parser = parser_for(__doc__, without=["solvers"])
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=0)
    args, summary = parser.parse_args(), {}
    seeds = range(args.first_seed, args.first_seed + args.seeds)
    jobs = product(chosen(CURVES, args.only), GUESSES, (False, True), seeds)
    with multiprocessing.Pool(args.workers) as pool:
        fits = pool.starmap(run, jobs, chunksize=1)
    common = [f for f in fits if all(f[solver]["right"] for solver in SOLVERS)]
    for solver in SOLVERS:
        lost = [f for f in fits if f["scipy"]["right"] and not f[solver]["right"]]
        line = summary[solver] = {"fits": len(fits), "lost": len(lost)}
        line |= {key: sum(f[solver][key] for f in fits) for key in ("right", "on_bound")}
        line["most"] = max(f[solver]["calls"] for f in fits)
        line |= {key: geometric_mean(f[solver][key] for f in common) for key in ("calls", "cpu_ms")}
        for f in lost if args.misses and solver == "glad_polak" else ():
            print(f"{f['name']:40} calls={f[solver]['calls']:<7}{f[solver]['status']}")
    print_table(summary)
    save(args.json, fits, summary)


if __name__ == "__main__":
    main()
