"""The referee's problems as users really pose them.

    python -m benchmarks.small.rough glad_polak SLSQP --twist far --given gradients --misses

  far      x0 is moved by about its own size, and at least by 1
  zero     x0 is zero, moved inside the bounds
  units    each variable and each row has its own unit, from 1e-4 to 1e4, and so has f
  noise    values are off by a relative 1e-8, as those of an adaptive integrator are
  rounded  values have seven digits, as those read from another program's output have
  failing  one point in 20 gives NaN, as a simulation that does not converge does

The last three make sense only with `--given values`. A twist is the same for every solver. The
verdicts are those of `referee.py`, on the untwisted problem. Under `noise` and `rounded`,
`solved` asks only for what the data allow: feasible to 1e-5, and a KKT point to 1e-3 or within
1e-4 of the best known value.
"""

import zlib
from functools import partial

import numpy as np

from ..common.judge import SOLVED, Standard, judge_against
from ..common.solvers import prepare
from . import referee
from .cutest import Problem

WITHIN_NOISE = Standard(violation=1e-5, gap=1e-4, kkt=1e-3)


class Twisted:
    """A problem in other units or from another start, whose values pass through `spoil`."""

    def __init__(self, p: Problem, twist: str):
        rng = np.random.default_rng(zlib.crc32(p.name.encode()))
        self.p, self.twist, self.n, self.x0 = p, twist, p.n, p.x0
        if twist == "far":
            self.x0 = p.x0 + rng.normal(size=p.n) * np.maximum(abs(p.x0), 1)
        if twist == "zero":
            self.x0 = np.zeros(p.n)
        # Powers of two, so that a point on a bound stays exactly there.
        sizes = p.n, 1, len(p.A), len(p.cl)
        reach = 13 if twist == "units" else 0
        self.u, (self.uf,), ua, self.uc = (2.0 ** rng.integers(-reach, reach + 1, k) for k in sizes)
        self.x0 = np.clip(self.x0, p.xl, p.xu) * self.u
        self.xl, self.xu = p.xl * self.u, p.xu * self.u
        self.A, self.al, self.au = ua[:, None] * p.A / self.u, ua * p.al, ua * p.au
        self.cl, self.cu = self.uc * p.cl, self.uc * p.cu

    def spoil(self, values, x):
        if self.twist == "rounded":
            return np.reshape([float(f"{v:.6e}") for v in np.ravel(values)], np.shape(values))
        if self.twist not in ("noise", "failing"):
            return values
        rng = np.random.default_rng(zlib.crc32(np.asarray(x, float).tobytes()))
        if self.twist == "noise":
            return values + 1e-8 * np.maximum(abs(values), 1) * rng.uniform(-1, 1, np.shape(values))
        return values * np.nan if rng.random() < 0.05 and (x != self.x0).any() else values

    def f(self, x):
        return float(self.spoil(self.uf * self.p.f(x / self.u), x))

    def f_jac(self, x):
        return self.uf * self.p.f_jac(x / self.u) / self.u

    def f_hess(self, x):
        return self.uf * self.p.f_hess(x / self.u) / np.outer(self.u, self.u)

    def c(self, x):
        return self.spoil(self.uc * self.p.c(x / self.u), x)

    def c_jac(self, x):
        return self.uc[:, None] * self.p.c_jac(x / self.u) / self.u

    def c_hess(self, x, weights):
        return self.p.c_hess(x / self.u, weights * self.uc) / np.outer(self.u, self.u)


def prepare_twisted(twist: str, solver: str):
    solve = prepare(solver)

    def solve_twisted(meter, given):
        problem = meter.problem = Twisted(meter.problem, twist)
        result = solve(meter, given)
        result.x = result.x / problem.u
        return result

    return solve_twisted


def main() -> None:
    parser = referee.parser(__doc__, "values")
    twists = ["far", "zero", "units", "noise", "rounded", "failing"]
    parser.add_argument("--twist", choices=twists, required=True)
    args = parser.parse_args()
    best = referee.best_values(args.problems)
    solved = WITHIN_NOISE if args.twist in ("noise", "rounded") else SOLVED
    run = partial(referee.run, prepare=partial(prepare_twisted, args.twist))
    rows = referee.run_all(args, best, run)
    referee.show([judge_against(row, best[row["name"]], solved) for row in rows], best, args)


if __name__ == "__main__":
    main()
