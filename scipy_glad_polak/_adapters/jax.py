"""The name by which `_solver.py` asks for JAX's derivatives."""

from functools import partial

from .autodiff import derivatives_from

jax_derivatives = partial(derivatives_from, "jax")
