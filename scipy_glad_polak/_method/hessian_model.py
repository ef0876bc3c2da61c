"""The Hessian that steps are built on: what the user gave, plus a model of the rest."""

from __future__ import annotations

import math

import numpy as np

from .._arrays import Matrix, Vector, entries, largest
from .._problem.hessians import Hessians
from .._problem.sample import Sample
from .._problem.scaling import Scaling
from .quasi_newton import RankOne, model_for


class HessianModel:
    """`first_size` is the scaled curvature to assume until steps show better."""

    def __init__(
        self, hessians: Hessians, scaling: Scaling, always_difference: bool, first_size: float
    ) -> None:
        self.hessians, self.always_difference = hessians, always_difference
        self.is_sparse = scaling.problem.is_sparse
        self.learned, self.has_products = None, False
        if hessians.any_missing and not always_difference:
            diagonal = first_size * scaling.objective / scaling.unit**2
            self.learned = model_for(diagonal, self.is_sparse)
        self.seen_curvature = 0.0  # along the last step, per unit squared, in f's units

    def at(self, sample: Sample, weights: Vector, scaling: Scaling) -> Matrix:
        """The scaled Hessian of the weighted values."""
        hessian: Matrix
        if self.always_difference:
            hessian = self.hessians.exact(sample, weights)
        elif self.learned is None:
            hessian = self.hessians.given(sample.x, weights)
        elif self.hessians.known or self.is_sparse:
            hessian = self.hessians.given(sample.x, weights) + self.learned.matrix
        else:
            return scaling.hessian(self.learned.matrix)
        hessian = scaling.hessian(hessian)
        self.has_products = self.is_sparse and bool(hessian.products)
        stored = entries(hessian.matrix if self.is_sparse else hessian)
        if not math.isfinite(stored.dot(stored)):  # such as that of x ** 1.5 at 0; the search copes
            np.nan_to_num(stored, copy=False, posinf=0.0, neginf=0.0)
        return hessian

    def learn(self, old: Sample, new: Sample, weights: Vector, scaling: Scaling) -> None:
        if self.learned is None and not self.has_products:
            return
        s, change = new.x - old.x, (new.jacobian - old.jacobian).T
        y, scaled_s = change.dot(weights), s / scaling.unit
        size = math.sqrt(scaled_s.dot(scaled_s))
        if size <= scaling.problem.differences.shortest_useful_step():
            return
        scaled_y = y * scaling.unit
        self.seen_curvature = math.sqrt(scaled_y.dot(scaled_y)) / size
        if self.learned is not None:
            if self.hessians.known:
                y = change.dot(weights * self.hessians.is_missing)
            self.learned.learn(s, y, scaling.unit, size)

    def make_exact(self, sample: Sample, weights: Vector) -> None:
        """Replace a dense model by the differenced Hessian, at the cost of n gradients."""
        if isinstance(self.learned, RankOne):
            missing = self.hessians.differenced(sample, weights, np.eye(len(sample.x)))
            if math.isfinite(largest(missing.ravel())):
                self.learned.recall({"matrix": (missing + missing.T) / 2})
