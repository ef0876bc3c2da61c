"""The covariance Z (Z'J'JZ)^-1 Z', where Z spans the moves that keep the active constraints."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from .._arrays import EPS, Mask, Matrix, Vector, rescaled
from .._derivatives.linearisation import on_plateau
from .._linalg.columns import column_norms
from .._linalg.factors import SIGMAS, Reduced


class Covariance(NamedTuple):
    """For residuals of variance 1."""

    matrix: Vector
    rank: int  # the number of combinations of parameters that the data determine
    is_undetermined: Mask


def covariance(
    jacobian: Matrix, normals: Vector, errors: Vector, sizes: Vector, cost: float
) -> Covariance:
    count = jacobian.shape[0]
    has_effect = np.where(on_plateau(column_norms(jacobian), sizes, cost, count), 0.0, 1.0)
    jacobian = rescaled(jacobian, None, has_effect)
    reduced = Reduced(jacobian, normals, errors * has_effect, np.zeros(count))
    is_resolved = reduced.is_resolved
    factor = reduced.directions[:, is_resolved] / reduced.values[is_resolved]
    # An error in J turns each flat direction a little, most of all towards the weak directions.
    flat = reduced.directions[:, ~is_resolved]
    turned = SIGMAS * norm(reduced.errors[~is_resolved]) * norm(factor, axis=1)
    is_undetermined = norm(flat, axis=1) > (turned + EPS**0.5).clip(max=0.1 / len(sizes) ** 0.5)
    factor *= reduced.unit[:, None]
    matrix = factor @ factor.T
    matrix[is_undetermined] = matrix[:, is_undetermined] = np.inf
    return Covariance(matrix, int(np.count_nonzero(is_resolved)), is_undetermined)
