"""Large sparse problems."""
