"""Stage 3: Glad and Polak's method. Numbers in brackets are the paper's equations."""
