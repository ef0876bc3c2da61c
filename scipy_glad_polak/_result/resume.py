"""Go on from an unfinished result.

Its `x` is the best point, which is often still the start: iterates may become feasible only at the
end. Starting there again would repeat the same steps, so the result also keeps its latest iterate.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._arguments.options import Options
from .._arguments.variables import read_x0
from .._status import Status
from .display import copy_of

ATTRIBUTE = "_latest"  # a plain dict of `x` and `v`, so that stored results always open
UNFINISHED = (Status.ITERATION_LIMIT, Status.TIME_LIMIT, Status.EVALUATION_LIMIT, Status.CALLBACK)


def keep_latest(result: OptimizeResult, latest: OptimizeResult) -> None:
    vars(result)[ATTRIBUTE] = {"x": latest.x, "v": latest.v}


def resumed(x0: Any, options: Options) -> tuple[Any, Options]:
    """The start and the options, moved to the latest iterate if `x0` is `warm_start`'s `x`."""
    earlier = options.warm_start
    latest = getattr(earlier, "__dict__", {}).get(ATTRIBUTE)
    if latest is None or not np.array_equal(read_x0(x0), earlier.get("x")):
        return x0, options
    return latest["x"], options._replace(warm_start=copy_of(earlier, **latest))
