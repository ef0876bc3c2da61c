"""Stage 2: the values of the user's functions, within the bounds and the limits."""
