"""Fits, beside SciPy's: textbook curves, CUTEst's systems and NIST's regressions."""
