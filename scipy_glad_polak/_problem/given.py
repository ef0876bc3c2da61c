"""The derivatives that the user gave, called in order and cut down to the free variables."""

from __future__ import annotations

import numpy as np

from .._arguments.functions import Function
from .._arrays import Matrix, Vector, entries
from .problem import Problem
from .sample import Sample

Parts = dict[Function, Matrix]


def given_jacobians(problem: Problem, functions: list[Function], x: Vector) -> Parts:
    """Over all the variables, as a result reports them."""
    if not functions:
        return {}
    problem.return_to(x)
    full = problem.expand(x)
    return {f: problem.as_user(f.jacobian, full) for f in functions}


def over_free_variables(problem: Problem, parts: Parts) -> Parts:
    if not problem.has_fixed:
        return dict(parts)
    return {function: matrix[:, problem.free] for function, matrix in parts.items()}


def given_hessian(
    problem: Problem, function: Function, x: Vector, weights: Vector, is_sparse: bool
) -> Matrix:
    """Of a function's weighted values. A `hessp` stays a product if the algebra `is_sparse`."""
    free = problem.free
    problem.return_to(x)
    part = problem.as_user(function.hessian, problem.expand(x), weights)
    if not callable(part):
        part = part[free][:, free] if problem.has_fixed else part
        return part if is_sparse or isinstance(part, np.ndarray) else part.toarray()

    def product(p: Vector) -> Vector:
        problem.check_time()
        problem.return_to(x)
        full = np.zeros(len(problem.full_x0))
        full[free] = p
        return np.asarray(problem.as_user(part.matvec, full), float)[free]

    return product if is_sparse else np.array([product(e) for e in np.eye(problem.n)])


def blame(problem: Problem, sample: Sample) -> str:
    """The name of the first function whose value or derivative is not finite."""
    for function, block in problem.blocks:
        if not np.isfinite(sample.values[block]).all():
            return function.fun_name
    for function, block in problem.blocks:
        if not np.isfinite(entries(sample.jacobian[block])).all():
            if function in sample.given:
                return function.jac_name
            if function is problem.objective and len(problem.kept):
                return "a difference of `fun`, for which `keep_feasible` may leave no room,"
            return f"a difference of {function.fun_name}"
    return "a function"
