"""Factors of the Jacobian along the active constraints. J'J would square its condition number."""

from __future__ import annotations

import numpy as np
from numpy.linalg import norm
from scipy.linalg import svd

from .._arrays import EPS, Mask, Matrix, Vector, dense
from .columns import column_norms
from .null_space import null_space

MOST_WORK = 1e9  # residuals times parameters squared, for factors that nobody has asked for
MOST_WORK_IF_SPARSE = 3e7  # since its steps cost so much less
BLOCK = 10_000_000  # entries of a sparse Jacobian that are dense at one time
SIGMAS = 4.0  # a singular value within so many errors of zero may be zero
ROUNDING = 100 * EPS  # the relative error of a given Jacobian


def is_affordable(jacobian: Matrix) -> bool:
    rows, columns = jacobian.shape
    most = MOST_WORK if isinstance(jacobian, np.ndarray) else MOST_WORK_IF_SPARSE
    return max(rows, columns) * columns**2 <= most


class Reduced:
    """The singular value decomposition of JZ, with J's columns scaled to length 1.

    `normals` are the gradients of the active constraints, and `errors` those of J's columns.
    """

    def __init__(
        self, jacobian: Matrix, normals: Vector, errors: Vector, residuals: Vector
    ) -> None:
        sizes = column_norms(jacobian)
        self.unit = 1 / np.where(sizes > 0, sizes, _sizes_by_constraints(sizes, normals))
        triangle = _triangle(jacobian, self.unit, residuals)
        basis = null_space(normals * self.unit)
        self.values, self.parts, self.directions = np.zeros(0), np.zeros(0), basis
        if basis.shape[1]:
            left, self.values, right = svd(triangle[:, :-1] @ basis, False, lapack_driver="gesvd")
            self.parts, self.directions = left.T @ triangle[:, -1], basis @ right.T
        self.errors = norm(self.directions * (errors * self.unit + ROUNDING)[:, None], axis=0)
        self.is_resolved: Mask = self.values > SIGMAS * self.errors

    def step(self) -> tuple[Vector, float]:
        """The Gauss-Newton step in the resolved directions, and the gain that it promises."""
        parts, values = self.parts[self.is_resolved], self.values[self.is_resolved]
        move = self.directions[:, self.is_resolved] @ (parts / values)
        return -move * self.unit, float(parts @ parts) / 2


def _sizes_by_constraints(sizes: Vector, normals: Vector) -> Vector:
    """Scales for parameters that only the constraints see, in keeping with the others'."""
    others = np.max(abs(normals) / np.where(sizes > 0, sizes, np.inf), axis=1, initial=0.0)
    shares = abs(normals[others > 0]) / others[others > 0, None]
    found = shares.max(axis=0, initial=0.0)
    return np.where(found > 0, found, 1.0)


def _triangle(jacobian: Matrix, unit: Vector, residuals: Vector) -> Vector:
    """A square R with R'R = A'A, where A is the scaled Jacobian with the residuals beside it."""
    n = len(unit) + 1
    triangle, rows = np.zeros((n, n)), max(n, BLOCK // n)
    for first in range(0, len(residuals), rows):
        block = slice(first, first + rows)
        part = np.column_stack((dense(jacobian[block]) * unit, residuals[block]))
        triangle = np.asarray(np.linalg.qr(np.vstack((part, triangle)), "r"))
    return triangle
