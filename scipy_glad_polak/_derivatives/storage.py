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
        size = max(n, len(problem.limits.lower))
        refuse_if_too_large(size, size, '`variant="paper"`', "Use the default variant.")
        return False
    if options.hessian == "numdifftools":
        instead = 'Pass a sparse `hess`, or leave `hessian="auto"`.'
        refuse_if_too_large(
            max(n, len(problem.limits.lower)), n, '`hessian="numdifftools"`', instead
        )
        return False
    if problem.objective.sparsity is not None and problem.value_count * n > MOST_DENSE_JACOBIAN:
        return True
    return n > MOST_DENSE_VARIABLES or problem.limits.m * n > MOST_DENSE_JACOBIAN
