"""The choice between dense and sparse linear algebra, and the refusal of what fits neither."""

from __future__ import annotations

from .._arguments.options import Options
from .._arrays import refuse_if_too_large
from .._problem.problem import Problem

MOST_DENSE_VARIABLES = 150  # beyond it, sparse factors beat the dense QP's cubic cost
MOST_DENSE_JACOBIAN = 2_000_000  # entries


def prefers_sparse(problem: Problem, options: Options) -> bool:
    n = problem.n
    if options.variant == "paper":
        size = max(n, problem.rows.count)
        refuse_if_too_large(size, size, '`variant="paper"`', "Use the default variant.")
        return False
    if options.hessian == "numdifftools":
        instead = 'Pass a sparse `hess`, or leave `hessian="auto"`.'
        refuse_if_too_large(max(n, problem.rows.count), n, '`hessian="numdifftools"`', instead)
        return False
    return n > MOST_DENSE_VARIABLES or problem.rows.general * n > MOST_DENSE_JACOBIAN
