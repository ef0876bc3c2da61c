"""The problems of cutest.py, traced with CasADi. They run about a hundred times faster.

Each is checked against its Python form at a random point. One that cannot be traced, or that
disagrees, stays in that form.
"""

import casadi as ca
import numpy as np

from ..common.tracing import buffered, cached, trace
from .cutest import Groups, Problem, _entry

AGREEMENT = 1e-9


def _expressions(groups: Groups, x) -> ca.SX:
    sif, terms = groups.sif, {}

    def term(kind: str, index: int, arguments, table: str):
        parameters = np.array(_entry(sif, table, index, ()), float)
        key = kind, arguments.numel(), len(parameters)
        if key not in terms:
            terms[key] = trace(sif, *key, group=table == "grpar")
        return terms[key](arguments, parameters)

    elements = [term(sif.elftype[e], e, x[v.tolist()], "elpar") for e, _, v in groups.elements]
    values = ca.sparsify(ca.DM(groups.A)) @ x - groups.b
    if elements:
        values += ca.sparsify(ca.DM(groups.W)) @ ca.vertcat(*elements)
    for row, _ in groups.outer:
        index = groups.ids[row]
        values[row] = term(sif.grftype[index], index, values[row], "grpar")
    return values / groups.scale


def _functions(name: str) -> dict | None:
    p = Problem(name)
    x, weights = ca.SX.sym("x", p.n), ca.SX.sym("weights", len(p.cl))
    try:
        f = x.T @ ca.sparsify(ca.DM(p.quadratic)) @ x / 2
        if p.objective.ids:
            f += ca.sum1(_expressions(p.objective, x))
        c = _expressions(p.curved, x) if len(p.cl) else ca.SX(0, 1)
    except Exception:  # it does something that symbols cannot
        return None
    outputs = {"f": f, "f_jac": ca.gradient(f, x), "f_hess": ca.hessian(f, x)[0]}
    outputs |= {"c": c, "c_jac": ca.jacobian(c, x)}
    functions = {key: ca.Function(key, [x], [ca.densify(y.T)]) for key, y in outputs.items()}
    second = ca.densify(ca.hessian(ca.dot(weights, c), x)[0])
    functions["c_hess"] = ca.Function("c_hess", [x, weights], [second])

    low, high = np.maximum(p.xl, p.x0 - 0.1), np.minimum(p.xu, p.x0 + 0.1)
    point = low + (high - low) * np.random.default_rng(0).uniform(0.2, 0.8, p.n)
    for key in ("f", "f_jac", "c", "c_jac"):
        theirs, ours = np.ravel(getattr(p, key)(point)), buffered(functions[key])(point).ravel()
        if not np.max(abs(ours - theirs), initial=0) <= AGREEMENT * np.max(abs(theirs), initial=1):
            return None
    return functions


def traced(name: str) -> Problem:
    p, functions = Problem(name), cached(f"small_{name}", lambda _: _functions(name))
    if functions is not None:
        own = {key: buffered(function) for key, function in functions.items()}
        p.f, p.f_jac = lambda x: own["f"](x).item(), lambda x: own["f_jac"](x).ravel()
        p.c, p.c_jac = lambda x: own["c"](x).ravel(), own["c_jac"]
        p.f_hess, p.c_hess = own["f_hess"], own["c_hess"]
    return p
