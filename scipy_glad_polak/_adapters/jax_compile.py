"""JAX's side of a call: double precision, one compilation, and NumPy arrays out."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._arrays import Vector

Function = Callable[..., Any]

# What JAX raises when an operation has no rule for a mode of differentiation.
UNSUPPORTED = (NotImplementedError, TypeError, ValueError)
# Directions that are differentiated together. Memory grows with it, and speed hardly does.
BATCH = 64


@contextmanager
def double_precision() -> Iterator[None]:
    """The setting holds only in this thread, and only inside the block.

    While any cached trace holds a NumPy array, JAX gives that array the same precision in every
    new trace, which then fails to compile. So no trace may outlive a change of precision.
    """
    if jax.config.jax_enable_x64:
        yield
        return
    jax.clear_caches()
    try:
        with jax.enable_x64(True):
            yield
    finally:
        jax.clear_caches()


def compiled(function: Function, *examples: Vector) -> Function:
    """The function for arguments shaped as the examples. What JAX cannot do is raised now."""
    jitted = jax.jit(function)
    jitted.lower(*examples)
    return lambda *arguments: np.asarray(jitted(*arguments))


def forward(function: Function, x: Any) -> Any:
    """The Jacobian, a column at a time."""
    return _for_unit_vectors(lambda unit: jax.jvp(function, (x,), (unit,))[1], len(x)).T


def reverse(function: Function, x: Any, rows: Any = None) -> Any:
    """The Jacobian, or some of its rows, a row at a time."""
    values, pull_back = jax.vjp(function, x)
    return _for_unit_vectors(lambda unit: pull_back(unit)[0], len(values), rows)


def _for_unit_vectors(product: Function, size: int, indices: Any = None) -> Any:
    def one(index: Any) -> Any:
        return product((jnp.arange(size) == index).astype(float))

    indices = np.arange(size) if indices is None else indices
    if len(indices) <= BATCH:
        return jax.vmap(one)(indices)
    return jax.lax.map(one, indices, batch_size=BATCH)
