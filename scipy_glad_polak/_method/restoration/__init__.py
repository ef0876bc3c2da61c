"""The way back to the constraints, or the evidence that there is none."""
