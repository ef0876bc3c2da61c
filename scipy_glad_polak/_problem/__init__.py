"""Stage 2: the problem that the method sees: rows, derivatives and units."""
