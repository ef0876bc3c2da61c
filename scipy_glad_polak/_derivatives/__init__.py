"""Stage 3: first and second derivatives, given or differenced."""
