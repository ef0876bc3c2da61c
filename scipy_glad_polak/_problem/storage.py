"""The choice between dense and sparse linear algebra."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .._arguments.options import Options
from .._arrays import refuse_if_too_large

if TYPE_CHECKING:
    from .problem import Problem

MOST_DENSE_VARIABLES = 150
SPARE_DENSE_ROWS = 200  # beyond two for each variable


def prefers_sparse(problem: Problem, options: Options) -> bool:
    n, rows = problem.n, problem.rows
    if options.hessian == "numdifftools":
        instead = 'Pass a sparse `hess`, or leave `hessian="auto"`.'
        refuse_if_too_large(n, n, '`hessian="numdifftools"`', instead)
        return False
    if options.variant == "paper":
        size = max(n, rows.count)
        refuse_if_too_large(size, size, '`variant="paper"`', "Use the default variant.")
        return False
    return n > MOST_DENSE_VARIABLES or rows.general > 2 * n + SPARE_DENSE_ROWS
