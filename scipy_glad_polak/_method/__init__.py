"""Stage 5: Glad and Polak's method, and the verdict on the point that it reaches."""
