"""The method's linear algebra: dense or sparse, behind `Algebra`."""

from __future__ import annotations

from collections.abc import Callable

from .algebra import Algebra, Layout
from .dense import DenseAlgebra
from .sparse import SparseAlgebra


def algebra_for(
    layout: Layout, is_sparse: bool, check_time: Callable[[], None] = lambda: None
) -> Algebra:
    """`check_time` raises to stop. The sparse algebra calls it in each of its loops."""
    return (SparseAlgebra if is_sparse else DenseAlgebra)(layout, check_time)
