"""Stage 4: the units in which the method sees the problem."""
