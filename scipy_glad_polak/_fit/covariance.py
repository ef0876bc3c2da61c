"""The covariance Z (Z'J'JZ)^-1 Z', where Z spans the moves that keep the limits that hold a fit."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.linalg import norm
from scipy.linalg import qr, solve_triangular

from .._arrays import EPS, Mask, Matrix, Vector, dense, rescaled
from .._derivatives.linearisation import on_plateau
from .._linalg.columns import column_norms
from .._linalg.factors import SIGMAS, Reduced

CLEAR_PUSH = 4.0  # by which chi-squared would fall without a limit: two standard errors
FLAT = 1e-3  # the singular value that stands for an unresolved one, as a share of the least other
DEPENDENT = 1e-9  # the angle below which a limit only repeats the others


class AtMinimum(NamedTuple):
    """What a fit keeps of its free parameters. Stored results hold these names, so only add."""

    jacobian: Matrix
    cost: float
    normals: Matrix = None  # the gradients of the active limits
    errors: Vector = np.zeros(0)  # of the Jacobian's columns
    sizes: Vector = np.zeros(0)  # of the parameters
    gradient: Vector = np.zeros(0)  # of the cost
    is_inequality: Mask | None = None  # of each normal; a fit of 0.3.0 is held by them all
    is_absolute: bool = False  # whether the residuals are known to have a variance of 1


class Covariance(NamedTuple):
    """For residuals of variance 1."""

    matrix: Vector
    rank: int  # the number of combinations of parameters that the data determine
    is_undetermined: Mask


def covariances(fit: AtMinimum) -> tuple[Covariance, Covariance]:
    """Along the equalities and the limits that the data clearly push; and along the equalities."""
    count, normals = fit.jacobian.shape[0], dense(fit.normals)
    has_effect = np.where(
        on_plateau(column_norms(fit.jacobian), fit.sizes, fit.cost, count), 0.0, 1.0
    )
    jacobian, errors = rescaled(fit.jacobian, None, has_effect), fit.errors * has_effect
    is_held = np.ones(len(normals), bool) if fit.is_inequality is None else ~fit.is_inequality
    reduced = Reduced(jacobian, normals[is_held], errors, np.zeros(count))
    released = _covariance(reduced)
    if is_held.all():
        return released, released
    freedom = count - released.rank
    variance = 1.0 if fit.is_absolute else 2 * fit.cost / freedom if freedom else 0.0
    is_pushed = _gains(reduced, normals[~is_held], fit.gradient) > CLEAR_PUSH * variance
    if not is_pushed.any():
        return released, released
    is_held[~is_held] = is_pushed
    return _covariance(Reduced(jacobian, normals[is_held], errors, np.zeros(count))), released


def _covariance(reduced: Reduced) -> Covariance:
    is_resolved = reduced.is_resolved
    factor = reduced.directions[:, is_resolved] / reduced.values[is_resolved]
    # An error in J turns each flat direction a little, most of all towards the weak directions.
    flat = reduced.directions[:, ~is_resolved]
    turned = SIGMAS * norm(reduced.errors[~is_resolved]) * norm(factor, axis=1)
    is_undetermined = norm(flat, axis=1) > np.minimum(turned + EPS**0.5, 0.1 / len(factor) ** 0.5)
    factor *= reduced.unit[:, None]
    matrix = factor @ factor.T
    matrix[is_undetermined] = matrix[:, is_undetermined] = np.inf
    return Covariance(matrix, int(np.count_nonzero(is_resolved)), is_undetermined)


def _gains(reduced: Reduced, normals: Vector, gradient: Vector) -> Vector:
    """By how much the sum of squares would fall without each limit alone, for linear residuals.

    In units that make J'J the identity, that is the square of the limit's multiplier times the
    distance of its normal from the others. Of limits that repeat each other, one takes it all.
    """
    gains = np.zeros(len(normals))
    if not reduced.is_resolved.any():
        return gains
    least = FLAT * reduced.values[reduced.is_resolved].min()
    whitened = reduced.directions / np.where(reduced.is_resolved, reduced.values, least)
    whitened *= reduced.unit[:, None]
    lengths = norm(abs(normals) @ abs(whitened), axis=1)
    rows = normals @ whitened / np.where(lengths > 0, lengths, 1.0)[:, None]
    basis, triangle, order = qr(rows.T, mode="economic", pivoting=True)
    rank = int(np.count_nonzero(abs(triangle.diagonal()) > DEPENDENT))
    if rank:
        inverse = solve_triangular(triangle[:rank, :rank], np.eye(rank))
        multipliers = inverse @ (gradient @ whitened @ basis[:, :rank])
        gains[order[:rank]] = (multipliers / norm(inverse, axis=1)) ** 2
    return gains
