"""The derivatives of one function, as dense arrays, sparse arrays or products."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from functools import cached_property, partial
from itertools import product
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import OptimizeWarning
from scipy.sparse.linalg import LinearOperator

from .._arrays import Matrix, Vector, refuse_if_too_large
from . import jax_sparse
from .failures import first_line, runs
from .jax_compile import UNSUPPORTED, Function, compiled, forward, reverse

# Up to this many rows and columns, a dense matrix costs less than finding its pattern.
SMALL = 200
# So does one with this few rows or columns, since it needs no more passes than that.
FEW = 16
# A dense Hessian needs a pass for each variable. Beyond this, products cost less.
MOST_DENSE_HESSIAN = 2000


class Traced:
    """A function of the user's, traced once. `x` is a point at which it may be called."""

    def __init__(self, name: str, fun: Function, x: Vector) -> None:
        self.name, self.x = name, x
        # Inlined, so that asdex sees through it to the constant indices.
        traced = jax.jit(lambda x: jnp.asarray(fun(x)), inline=True)
        try:
            size = traced.eval_shape(x).size
        except Exception as error:
            if not (isinstance(error, jax.errors.JAXTypeError) or runs(fun, x.copy())):
                raise
            raise TypeError(
                f"JAX cannot trace {name}. Write it with `jax.numpy`, with no branch on the "
                'values in x and no assignment in place, or pass its `jac` and `hess="2-point"`. '
                f"JAX says: {first_line(error)}"
            ) from error
        self.value = compiled(traced, x)
        self.rows: Function = lambda x: traced(x).astype(float).ravel()
        self.weights = np.ones(size)

    def adapted(self, given: Function) -> Function:
        return given  # JAX takes NumPy's arrays as they are

    def jacobian(self) -> Function:
        m, n = len(self.weights), len(self.x)
        if min(m, n) > FEW and max(m, n) > SMALL:
            # A dense Hessian is the mark of intermediate values that each depend on most of the
            # variables. Following those takes memory as a dense pattern does.
            if all(self._looks_sparse) and (found := self._sparse(jax_sparse.jacobian)):
                return found
            instead = (
                "Put the entries that couple many variables in a constraint of their own, "
                "or pass a sparse `jac`."
            )
            refuse_if_too_large(m, n, f"The Jacobian of {self.name}", instead)
        modes = (reverse, forward) if m <= n else (forward, reverse)
        candidates = (partial(mode, self.rows) for mode in modes)
        return self._first_supported(candidates, [self.x], "Pass its `jac`.")

    def hessian(self) -> Function:
        """A function of x and of the rows' weights."""
        n = len(self.x)
        if n > SMALL and self._looks_sparse[1] and (found := self._sparse(jax_sparse.hessian)):
            return found
        instead = 'Pass its `hess`, or `hess="2-point"` to do without.'
        if n <= MOST_DENSE_HESSIAN:
            modes = product((reverse, forward), (forward, reverse))
            candidates = (partial(self._dense_hessian, inner, outer) for inner, outer in modes)
            return self._first_supported(candidates, [self.x, self.weights], instead)
        candidates = (partial(self._hessian_times, outer) for outer in (forward, reverse))
        times = self._first_supported(candidates, [self.x, self.weights, self.x], instead)

        def operator(x: Vector, weights: Vector) -> Matrix:
            def matvec(vector: Vector) -> Vector:
                return times(x, weights, np.asarray(vector, float).ravel())

            return LinearOperator((n, n), matvec, matvec, dtype=float)

        return operator

    def _gradient(self, mode: Function, weights: Any) -> Function:
        return lambda x: mode(lambda x: (weights @ self.rows(x))[None], x)[0]

    def _dense_hessian(self, inner: Function, outer: Function, x: Any, weights: Any) -> Any:
        return outer(self._gradient(inner, weights), x)

    def _hessian_times(self, outer: Function, x: Any, weights: Any, vector: Any) -> Any:
        gradient = self._gradient(reverse, weights)
        if outer is forward:
            return jax.jvp(gradient, (x,), (vector,))[1]
        return jax.vjp(gradient, x)[1](vector)[0]

    def _first_supported(
        self, candidates: Iterable[Function], examples: list[Vector], instead: str
    ) -> Function:
        """A `while_loop` has only the forward mode, and a `custom_vjp` only the reverse."""
        errors = []
        for candidate in candidates:
            try:
                return compiled(candidate, *examples)
            except UNSUPPORTED as error:
                errors.append(error)
        raise TypeError(
            f"JAX cannot differentiate {self.name}. {instead} JAX says: {first_line(errors[0])}"
        ) from errors[0]

    @cached_property
    def _looks_sparse(self) -> tuple[bool, ...]:
        """For the Jacobian, and for the Hessian."""
        try:
            return jax_sparse.looks_sparse(self.rows, self.x, self.weights)
        except UNSUPPORTED as error:
            self._warn_dense(error)
            return False, False

    def _sparse(self, build: Function) -> Function | None:
        try:
            return build(self.rows, self.x, self.weights)
        except (*UNSUPPORTED, ImportError) as error:  # asdex imports JAX's private names
            self._warn_dense(error)
            self._looks_sparse = False, False
            return None

    def _warn_dense(self, error: Exception) -> None:
        message = f"The sparsity of {self.name} cannot be found, so it counts as dense: "
        warnings.warn(message + first_line(error), OptimizeWarning, stacklevel=2)
