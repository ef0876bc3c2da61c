"""Ways of using the solver: in loops, with workers and warm starts, from JAX and Dymos."""
