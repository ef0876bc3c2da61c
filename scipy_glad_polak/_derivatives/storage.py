"""The choice between dense and sparse linear algebra, and the refusal of what fits neither."""

from __future__ import annotations

from .._arguments.functions import Function
from .._arguments.options import Options
from .._arrays import refuse_if_too_large
from .._problem.problem import Problem

MOST_DENSE_VARIABLES = 150  # beyond it, sparse factors beat the dense QP's cubic cost
MOST_DENSE_JACOBIAN = 2_000_000  # entries


def prefers_sparse(problem: Problem, options: Options) -> bool:
    n, rows = problem.n, problem.rows
    if options.variant == "paper":
        size = max(n, rows.count)
        refuse_if_too_large(size, size, '`variant="paper"`', "Use the default variant.")
        return False
    if options.hessian == "numdifftools":
        instead = 'Pass a sparse `hess`, or leave `hessian="auto"`.'
        refuse_if_too_large(max(n, rows.count), n, '`hessian="numdifftools"`', instead)
        return False
    return n > MOST_DENSE_VARIABLES or rows.general * n > MOST_DENSE_JACOBIAN


def refuse_dense_differences(functions: list[Function], n: int) -> None:
    without_pattern = [function for function in functions if function.sparsity is None]
    if without_pattern:
        what = f"Differencing {max(without_pattern, key=lambda f: f.size).fun_name}"
        if len(without_pattern) > 1:
            what += f" and {len(without_pattern) - 1} more"
        instead = "Pass a sparse `jac`, or `finite_diff_jac_sparsity`."
        refuse_if_too_large(sum(f.size for f in without_pattern), n, what, instead)
