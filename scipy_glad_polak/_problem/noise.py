"""Measure the noise in a function from its values along a short line."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from .._arrays import EPS, Mask, Vector, irregular
from .interior import shift_inside
from .sample import Sample

if TYPE_CHECKING:
    from .problem import Problem

# Uneven, because rounding errors at even spacings can lie on a line themselves.
STATIONS = (0.0, 0.171, 0.397, 0.613, 0.829, 1.0)
SPAN = 1e-6
# Applied to values at the stations, this gives what a parabola leaves unexplained.
_RESIDUALS = np.linalg.qr(np.vander(STATIONS, 3), "complete")[0][:, 3:].T


def measure_noise(
    problem: Problem, sample: Sample, read: Callable[[Sample], Vector], computed: int
) -> Vector:
    """The standard deviation of each entry of `read`; the user's code gives the first `computed`.

    It is what a parabola through points on the line leaves unexplained.
    """
    here, length = read(sample), problem.differences.length(sample.x)

    def along(span: float, last_share: float = 1.0) -> tuple[Vector, Mask]:
        steps = np.minimum(span * length, (problem.upper - problem.lower) / 2)
        line = shift_inside(problem, sample, sample.jacobian, steps) + steps * irregular(problem.n)
        places = [1 - last_share + last_share * t for t in STATIONS]
        table = np.array(
            [read(problem.evaluate(sample.x + t * line)) if t else here for t in places]
        )
        table = table - table[0]
        noise = np.sqrt(np.add.reduce(_RESIDUALS.dot(table) ** 2) / len(_RESIDUALS))
        # Repeated values mean that the line is too short for the function's precision.
        return np.where(np.isfinite(noise), noise, 0.0), (table[1:] == table[:-1]).any(axis=0)

    noise, repeats = along(SPAN)
    curved = np.arange(len(here)) < computed
    if (noise > 30 * EPS * np.maximum(abs(here), abs(here).max()))[curved & ~repeats].any():
        # A kink or a pole at the point, unlike noise, fades on a short piece at the line's far end.
        closer, too_close = along(SPAN, 1e-3)
        noise = np.where(too_close | (closer > 0.03 * noise), noise, closer)
    for span in (SPAN * 1e2, SPAN * 1e4):
        repeats &= curved & (here != 0)
        if not repeats.any():
            break
        wider, still = along(span)
        noise = np.where(repeats, wider, noise)
        repeats &= still
    return noise
