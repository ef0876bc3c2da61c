"""Second derivatives in the user's units: the given ones, and differenced ones."""

from __future__ import annotations

from functools import partial

import numpy as np

from .._arrays import EPS, Mask, Matrix, Vector, largest
from .._linalg.composite import Composite
from .._problem.given import given_hessian
from .._problem.sample import Sample
from .jacobians import Jacobians
from .sparse_hessian import SparseHessian, probe_length
from .stencil import first_offsets

# How many difference steps a move should be long, for the change in the gradient over it. The first
# steps are far shorter than measured ones.
FIRST_STEPS_PER_MOVE, MEASURED_STEPS_PER_MOVE = 1e3, 3.0
DIFFERENCE_ERROR = 2e-8  # relative, of a differenced gradient


class Hessians:
    """Hessians of weighted sums of the problem's values."""

    def __init__(self, jacobians: Jacobians) -> None:
        self.jacobians = jacobians
        self.problem = jacobians.problem
        curved = self.problem.curved
        self.known = [(f, block) for f, block in curved if f.hess is not None]
        self.is_missing = np.zeros(self.problem.variables.stop, bool)
        for function, block in curved:
            self.is_missing[block] = function.hess is None
        self.any_missing = len(self.known) < len(curved)
        self._has_checked_shapes = False
        self._of_rows = self._of_products = None
        if jacobians.is_sparse:
            self._of_products = SparseHessian(np.ones(1, bool), self.problem.n)
            if self.any_missing:
                self._of_rows = SparseHessian(self.is_missing, self.problem.n)

    def unknown(self) -> Mask:
        """The values whose Hessians are neither given nor sparse enough to be differenced."""
        return self.is_missing if self._of_rows is None else self.is_missing & ~self._of_rows.covers

    def affordable(self, sample: Sample, weights: Vector) -> Matrix:
        """The part that is given, and the part that colouring can difference in a few gradients."""
        hessian = self.given(sample.x, weights)
        jacobians = self.jacobians
        x = sample.x
        if self._of_products is None:
            return hessian
        if products := hessian.products:
            matrix = self._of_products.from_products(
                lambda v: sum((product(v) for product in products), np.zeros(len(v))),
                jacobians.lengths(x),
            )
            hessian = (
                hessian if matrix is None else Composite.sum_of([hessian.matrix, matrix], len(x))
            )
        if self._of_rows is None:
            return hessian

        error = EPS if jacobians.are_exact else DIFFERENCE_ERROR
        probe = partial(jacobians.beside, sample)
        room = self.problem.upper - x, x - self.problem.lower
        steps = next(first_offsets(probe_length(error) * jacobians.extents(x), *room))
        return hessian + self._of_rows.at(x, sample.jacobian, weights, probe, steps, error)

    def given(self, x: Vector, weights: Vector) -> Matrix:
        """The part that the user's `hess` and `hessp` supply."""
        problem = self.problem
        is_sparse = self.jacobians.is_sparse
        parts = [
            given_hessian(problem, function, x, weights[block], is_sparse)
            for function, block in self.known
            if np.count_nonzero(weights[block]) or not self._has_checked_shapes
        ]
        self._has_checked_shapes = True
        if is_sparse:
            return Composite.sum_of(parts, problem.n)
        return sum(parts[1:], parts[0]) if parts else np.zeros((problem.n, problem.n))

    def differenced(
        self, sample: Sample, weights: Vector, directions: Vector, method: str = "forward"
    ) -> Vector:
        """The missing part times each column of `directions`, by numdifftools."""
        import numdifftools

        gradient = GradientNear(self.jacobians, sample, weights * self.is_missing)
        moves = np.array([gradient.move(direction) for direction in directions.T])
        sizes = np.array(
            [largest(m) / largest(d) for m, d in zip(moves, directions.T, strict=True)]
        )
        has_failed = False

        def along_moves(t: Vector) -> Vector:
            nonlocal has_failed  # numdifftools would warn of NaN
            value = gradient(np.dot(t, moves))
            has_failed |= not np.isfinite(value).all()
            return np.zeros_like(value) if has_failed else value

        # numdifftools' own steps ignore bounds and scale, so it takes unit steps along our moves.
        order = 1 if method == "forward" else 2
        jacobian = numdifftools.Jacobian(along_moves, step=1.0, method=method, order=order)
        images = np.reshape(jacobian(np.zeros(len(moves))), directions.shape) / sizes
        return images * np.nan if has_failed else images

    def exact(self, sample: Sample, weights: Vector, method: str = "forward") -> Vector:
        """The whole Hessian as a dense array, with what is missing differenced."""
        hessian = self.given(sample.x, weights)
        if self.jacobians.is_sparse:
            hessian = np.array([hessian.dot(e) for e in np.eye(self.problem.n)])
        if np.count_nonzero(weights[self.is_missing]):
            missing = self.differenced(sample, weights, np.eye(self.problem.n), method)
            hessian = hessian + (missing + missing.T) / 2
        return hessian

    def product(
        self, sample: Sample, weights: Vector, direction: Vector, method: str = "forward"
    ) -> Vector:
        """The whole Hessian times a direction, with what is missing differenced."""
        # An infinite entry, such as that of x ** 1.5 at 0, is left out, as in the steps' Hessian.
        image = np.nan_to_num(self.given(sample.x, weights).dot(direction), posinf=0.0, neginf=0.0)
        if np.count_nonzero(weights[self.is_missing]) and np.count_nonzero(direction):
            image += self.differenced(sample, weights, direction[:, None], method)[:, 0]
        return image


