"""The rows' Jacobian B = [I; A] for a sparse A, by its products."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arrays import Matrix, Vector


class Stacked(NamedTuple):
    constraints: Matrix  # A

    def dot(self, step: Vector) -> Vector:
        return np.concatenate((step, self.constraints.dot(step)))

    @property
    def T(self) -> _Transposed:
        return _Transposed(self.constraints.T)


class _Transposed(NamedTuple):
    constraints: Matrix  # A'

    def dot(self, weights: Vector) -> Vector:
        n = self.constraints.shape[0]
        return weights[:n] + self.constraints.dot(weights[n:])
