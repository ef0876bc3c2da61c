"""Small problems that others wrote: CUTEst, MINLPLib and NIST."""
