"""Stage 1: check what `minimize` hands over, and give it one form."""
