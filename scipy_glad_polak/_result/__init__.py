"""Stage 6: what the user gets back."""
