"""The choice between dense and sparse linear algebra."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._arguments.options import Options
from .._arrays import refuse_if_too_large

if TYPE_CHECKING:
    from .problem import Problem

ALWAYS_DENSE = 150  # variables
DENSE_WITHOUT_HESSIANS = 300
DENSE_WITH_DENSE_HESSIAN = 2000
SPARE_DENSE_ROWS = 400  # beyond two for each variable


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
    if rows.general > 2 * n + SPARE_DENSE_ROWS or n > DENSE_WITH_DENSE_HESSIAN:
        return True
    if n <= ALWAYS_DENSE:
        return False
    with problem.calling_user():
        hessians = [
            function.hessian(problem.full_x0, np.ones(function.size))
            for function, _ in problem.curved
            if function.hess is not None
        ]
    if any(isinstance(h, np.ndarray) for h in hessians):
        return False
    return bool(hessians) or n > DENSE_WITHOUT_HESSIANS
