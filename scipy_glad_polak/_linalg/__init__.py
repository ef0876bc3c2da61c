"""The method's linear algebra: dense or sparse, behind `Algebra`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .algebra import Algebra
from .dense import DenseAlgebra

if TYPE_CHECKING:
    from .._problem.rows import Rows


def algebra_for(rows: Rows, is_sparse: bool) -> Algebra:
    if not is_sparse:
        return DenseAlgebra(rows)
    from .sparse import SparseAlgebra  # small problems should not pay for importing qdldl

    return SparseAlgebra(rows)
