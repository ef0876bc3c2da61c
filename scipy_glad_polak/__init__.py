"""Glad and Polak's multiplier method as a `method=` for `scipy.optimize.minimize`."""

from ._check import check_derivatives
from ._exact_penalty import ExactPenalty
from ._result.display import Result
from ._result.plot import plot_history
from ._solver import glad_polak, glad_polak_shgo
from ._status import Status

__version__ = "0.2.0"

__all__ = [
    "ExactPenalty",
    "Result",
    "Status",
    "check_derivatives",
    "glad_polak",
    "glad_polak_shgo",
    "plot_history",
]

# Pickles then name the public path, whatever becomes of the private modules.
for _public in (ExactPenalty, Result, Status, glad_polak, glad_polak_shgo):
    _public.__module__ = __name__
