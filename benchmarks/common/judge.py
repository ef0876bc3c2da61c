"""The verdicts on a returned point, and their totals.

A row is a dict that describes one solve. Each benchmark measures the point's `violation`, its `gap`
in f and perhaps its `kkt` residual, in sizes that suit its problems. From those:

  solved  the point meets the benchmark's standard
  false   success was claimed at a point that does not even meet a looser one
  unsaid  solved, but success was not claimed
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np


class Standard(NamedTuple):
    """A point must be this feasible, and have either this gap or this KKT residual."""

    violation: float
    gap: float
    kkt: float = -np.inf

    def is_met_by(self, row: dict) -> bool:
        is_optimal = row["gap"] <= self.gap or row.get("kkt", np.inf) <= self.kkt
        return bool(row["violation"] <= self.violation and is_optimal)


SOLVED = Standard(violation=1e-6, gap=1e-6, kkt=1e-5)
PLAUSIBLE = Standard(violation=1e-4, gap=1e-3, kkt=1e-3)
BEST_GAP = 1e-4


def judge(row: dict, solved: Standard = SOLVED, plausible: Standard = PLAUSIBLE) -> dict:
    """The row with its verdicts."""
    is_solved, claimed = solved.is_met_by(row), bool(row["success"])
    is_false = claimed and not plausible.is_met_by(row)
    return row | {"solved": is_solved, "false": is_false, "unsaid": is_solved and not claimed}


def judge_against(row: dict, best: float, solved: Standard = SOLVED) -> dict:
    """The same, with the gap from the row's `f` to the best known value, and the verdict `best`."""
    row = judge(row | {"gap": (row["f"] - best) / max(1, abs(best))}, solved)
    return row | {"best": row["solved"] and not row["gap"] > BEST_GAP}


def geometric_mean(values: Iterable[float], least: float = 1e-3) -> float:
    values = np.maximum(list(values), least)
    return float(np.exp(np.log(values).mean())) if len(values) else np.nan


def totals(rows: list[dict], counts: Sequence[str]) -> dict[str, int]:
    return {"problems": len(rows)} | {key: sum(row[key] for row in rows) for key in counts}


def summarise(
    rows: list[dict], counts: Sequence[str], costs: dict[str, Callable[[dict], float]]
) -> dict[str, dict]:
    """Each solver's counts, and its geometric-mean costs on the problems that all have solved."""
    missed, summary = {row["name"] for row in rows if not row["solved"]}, {}
    for solver in dict.fromkeys(row["solver"] for row in rows):
        own = [row for row in rows if row["solver"] == solver]
        common = [row for row in own if row["name"] not in missed]
        means = {key: geometric_mean(map(cost, common)) for key, cost in costs.items()}
        summary[solver] = totals(own, counts) | means
    return summary
