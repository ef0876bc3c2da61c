"""The noise in each residual beyond rounding, as from an ODE solver or single precision."""

from __future__ import annotations

import numpy as np
from numpy.linalg import norm

from ..._arrays import EPS, Matrix, Vector, irregular
from .columns import rounding_of
from .function import Evaluation
from .probes import Probes

# Uneven, because rounding errors at even spacings can lie on a line themselves.
STATIONS = np.r_[0.0, 2 * np.sort(abs(irregular(6)))]
LINES = (1e-6, 1e-4, 1e-2, 1.0)  # in difference steps
LONGEST = 1e-2  # relative; a parameter of no effect may have a step that is far longer
SHRINKING = 0.25 ** np.arange(8.0)  # the shares of a move at which a jump is sought
SLIGHT = 1e-2  # of the residuals' terms; a larger jump is a feature of the model, and no noise
ROUNDINGS = 30.0  # up to this many rounding errors are not noise


def measure_noise(probes: Probes, base: Evaluation, jacobian: Matrix, offsets: Vector) -> Vector:
    """Each residual's standard deviation. It takes two calls to see that there is no noise.

    `jacobian` was differenced over `offsets`, and the bounds leave room for twice those.
    """
    longest = LONGEST * np.where(base.x, abs(base.x), np.inf)
    move = offsets.clip(-longest, longest) * abs(irregular(len(offsets)))
    near, far = probes.along_line(base, move, np.array([1.0, 2.0]))
    least = ROUNDINGS * norm(rounding_of(base.x, base.residuals, jacobian))
    none = np.zeros(len(base.residuals))
    if not norm(2 * near - far / 2 - jacobian.dot(move)) > least * len(move) ** 0.5:
        return none
    # Bends and kinks fade on a short line, and noise does not. But values that are rounded to a
    # grid stop changing there, so take the shortest line on which most of them change.
    for share in LINES:
        table = np.vstack((none, probes.along_line(base, share * move, STATIONS[1:])))
        if np.count_nonzero(np.diff(table, axis=0)) > np.count_nonzero(far) * len(STATIONS) / 2:
            break
    slopes = np.diff(table, axis=0) / np.diff(STATIONS)[:, None]
    second, most = np.sort(norm(slopes - np.median(slopes, axis=0), axis=1))[-2:]
    if most > ROUNDINGS * second:  # noise is everywhere, and this is one jump
        return none
    unexplained = np.linalg.qr(np.vander(STATIONS, 3), "complete")[0][:, 3:].T.dot(table)
    noise = np.sqrt(np.mean(unexplained**2, axis=0))
    return noise if norm(noise) > least else none


def measure_jump(probes: Probes, base: Evaluation, jacobian: Matrix, move: Vector) -> Vector:
    """The slight jump of each residual early on a move, or zeros.

    Adaptive integrators make such jumps, and descent ends against one.
    """
    missed = probes.along_line(base, move, SHRINKING) - np.outer(SHRINKING, jacobian.dot(move))
    # The slope of a secant is off by less as it gets shorter, unless it crosses a jump.
    errors = norm(missed, axis=1) / SHRINKING
    jump = abs(missed[errors.argmax()])
    terms = norm(rounding_of(base.x, base.residuals, jacobian)) / EPS
    is_slight = norm(jump) <= min(SLIGHT * terms, norm(base.residuals))
    return jump if is_slight and errors.max() > 2 * errors[0] else np.zeros(len(jump))
