"""Second derivatives in the user's units: the given ones, and differenced ones."""

from __future__ import annotations

import numpy as np

from .._arguments.functions import Function
from .._arrays import Mask, Matrix, Vector, largest, peak
from .._linalg.composite import Composite
from .._problem.given import given_hessian
from .jacobians import Jacobians
from .vicinity import Vicinity

# How many difference steps a move should be long, for the change in the gradient over it. The first
# steps are far shorter than measured ones.
FIRST_STEPS_PER_MOVE = 1e3
MEASURED_STEPS_PER_MOVE = 2.0


class Hessians:
    """Hessians of weighted sums of the problem's values."""

    def __init__(
        self, jacobians: Jacobians, blocks: list[tuple[Function, slice]] | None = None
    ) -> None:
        """`blocks` are the functions to cover, by default all that are not linear."""
        self.jacobians = jacobians
        self.problem = problem = jacobians.problem
        blocks = problem.curved if blocks is None else blocks
        self.known = [(f, block) for f, block in blocks if f.hess is not None]
        self.any_missing = len(self.known) < len(blocks)
        self.is_missing = np.zeros(problem.value_count, bool)
        for function, block in blocks:
            self.is_missing[block] = function.hess is None

    def given(self, x: Vector, weights: Vector) -> Matrix:
        """The part that the user's `hess` and `hessp` supply.

        Each is called once even if it has no weight, so that a wrong shape shows early.
        """
        problem, is_sparse = self.problem, self.jacobians.is_sparse
        parts = [
            given_hessian(problem, function, x, weights[block], is_sparse)
            for function, block in self.known
            if np.count_nonzero(weights[block]) or not function.nhev
        ]
        if is_sparse:
            return Composite.sum_of(parts, problem.n)
        return sum(parts[1:], parts[0]) if parts else np.zeros((problem.n, problem.n))

    def exact(self, near: Vicinity, weights: Vector, method: str = "forward") -> Vector:
        """The whole Hessian as a dense array, with what is missing differenced."""
        hessian, axes = self.given(near.x, weights), np.eye(self.problem.n)
        if self.jacobians.is_sparse:
            hessian = np.array([hessian.dot(axis) for axis in axes])
        if np.count_nonzero(weights[self.is_missing]):
            missing = self._differenced(near, weights, axes, method)
            hessian = hessian + (missing + missing.T) / 2
        return hessian

    def product(
        self, near: Vicinity, weights: Vector, direction: Vector, method: str = "forward"
    ) -> Vector:
        """The whole Hessian times a direction, with what is missing differenced."""
        # An infinite entry, such as that of x ** 1.5 at 0, is left out, as in the steps' Hessian.
        image = np.nan_to_num(self.given(near.x, weights).dot(direction), posinf=0.0, neginf=0.0)
        if np.count_nonzero(weights[self.is_missing]) and np.count_nonzero(direction):
            image += self._differenced(near, weights, direction[:, None], method)[:, 0]
        return image

    def _differenced(
        self, near: Vicinity, weights: Vector, directions: Vector, method: str
    ) -> Vector:
        """The missing part times each column of `directions`, by numdifftools."""
        import numdifftools

        gradient = GradientNear(near, weights * self.is_missing)
        shares = np.array([1 / gradient.steps_in(direction) for direction in directions.T])
        moves = (directions * shares).T
        has_failed = False

        def along_moves(t: Vector) -> Vector:
            nonlocal has_failed  # numdifftools would warn of NaN
            value = gradient.after(np.dot(t, moves))
            has_failed = has_failed or not np.isfinite(value).all()
            return np.zeros_like(value) if has_failed else value

        # numdifftools' own steps ignore bounds and scale, so it takes unit steps along our moves.
        order = 1 if method == "forward" else 2
        jacobian = numdifftools.Jacobian(along_moves, step=1.0, method=method, order=order)
        images = np.reshape(jacobian(np.zeros(len(moves))), directions.shape) / shares
        return images * np.nan if has_failed else images


class GradientNear:
    """A weighted gradient near a sample, at points where the functions may be called.

    The entries of `held` variables are not wanted, so they may be wrong.
    """

    def __init__(self, near: Vicinity, weights: Vector, held: Mask | None = None) -> None:
        self._near = near
        self._weights = weights
        self._held = held
        self._here = near.sample.jacobian.T.dot(weights)
        steps = near.steps()
        if near.sizes.is_noisy or not near.jacobians.are_exact:
            steps *= MEASURED_STEPS_PER_MOVE if near.sizes.are_measured else FIRST_STEPS_PER_MOVE
        self._above = near.problem.upper - near.x
        self._below = near.x - near.problem.lower
        self._steps = np.minimum(steps, (self._above + self._below) / 2)
        self._shift: Vector | None = None
        self._base: Vector | None = None

    def steps_in(self, direction: Vector) -> float:
        """How many safe difference steps long it is."""
        return largest(direction / self._steps)

    def product(self, direction: Vector) -> Vector:
        """The weighted Hessian times `direction`, usually for one gradient."""
        size = self.steps_in(direction)
        for multiple in (size, -size):
            move = direction / multiple
            if peak(np.maximum(move - self._above, -move - self._below)) <= 0:
                change = self._at(move) - self._here
                if largest(change) < np.inf:
                    return change * multiple
        return (self.after(direction / size) - self.after(0 * direction)) * size

    def after(self, move: Vector) -> Vector:
        """The gradient after a move from a base that leaves room for every move."""
        if self._shift is None:
            self._shift = self._near.room(self._steps)
        if move.any():
            return self._at(self._shift + move)
        if self._base is None:
            self._base = self._at(self._shift) if self._shift.any() else self._here
        return self._base.copy()

    def _at(self, move: Vector) -> Vector:
        jacobian = self._near.jacobian_after(move, self._held)
        if jacobian is None:
            return move * np.nan
        return jacobian.T.dot(self._weights + self._change_of_weights(move))

    def _change_of_weights(self, move: Vector) -> Vector | float:
        """The weights of a fit's residuals are the slopes of its loss, which change with them."""
        sample = self._near.sample
        if sample.outer is None:
            return 0.0
        slopes, block = sample.outer.slopes, self._near.problem.blocks[0][1]
        of_objective = (
            self._weights[block].dot(slopes) / slopes.dot(slopes) if slopes.any() else 1.0
        )
        change = np.zeros(len(self._weights))
        change[block] = of_objective * sample.outer.curvatures * sample.jacobian.dot(move)[block]
        return change
