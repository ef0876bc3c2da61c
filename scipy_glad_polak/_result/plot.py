"""A picture of a solve."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import OptimizeResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_PENALTY_TICKS = 4


def plot_history(result: OptimizeResult) -> Figure:
    """Draw the objective, the convergence and the penalty's growth, from the starting point on.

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

    history, start = result["history"], getattr(result, "__dict__", {}).get("_start")
    if start is not None:
        history = np.concatenate((start, history))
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
    # The penalty takes few values, so a few of those label its axis better than powers of ten.
    levels = np.unique(history["penalty"][history["penalty"] > 0])
    if len(levels):
        wanted = np.linspace(np.log(levels[0]), np.log(levels[-1]), MOST_PENALTY_TICKS)
        ticks = np.unique(levels[abs(np.log(levels) - wanted[:, None]).argmin(axis=1)])
        bottom.set_yticks(ticks, [f"{tick:.4g}" for tick in ticks])
        bottom.set_ylim(levels[0] / 2, levels[-1] * 2)
    bottom.yaxis.set_minor_locator(ticker.NullLocator())
    bottom.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    for axes in (top, middle, bottom):
        axes.grid(alpha=0.3)
    return figure
