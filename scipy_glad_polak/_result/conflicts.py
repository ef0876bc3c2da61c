"""Find a small set of rows that cannot hold together.

A linear program makes the largest violation of the linearised rows as small as it can. If that is
not zero, its multipliers prove it (Farkas's lemma), and at a vertex no row of the proof can be
spared (Gleeson and Ryan, 1990). Each row is first divided by its gradient's size, so that its value
is a distance and its units do not matter.
"""

from __future__ import annotations

import math
import time

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from .._arrays import Indices, Mask, Matrix, Vector, peak

# Curved rows' gradients balance only as well as the point is stationary, so their tangents may meet
# far away. Steps are limited to the largest of these boxes, in violations, in which they do not.
BOXES = (1e7, 1e5, 1e3, 1e1)
TRUSTED_BOX = 1e5  # within it, the errors of forward differences cannot undo a conflict
FARTHEST = 1e9  # a row's distance beyond which its gradient is taken to be rounding error
NEARLY_ACTIVE = 1e-2  # in violations; the tangent of a row with more slack says little about it
LEAST_GAP = 1e-7  # in violations; HiGHS's tolerance, below which it cannot tell a conflict
LEAST_WEIGHT = 1e-13  # relative; a smaller multiplier is rounding error
SECONDS = 10.0  # an explanation may take this long, or as long as the solve did
MOST_ROWS_TO_THIN = 50  # each costs a linear program


def find_conflict(
    jacobian: Matrix,
    values: Vector,
    equalities: int,
    general: int,
    is_linear: Mask | None = None,
    seconds: float = SECONDS,
) -> Indices:
    """The sorted indices of a few rows that cannot hold together, near a point of least violation.

    Row k is h = 0 for k < `equalities` and else g <= 0; the bounds begin at `general`. The columns
    must be scaled. `is_linear` marks rows that are known to be linear. If there is no proof within
    `seconds`, the answer is every violated row with the active bounds of its variables.
    """
    rows = _Linearised(jacobian, values, equalities, time.perf_counter() + seconds)
    is_bound = np.arange(len(values)) >= general
    is_exact = is_bound if is_linear is None else is_bound | is_linear
    is_near = rows.violations > -NEARLY_ACTIVE
    is_violated = ~(rows.violations <= LEAST_GAP)
    pattern = abs(rows.gradients)
    is_touched = pattern.dot(pattern.T.dot(1.0 * is_violated)) > 0
    is_involved = is_violated | (is_bound & is_near & is_touched)
    # The involved rows are usually enough, and in a large system they may be few. But a row in
    # large units is hardly violated at all, and the point may be short of stationary.
    attempts = [(is_involved & is_exact, math.inf), (is_involved, BOXES[0]), (is_exact, math.inf)]
    attempts += [(is_near, box) for box in BOXES]
    for is_candidate, box in attempts:
        conflict, needs_box = rows.proof((is_candidate & rows.is_finite).nonzero()[0], box)
        if not len(conflict):
            continue
        # A proof has spare rows if it leans on the box, which makes it no such vertex, or if some
        # of its rows only balance the errors of differenced gradients.
        if needs_box or not is_exact[conflict].all():
            trusted = TRUSTED_BOX * max(1.0, peak(rows.violations[conflict]))
            conflict = rows.thinned(conflict, min(box, trusted))
        return np.sort(conflict)
    return is_involved.nonzero()[0]


class _Linearised:
    """The rows as distances. The unit is the largest violation, if that is less than 1."""

    def __init__(self, jacobian: Matrix, values: Vector, equalities: int, deadline: float) -> None:
        self.equalities, self.deadline = equalities, deadline
        self.gradients = sparse.csr_array(jacobian, dtype=float, copy=True)
        row_of = np.repeat(np.arange(len(values)), np.diff(self.gradients.indptr))
        size = abs(values) / FARTHEST
        with np.errstate(invalid="ignore"):
            np.maximum.at(size, row_of, abs(self.gradients.data))
        self.is_finite = np.isfinite(size)
        size[~self.is_finite | (size == 0)] = 1.0
        self.gradients.data /= size[row_of]
        distances = values / size
        violations = np.concatenate((abs(distances[:equalities]), distances[equalities:]))
        unit = min(1.0, peak(violations[self.is_finite & (violations > 0)])) or 1.0
        self.values, self.violations = distances / unit, violations / unit

    def proof(self, index: Indices, box: float) -> tuple[Indices, bool]:
        """The rows here that prove a conflict, weakest first, and whether it needs the box."""
        seconds = self.deadline - time.perf_counter()
        if seconds <= 0 or not peak(self.violations[index]) > LEAST_GAP:
            return index[:0], False
        sides = np.concatenate((index, index[index < self.equalities]))
        sign = np.where(np.arange(len(sides)) < len(index), 1.0, -1.0)
        gradients = self.gradients[sides]
        gradients = gradients[:, np.unique(gradients.indices)].multiply(sign[:, None])
        n = gradients.shape[1]
        # The unknowns are the step and then the largest violation.
        answer = linprog(
            np.eye(1, n + 1, n)[0],
            sparse.hstack((gradients, sparse.csr_array(-np.ones((len(sides), 1))))),
            -sign * self.values[sides],
            bounds=np.vstack((np.tile([-box, box], (n, 1)), [0.0, math.inf])),
            method="highs-ipm",  # it ends at a vertex too, and is quicker than simplex when large
            options={"time_limit": seconds},
        )
        if not (answer.success and answer.fun > LEAST_GAP):
            return index[:0], False
        weights = -answer.ineqlin.marginals
        (used,) = (weights > LEAST_WEIGHT * weights.max()).nonzero()
        on_box = abs(answer.lower.marginals[:n]) + abs(answer.upper.marginals[:n])
        return sides[used[weights[used].argsort()]], peak(on_box) > LEAST_WEIGHT

    def thinned(self, conflict: Indices, box: float) -> Indices:
        """Drop the weakest rows of a long proof, then each row in turn, while the rest conflict."""
        count = len(conflict) // 2
        while count and len(conflict) > MOST_ROWS_TO_THIN:
            smaller = self.proof(conflict[count:], box)[0]
            conflict = smaller if len(smaller) else conflict
            count = min(count, len(conflict)) // 2
        for row in conflict if len(conflict) <= MOST_ROWS_TO_THIN else ():
            if row in conflict and len(smaller := self.proof(conflict[conflict != row], box)[0]):
                conflict = smaller
        return conflict
