"""Second derivatives in the user's units: the given ones, and differenced ones."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import Matrix, Vector, largest
from .._linalg.composite import Composite
from .interior import shift_inside
from .problem import Problem
from .sample import Sample


class Hessians:
    """Hessians of weighted sums of the problem's values."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.known = [(f, block) for f, block in problem.curved if f.hess is not None]
        self.is_missing = np.zeros(problem.variables.stop, bool)
        for function, block in problem.curved:
            self.is_missing[block] = function.hess is None
        self._has_checked_shapes = False
        self.any_missing = len(self.known) < len(problem.curved)

    def given(self, x: Vector, weights: Vector) -> Matrix:
        """The part that the user's `hess` and `hessp` supply."""
        problem, full = self.problem, self.problem.expand(x)
        parts = []
        for function, block in self.known:
            if np.count_nonzero(own := weights[block]) or not self._has_checked_shapes:
                part = problem.as_user(function.hessian, full, own)
                is_ready = type(part) is np.ndarray and not problem.has_fixed
                parts.append(part if is_ready else self._over_free_variables(part))
        self._has_checked_shapes = True
        if problem.is_sparse:
            return Composite.sum_of(parts, problem.n)
        return sum(parts[1:], parts[0]) if parts else np.zeros((problem.n, problem.n))

    def _over_free_variables(self, part: Matrix) -> Matrix:
        problem, free = self.problem, self.problem.free
        if not callable(part):
            part = part[free][:, free] if problem.has_fixed else part
            return part if problem.is_sparse or isinstance(part, np.ndarray) else part.toarray()

        def product(p: Vector) -> Vector:
            full = np.zeros(len(problem.full_x0))
            full[free] = p
            return np.asarray(problem.as_user(part.matvec, full), float)[free]

        return product if problem.is_sparse else np.array([product(e) for e in np.eye(problem.n)])

    def differenced(
        self, sample: Sample, weights: Vector, directions: Vector, method: str = "forward"
    ) -> Vector:
        """The missing part times each column of `directions`, by numdifftools."""
        import numdifftools

        gradient = GradientNear(self.problem, sample, weights * self.is_missing)
        moves = np.array([gradient.move(direction) for direction in directions.T])
        sizes = np.array(
            [largest(m) / largest(d) for m, d in zip(moves, directions.T, strict=True)]
        )
        # numdifftools' own steps ignore bounds and scale, so it takes unit steps along our moves.
        order = 1 if method == "forward" else 2
        jacobian = numdifftools.Jacobian(
            lambda t: gradient(np.dot(t, moves)), step=1.0, method=method, order=order
        )
        return np.reshape(jacobian(np.zeros(len(moves))), directions.shape) / sizes

    def exact(self, sample: Sample, weights: Vector, method: str = "forward") -> Vector:
        """The whole Hessian as a dense array, with what is missing differenced."""
        hessian = self.given(sample.x, weights)
        if self.problem.is_sparse:
            hessian = np.array([hessian.dot(e) for e in np.eye(self.problem.n)])
        if np.count_nonzero(weights[self.is_missing]):
            missing = self.differenced(sample, weights, np.eye(self.problem.n), method)
            hessian = hessian + (missing + missing.T) / 2
        return hessian

    def product(
        self, sample: Sample, weights: Vector, direction: Vector, method: str = "forward"
    ) -> Vector:
        """The whole Hessian times a direction, with what is missing differenced."""
        image = self.given(sample.x, weights).dot(direction)
        if np.count_nonzero(weights[self.is_missing]) and np.count_nonzero(direction):
            image += self.differenced(sample, weights, direction[:, None], method)[:, 0]
        return image


class GradientNear:
    """A weighted gradient near a sample, at points where the functions may be called."""

    def __init__(self, problem: Problem, sample: Sample, weights: Vector) -> None:
        self.problem, self.sample, self.weights = problem, sample, weights
        differences = problem.differences
        error = differences.coarseness
        if differences.is_needed:
            error **= 2 / 3 if differences.central else 1 / 2
        self.error = error
        length = differences.length(sample.x)
        self.steps = np.minimum(self.error**0.5 * length, (problem.upper - problem.lower) / 2)
        self.shift = shift_inside(problem, sample, sample.jacobian, self.steps)
        self._at_base: Any = None if self.shift.any() else sample.jacobian.T.dot(weights)

    def move(self, direction: Vector) -> Vector:
        """The longest multiple of `direction` that is a safe difference step."""
        return direction / largest(direction / self.steps)

    def product(self, direction: Vector) -> Vector:
        """The weighted Hessian times `direction`, for one gradient."""
        change = self(self.move(direction)) - self(np.zeros_like(direction))
        return change * largest(direction / self.steps)

    def __call__(self, move: Vector) -> Vector:
        if move.any():
            return self._at(self.sample.x + self.shift + move)
        if self._at_base is None:
            self._at_base = self._at(self.sample.x + self.shift)
        return self._at_base.copy()

    def _at(self, x: Vector) -> Vector:
        problem = self.problem
        if problem.differences.groups or len(problem.kept):
            near = problem.evaluate(x)
        else:  # no values are needed
            problem.afford(0)
            near = Sample(x.clip(problem.lower, problem.upper), self.sample.values)
        if not np.isfinite(near.values[0]):
            return np.full(problem.n, np.nan)
        problem.differentiate(near)
        return near.jacobian.T.dot(self.weights)
