"""NIST's 27 reference problems in nonlinear regression, each from both of its starts.

    python -m benchmarks.fits.nist glad_polak SLSQP BFGS lm trf --data FOLDER --given gradients
    python -m benchmarks.fits.nist my_module.least_squares --data FOLDER --only "Lanczos|MGH"

`glad_polak` and the methods of `minimize` see the sum of squares. `lm`, `trf`, `dogbox` and any
`module.function` with the signature of `least_squares` see the residuals. Options are left at their
defaults, but for `--tol`. Derivatives, if given, are by complex step and are counted apart.

A run's digits are those of its worst parameter: -log10 of the relative error from NIST's certified
value. If the result has `cov`, already scaled by the residual variance, the square roots of its
diagonal are judged likewise. A run with fewer than 4 digits is a miss, of one of these kinds:

  failed      the solver claimed no success, or raised
  false       it claimed success, yet a polish by `least_squares` that keeps every parameter within
              10% of the answer lowers the sum of squares by more than 0.1%
  relabelled  the certified fit, with its terms in another order or with signs that cancel
  loose       within 0.1% of the certified sum of squares, but stopped early
  flat        a plateau or valley, where the Jacobian is singular and the polish gains nothing
  other       another local minimum

`unclaimed` counts right answers for which no success was claimed. Calls are medians over the runs.
`--data` is a folder of the .dat files of NIST's Statistical Reference Datasets.
"""

import re
import warnings
from pathlib import Path

import numpy as np
from numpy import arctan, cos, exp, pi, sin
from numpy.polynomial.polynomial import polyval
from scipy.optimize import OptimizeResult, least_squares, minimize

from ..common.command import chosen, parser_for, save
from ..common.solvers import method_named
from ..common.table import print_table


def ratio(b, x):
    split = len(b) // 2 + 1
    return polyval(x, b[:split]) / (1 + x * polyval(x, b[split:]))


def peaks(b, x):
    bumps = (h * exp(-(((x - c) / w) ** 2)) for h, c, w in (b[2:5], b[5:]))
    return b[0] * exp(-b[1] * x) + sum(bumps)


def cycles(b, x):
    terms = (12, *b[1:3]), b[3:6], b[6:]
    return b[0] + sum(c * cos(2 * pi * x / t) + s * sin(2 * pi * x / t) for t, c, s in terms)


MODELS = {
    "Bennett5": lambda b, x: b[0] * (b[1] + x) ** (-1 / b[2]),
    "BoxBOD|Misra1a": lambda b, x: b[0] * (1 - exp(-b[1] * x)),
    "Chwirut.": lambda b, x: exp(-b[0] * x) / (b[1] + b[2] * x),
    "DanWood": lambda b, x: b[0] * x ** b[1],
    "ENSO": cycles,
    "Eckerle4": lambda b, x: b[0] / b[1] * exp(-0.5 * ((x - b[2]) / b[1]) ** 2),
    "Gauss.": peaks,
    "Hahn1|Kirby2|Thurber": ratio,
    "Lanczos.": lambda b, x: sum(size * exp(-rate * x) for size, rate in b.reshape(3, 2)),
    "MGH09": lambda b, x: b[0] * (x**2 + x * b[1]) / (x**2 + x * b[2] + b[3]),
    "MGH10": lambda b, x: b[0] * exp(b[1] / (x + b[2])),
    "MGH17": lambda b, x: b[0] + b[1] * exp(-x * b[3]) + b[2] * exp(-x * b[4]),
    "Misra1b": lambda b, x: b[0] * (1 - (1 + b[1] * x / 2) ** -2),
    "Misra1c": lambda b, x: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
    "Misra1d": lambda b, x: b[0] * b[1] * x / (1 + b[1] * x),
    "Nelson": lambda b, x, temperature: b[0] - b[1] * x * exp(-b[2] * temperature),
    "Rat42": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)),
    "Rat43": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)) ** (1 / b[3]),
    "Roszman1": lambda b, x: b[0] - b[1] * x - arctan(b[2] / (x - b[3])) / pi,
}
KINDS = "false", "failed", "relabelled", "loose", "flat", "other"


class Fit:
    """One of NIST's files, with its model. It counts the calls of `residuals` and `jacobian`."""

    def __init__(self, path: Path):
        self.name, text = path.stem, path.read_text()
        self.model = next(f for names, f in MODELS.items() if re.fullmatch(names, self.name))
        table = np.loadtxt(re.findall(r"^ *b\d+ *=(.*)", text, re.MULTILINE))
        *self.starts, self.best, self.deviations = table.T
        self.least = float(re.search(r"Residual Sum of Squares: *(\S+)", text)[1])
        y, *self.x = np.loadtxt(text.rpartition("Data:")[2].splitlines()[1:]).T
        self.y = np.log(y) if self.name == "Nelson" else y
        self.calls = self.jacobians = 0

    def residuals(self, b):
        self.calls += 1
        return self.model(b, *self.x) - self.y

    def jacobian(self, b):
        self.jacobians += 1
        columns = [self.model(p, *self.x).imag for p in b + 1e-40j * np.eye(len(b))]
        return np.nan_to_num(np.transpose(columns) * 1e40)  # NaN where `exp` has overflowed

    def squares(self, b):
        return np.sum(self.residuals(b) ** 2)

    def gradient(self, b):
        return 2 * (self.model(b, *self.x) - self.y) @ self.jacobian(b)


