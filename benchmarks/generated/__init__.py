"""Generated models in raw units, with known optima."""
