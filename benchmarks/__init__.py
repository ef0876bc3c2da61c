"""The benchmarks. Run each from the project's root, as `python -m benchmarks.small.referee`."""

import os

# Set before NumPy is loaded, so that every solver has one core.
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