def solve(solver, fit, start, exact, tol):
    if "." not in solver and solver not in ("lm", "trf", "dogbox"):
        method = method_named(solver)
        return minimize(fit.squares, start, (), method, fit.gradient if exact else None, tol=tol)
    options = {"jac": fit.jacobian} if exact else {}
    options |= dict.fromkeys(("ftol", "xtol", "gtol"), tol) if tol else {}
    if "." not in solver:
        return least_squares(fit.residuals, start, method=solver, **options)
    return method_named(solver)(fit.residuals, start, **options)


def digits(found, certified):
    """The correct digits of the worst entry, from 0 to the 11 that NIST prints."""
    error = np.max(np.abs(found / certified - 1))
    return float(-np.log10(max(error, 1e-11))) if error < 1 else 0.0


def kind_of_miss(fit, b):
    """What a claimed success at `b` is, given that it is not the certified point."""
    value, reach = fit.squares(b), 0.1 * np.where(b == 0, abs(fit.best), abs(b))
    if not np.isfinite(value):
        return "false"
    same_fit = digits(fit.model(b, *fit.x), fit.model(fit.best, *fit.x)) >= 4
    if same_fit and digits(np.sort(abs(b)), np.sort(abs(fit.best))) >= 4:
        return "relabelled"
    tight = {"ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15, "max_nfev": 500, "x_scale": reach}
    near = least_squares(fit.residuals, b, fit.jacobian, (b - reach, b + reach), **tight)
    if 2 * near.cost < 0.999 * value:
        return "false"
    flat = np.linalg.norm(near.jac * reach, -2) < 1e-6 * np.sqrt(value)
    return "loose" if value < 1.001 * fit.least else "flat" if flat else "other"


def run(solver, fit, number, exact, tol):
    fit.calls = fit.jacobians = 0
    try:
        result = solve(solver, fit, fit.starts[number - 1].copy(), exact, tol)
    except (ArithmeticError, RuntimeError, ValueError) as error:
        result = OptimizeResult(x=fit.starts[number - 1], success=False, message=repr(error))
    row = {"solver": solver, "problem": fit.name, "start": number, "success": bool(result.success)}
    row |= {"calls": fit.calls, "jacobians": fit.jacobians, "digits": digits(result.x, fit.best)}
    row |= {"over_least": float(fit.squares(result.x) / fit.least), "x": result.x.tolist()}
    row |= {"message": str(getattr(result, "message", "")), "miss": None}
    if getattr(result, "cov", None) is not None:
        row["deviation_digits"] = digits(np.sqrt(np.diag(result.cov)), fit.deviations)
    if row["digits"] < 4:
        row["miss"] = kind_of_miss(fit, result.x) if result.success else "failed"
    return row


def summary(rows):
    line = {f"{k} digits": sum(r["digits"] >= k for r in rows) for k in (4, 6)}
    line |= {kind: sum(r["miss"] == kind for r in rows) for kind in KINDS}
    line["unclaimed"] = sum(not r["miss"] and not r["success"] for r in rows)
    line |= {key: round(np.median([r[key] for r in rows])) for key in ("calls", "jacobians")}
    deviations = [r["deviation_digits"] >= 4 for r in rows if "deviation_digits" in r]
    return {"runs": len(rows)} | line | {"deviations": sum(deviations) if deviations else "-"}


def main():
    parser = parser_for(__doc__, without=["--workers"])
    parser.add_argument("--data", type=Path, required=True, help="a folder of .dat files")
    parser.add_argument("--given", choices=["values", "gradients"], default="values")
    parser.add_argument("--tol", type=float, help="every solver's tolerance, in place of its own")
    args = parser.parse_args()
    names = chosen(sorted(path.stem for path in args.data.glob("*.dat")), args.only)
    fits = [Fit(args.data / f"{name}.dat") for name in names]
    warnings.simplefilter("ignore")
    exact = args.given == "gradients"
    runs = {s: [run(s, f, k, exact, args.tol) for f in fits for k in (1, 2)] for s in args.solvers}
    print_table(lines := {solver: summary(own) for solver, own in runs.items()})
    rows = [row for own in runs.values() for row in own]
    form = "{solver} {problem}/{start}: {miss}, {digits:.1f} digits, {over_least:.6g} of the least"
    for row in (r for r in rows if args.misses and r["miss"]):
        print(form.format(**row) + f"; {row['message'][:60]}")
    save(args.json, rows, lines)


if __name__ == "__main__":
    main()
