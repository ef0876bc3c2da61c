"""Continuous problems of GLOBALLib and MINLPLib, read from their scalar .gms files.

    python -m benchmarks.small.minlplib glad_polak SLSQP ipopt --data FOLDER --misses

The files are parsed as arithmetic and never run; CasADi gives exact derivatives. Each solver starts
from the file's levels, zero by default, moved into the bounds. Where one linear term defines the
objective variable, it is substituted out. Linear rows are passed as such. Problems with integers,
without rows, or known to be in CUTEst are left out.

A point is solved if it is feasible and no feasible point near it is found to be lower; see
nearby.py. Most of these problems have many local minima, so `best` is partly luck.
"""

import ast
import operator
import re
import sys
from functools import partial
from pathlib import Path

import casadi
import numpy as np

from ..common.command import chosen, parser_for
from ..common.tracing import compiled
from . import nearby

IN_CUTEST = re.compile(
    "alkyl.*|camshape.*|catmix.*|chain.*|chance|chem|elec.*|ex3_1_[12]|ex5_4_2|ex7_2_[345]|ex8_1_7"
    "|himmel.*|hs62|knp.*|launch|like|mhw4d.*|powerflow.*|process|sample|st_e(03|05|28|34)|weapons"
)
OPERATIONS = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Pow: operator.pow,
    ast.Div: operator.truediv, ast.USub: operator.neg, ast.UAdd: lambda a: a,
    "sqr": lambda a: a * a, "power": operator.pow, "sqrt": casadi.sqrt, "exp": casadi.exp,
    "log": casadi.log, "log10": casadi.log10, "abs": casadi.fabs, "sin": casadi.sin,
    "cos": casadi.cos,
}  # fmt: skip
LIMITS = {"e": (0, 0), "l": (-np.inf, 0), "g": (0, np.inf)}
sys.setrecursionlimit(20_000)  # a long sum is a deep tree


def evaluate(node: ast.expr, symbols: dict):
    match node:
        case ast.Constant(value):
            return casadi.SX(float(value))
        case ast.Name(name):
            return symbols[name]
        case ast.UnaryOp(op, operand):
            return OPERATIONS[type(op)](evaluate(operand, symbols))
        case ast.BinOp(left, op, right):
            return OPERATIONS[type(op)](evaluate(left, symbols), evaluate(right, symbols))
        case ast.Call(ast.Name(name), arguments):
            return OPERATIONS[name](*(evaluate(argument, symbols) for argument in arguments))
    raise ValueError(f"not arithmetic: {ast.unparse(node)}")


def statements(path: Path) -> list[str]:
    lines = [line for line in path.read_text().lower().splitlines() if line[:1] not in "*$"]
    return [" ".join(part.split()) for part in " ".join(lines).split(";")]


def declared(parts: list[str], kind: str) -> list[str]:
    lists = [part.removeprefix(kind) for part in parts if part.startswith(kind)]
    return re.findall(r"\w+", " ".join(lists))


class Problem:
    """One file, with the attributes that solvers.py reads."""

    def __init__(self, folder: Path, name: str):
        parts = statements(folder / f"{name}.gms")
        symbols = {key: casadi.SX.sym(key) for key in declared(parts, "variables")}
        data = {key: {"lo": -np.inf, "up": np.inf, "l": 0.0} for key in symbols}
        for kind, side in [("positive variables", "lo"), ("negative variables", "up")]:
            for key in declared(parts, kind):
                data[key][side] = 0.0
        rows = []
        for part in parts:
            if found := re.fullmatch(r"\w+\.\.(.*)=([elg])=(.*)", part):
                tree = ast.parse(f"({found[1]}) - ({found[3]})", mode="eval").body
                rows.append((evaluate(tree, symbols), *LIMITS[found[2]]))
            elif found := re.fullmatch(r"(\w+)\.(lo|up|l|fx) = (.*)", part):
                for field in ("lo", "up", "l") if found[2] == "fx" else (found[2],):
                    data[found[1]][field] = float(found[3])
            elif found := re.fullmatch(r"solve .* (min|max)imizing (\w+)", part):
                sign, goal = (1 if found[1] == "min" else -1), found[2]
        f = symbols[goal]
        users = [i for i, row in enumerate(rows) if casadi.depends_on(row[0], f)]
        if len(users) == 1 and np.isinf([data[goal]["lo"], data[goal]["up"]]).all():
            row, lower, upper = rows[users[0]]
            if lower == upper and (slope := casadi.jacobian(row, f)).is_constant():
                f = -casadi.substitute(row, f, casadi.SX(0)) / slope
                del rows[users[0]], symbols[goal], data[goal]
        self.xl, self.xu, levels = np.array([list(fields.values()) for fields in data.values()]).T
        self.xl, self.xu, self.n = self.xl.copy(), self.xu.copy(), len(levels)
        self.x0, self.m = np.clip(levels, self.xl, self.xu), len(rows)
        self._compile(casadi.vertcat(*symbols.values()), sign * f, rows)

    def _compile(self, x, f, rows: list) -> None:
        c = casadi.vertcat(casadi.SX(0, 1), *(row[0] for row in rows))
        lower, upper = np.reshape([row[1:] for row in rows], (-1, 2)).astype(float).T
        flat = np.array([casadi.is_linear(row[0], x) for row in rows], dtype=bool)
        offsets = compiled([x], c)(0)[flat, 0]
        self.A = compiled([x], casadi.jacobian(c, x))(0)[flat]
        self.al, self.au = lower[flat] - offsets, upper[flat] - offsets
        self.cl, self.cu = lower[~flat], upper[~flat]
        c = casadi.vertcat(casadi.SX(0, 1), *(rows[i][0] for i in np.flatnonzero(~flat)))
        weights = casadi.SX.sym("weights", c.numel())
        value, slopes = compiled([x], f), compiled([x], casadi.gradient(f, x))
        values = compiled([x], c)
        self.f, self.f_jac = lambda x: value(x).item(), lambda x: slopes(x).ravel()
        self.c, self.c_jac = lambda x: values(x).ravel(), compiled([x], casadi.jacobian(c, x))
        self.f_hess = compiled([x], casadi.hessian(f, x)[0])
        self.c_hess = compiled([x, weights], casadi.hessian(casadi.dot(weights, c), x)[0])


def wanted(path: Path, least: int, most: int) -> bool:
    parts = statements(path)
    integers = any(re.match("binary|integer|sos|semi", part) for part in parts)
    n, m = len(declared(parts, "variables")) - 1, len(declared(parts, "equations")) - 1
    return least <= n <= most and m > 0 and not integers and not IN_CUTEST.fullmatch(path.stem)


def main() -> None:
    parser = parser_for(f"{__doc__}\n{nearby.__doc__}")
    parser.add_argument("--data", type=Path, required=True, help="a folder of .gms files")
    parser.add_argument("--given", choices=["hessians", "gradients", "values"], default="gradients")
    parser.add_argument("--variables", type=int, nargs=2, default=[1, 60], help="least and most")
    parser.add_argument("--seconds", type=float, default=5, help="CPU time for each solve")
    args = parser.parse_args()
    names = [path.stem for path in sorted(args.data.glob("*.gms")) if wanted(path, *args.variables)]
    nearby.compare(partial(Problem, args.data), chosen(names, args.only), args)


if __name__ == "__main__":
    main()
