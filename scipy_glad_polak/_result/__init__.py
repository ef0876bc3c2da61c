"""Stage 4: what the user gets back."""
