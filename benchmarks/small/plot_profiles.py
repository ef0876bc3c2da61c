"""Draw performance profiles of own time from the referee's JSON files.

python -m benchmarks.small.plot_profiles picture.png hessians.json gradients.json values.json
"""

import json
import sys
from pathlib import Path

import numpy as np
from matplotlib import pyplot

COLOURS = {"glad_polak": "tab:red", "SLSQP": "tab:blue", "ipopt": "tab:green", "uno": "tab:gray"}
COLOURS["pounce"] = "tab:purple"


def draw(axes, rows):
    solvers = list(dict.fromkeys(row["solver"] for row in rows))
    times = np.array([row["own_ms"] if row["solved"] else np.inf for row in rows])
    times = times.reshape(-1, len(solvers))
    factors = np.geomspace(1, 100, 200)
    quickest = np.minimum(times.min(axis=1), 1e300)
    for solver, own in zip(solvers, times.T, strict=True):
        share = (own / quickest <= factors[:, None]).mean(axis=1)
        axes.semilogx(factors, share, label=solver, color=COLOURS.get(solver))
    axes.set(xlabel="own time / the quickest solver's", xlim=(1, 100), ylim=(0, 1))
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")


def main():
    picture, *files = map(Path, sys.argv[1:])
    size = 4 * len(files), 3.6
    figure, panels = pyplot.subplots(
        1, len(files), figsize=size, sharey=True, squeeze=False, layout="constrained"
    )
    for axes, file in zip(panels[0], files, strict=True):
        draw(axes, json.loads(file.read_text())["rows"])
        axes.set_title(f"given {file.stem}")
    panels[0, 0].set_ylabel("share of the problems solved")
    figure.savefig(picture, dpi=90)


if __name__ == "__main__":
    main()