class GradientNear:
    """A weighted gradient near a sample, at points where the functions may be called.

    The entries of `held` variables are not wanted, so they may be wrong.
    """

    def __init__(
        self, jacobians: Jacobians, sample: Sample, weights: Vector, held: Mask | None = None
    ) -> None:
        self.jacobians, self.sample, self.weights, self._held = jacobians, sample, weights, held
        sizes = jacobians.sizes
        steps = sizes.steps_at(sample.x)
        if sizes.is_noisy or not jacobians.are_exact:
            steps *= FIRST_STEPS_PER_MOVE if sizes.steps is None else MEASURED_STEPS_PER_MOVE
        self.steps = np.minimum(steps, (jacobians.problem.upper - jacobians.problem.lower) / 2)
        self._shift: Vector | None = None
        self._base: Vector | None = None

    def move(self, direction: Vector) -> Vector:
        """The longest multiple of `direction` that is a safe difference step."""
        return direction / largest(direction / self.steps)

    def product(self, direction: Vector) -> Vector:
        """The weighted Hessian times `direction`, usually for one gradient."""
        problem = self.jacobians.problem
        x = self.sample.x
        move = self.move(direction)
        size = largest(direction / self.steps)
        for sense in (1, -1):
            there = x + sense * move
            if np.array_equal(there, there.clip(problem.lower, problem.upper)):
                change = self._at(sense * move) - self.sample.jacobian.T.dot(self.weights)
                if np.isfinite(change).all():
                    return change * (sense * size)
        return (self(move) - self(np.zeros_like(move))) * size

    def __call__(self, move: Vector) -> Vector:
        """The gradient at a move from a base that leaves room for every move."""
        if self._shift is None:
            self._shift = self.jacobians.room(self.sample, self.steps)
        if move.any():
            return self._at(self._shift + move)
        if self._base is None:
            self._base = self.sample.jacobian.T.dot(self.weights)
            if self._shift.any():
                self._base = self._at(self._shift)
        return self._base.copy()

    def _at(self, move: Vector) -> Vector:
        jacobian = self.jacobians.beside(self.sample, move, self._held)
        return move * np.nan if jacobian is None else jacobian.T.dot(self.weights)
