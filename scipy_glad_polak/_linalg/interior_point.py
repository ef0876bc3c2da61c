"""An interior-point method for the sparse QP, for when swapping rows does not settle.

It is not a library's because it shares the swaps' factors, their test of convexity and their
Hessians that are known only by products.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np

from .._arrays import Mask, Vector, largest, peak
from .algebra import Layout, Solution
from .saddle import Saddle

MOST_ITERATIONS = 80
MOST_CORRECTIONS = 3
WILD = 1e8  # multipliers this large mean that the rows in force contradict each other


class Subproblem(Protocol):
    layout: Layout
    saddle: Saddle
    gradient: Vector
    rows: Vector
    floor: Vector
    centre: Vector

    def times(self, d: Vector, /) -> Vector: ...

    def factorise(self, diagonal: Vector, /) -> None: ...

    def newton(self, dual: Vector, primal: Vector, accuracy: float, /) -> Solution: ...

    def swap(self, active: Mask, most: int, /) -> Solution | None: ...


def through_interior(qp: Subproblem, start: Solution | None) -> Solution | None:
    """Mehrotra's method with Gondzio's corrections, from near `start` if there is one."""
    sided = slice(qp.layout.equalities, None)
    d, y, slack = _first_point(qp, start)
    is_closing = y[sided] > slack
    next_try = 1e-6
    for _ in range(MOST_ITERATIONS if len(slack) else 0):
        dual = qp.gradient + qp.times(d) + qp.saddle.times_rows(y)
        primal = qp.rows + qp.saddle.rows_times(d) - qp.floor * (y - qp.centre)
        primal[sided] += slack
        undecided = peak(np.minimum(slack, y[sided]))
        error = max(largest(dual) / max(1.0, largest(y)), largest(primal), 1e-3 * undecided)
        if not error > next_try:
            active = np.concatenate((np.ones(sided.start, bool), is_closing))
            # After a long step the next QP's swaps can put the last rows right just as well.
            if error < 1e-6 * largest(d) and largest(d) > 0.01:
                return d, y * active
            solution = qp.swap(active, 4)
            if solution is not None or not error > 1e-10:
                return solution or (d, y * active)
            next_try = max(0.01 * error, 1e-10)
        if largest(y) > WILD and largest(primal) > 1e-3 * peak(qp.rows):
            break
        step, change, slack_change = _step(qp, dual, primal, y[sided], slack)
        # Tapia's indicator: of a slack and its multiplier, the one that ends at 0 falls faster.
        is_closing = slack_change / slack < change[sided] / y[sided]
        d, y, slack = d + step, y + change, slack + slack_change
    return None


def _first_point(qp: Subproblem, start: Solution | None) -> tuple[Vector, Vector, Vector]:
    sided = slice(qp.layout.equalities, None)
    if start is None:
        d, y = np.zeros(qp.layout.n), np.zeros(qp.layout.count)
        slack = np.maximum(-qp.rows[sided], 0.1)
        y[sided] = 0.1 * max(largest(qp.gradient), 1e-3) / np.maximum(slack, 1.0)
        return d, y, slack
    d, y = start
    slack = -(qp.rows + qp.saddle.rows_times(d))[sided]
    margin = np.sqrt(np.mean(np.minimum(slack, y[sided]) ** 2)) + 1e-6
    is_active = y[sided] > slack
    larger = np.maximum(np.maximum(slack, y[sided]), margin)
    y[sided] = np.where(is_active, larger, margin**2 / larger)
    return d, y, margin**2 / y[sided]


def _step(
    qp: Subproblem, dual: Vector, primal: Vector, y: Vector, slack: Vector
) -> tuple[Vector, Vector, Vector]:
    """The changes of d, of all multipliers and of the slacks. `y` is the inequalities' part."""
    sided, products = slice(qp.layout.equalities, None), slack * y
    softness = qp.floor.copy()
    softness[sided] += slack / y
    qp.factorise(softness)

    def toward(target: Vector) -> tuple[float, Vector, Vector, Vector]:
        """Newton's step that changes slack * y by `target`, and how much of it stays inside."""
        right = primal.copy()
        right[sided] += target / y
        step, change = qp.newton(dual, right, 1e-4)
        slack_change = (target - slack * change[sided]) / y
        alpha = 1 / max(1.0, peak(-slack_change / slack), peak(-change[sided] / y))
        return alpha, step, change, slack_change

    def products_at(alpha: float) -> Vector:
        return (slack + alpha * best[3]) * (y + alpha * best[2][sided])

    best = toward(-products)
    centre = (products_at(best[0]).sum() / products.sum()) ** 3 * products.mean()
    target = centre - products - best[0] * best[3] * best[2][sided]
    best = toward(target)
    # A solve costs far less than a factorisation, so spend a few on lengthening the step.
    for _ in range(MOST_CORRECTIONS):
        if best[0] > 0.9:
            break
        hoped = products_at(min(1.0, 1.5 * best[0] + 0.1))
        target = target + np.maximum(hoped.clip(0.1 * centre, 10 * centre) - hoped, -10 * centre)
        corrected = toward(target)
        if not corrected[0] > 1.01 * best[0]:
            break
        best = corrected
    alpha = 0.995 * best[0]
    return alpha * best[1], alpha * best[2], alpha * best[3]
