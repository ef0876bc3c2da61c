"""Glad and Polak's multiplier method as a `method=` for `scipy.optimize.minimize`."""

from ._check import check_derivatives
from ._exact_penalty import ExactPenalty
from ._fit.curve_fit import curve_fit
from ._fit.least_squares import least_squares
from ._fit.result import FitResult
from ._result.display import Result
from ._result.plot import plot_history
from ._solver import glad_polak, glad_polak_shgo
from ._status import Status

__version__ = "0.4.0"

__all__ = [
    "ExactPenalty",
    "FitResult",
    "Result",
    "Status",
    "check_derivatives",
    "curve_fit",
    "glad_polak",
    "glad_polak_shgo",
    "least_squares",
    "plot_history",
]

# Pickles then name the public path, whatever becomes of the private modules.
for _public in (
    ExactPenalty,
    FitResult,
    Result,
    Status,
    curve_fit,
    glad_polak,
    glad_polak_shgo,
    least_squares,
):
    _public.__module__ = __name__
