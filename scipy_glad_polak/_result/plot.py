"""A picture of a solve."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import OptimizeResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_history(result: OptimizeResult) -> Figure:
    """Draw the objective, the convergence and the penalty's growth.

    Parameters
    ----------
    result : OptimizeResult
        From `glad_polak` with the option ``history=True``.

    Returns
    -------
    matplotlib.figure.Figure
        A new pyplot figure, for ``pyplot.show()`` or ``savefig``.

    Raises
    ------
    ValueError
        If `result` has no history.
    ImportError
        If matplotlib, the extra ``plot``, is not installed.
    """
    if not isinstance(result, dict) or "history" not in result:
        raise ValueError('`result` has no history: solve with options={"history": True}.')
    try:
        from matplotlib import pyplot, ticker
    except ImportError as error:
        raise ImportError("`plot_history` needs matplotlib: pip install matplotlib") from error

    history = result["history"]
    figure, (top, middle, bottom) = pyplot.subplots(
        3, sharex=True, figsize=(7, 7), height_ratios=(2, 3, 2), layout="constrained"
    )
    top.plot(history["nit"], history["fun"], ".-", color="black")
    top.set_ylabel("objective")
    labels = {"constr_violation": "violation", "optimality": "optimality", "step": "step"}
    for name, label in labels.items():
        # An exact zero has no place on a log scale, so it leaves a gap.
        middle.plot(
            history["nit"], np.where(history[name] > 0, history[name], np.nan), ".-", label=label
        )
    middle.set(yscale="log", ylabel="convergence")
    middle.legend()
    bottom.step(history["nit"], history["penalty"], ".-", where="post", color="tab:red")
    bottom.set(yscale="log", ylabel="penalty", xlabel="iteration")
    bottom.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    for axes in (top, middle, bottom):
        axes.grid(alpha=0.3)
    return figure
