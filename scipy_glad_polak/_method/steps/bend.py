"""A second-order correction that bends a fit's step along a curved valley.

The residuals at the end of the step show how far they have left their tangent. A second move
cancels that, for one call and no Jacobian, much as Transtrum and Sethna's geodesic acceleration.
"""

from __future__ import annotations

import math

import numpy as np

from ..._derivatives.linearisation import Linearisation
from ..._scaling.point import Point
from ..oracle import Oracle
from ..subproblem import Step

MOST_CORRECTIONS = 6
ENOUGH = 0.25  # the share of its promised gain at which a step is left as it is
MOST_BEND = 0.5  # as a share of the step; a longer correction means that the step is too long


def bent(oracle: Oracle, step: Step, trial: Point, noise: float) -> Point:
    """The end of the whole step, corrected if it gains too little. `noise` is that of scaled f."""
    here, frame = step.origin, step.origin.frame
    promised = step.gain() / frame.objective
    if not noise < ENOUGH * promised or not -math.inf < here.f - trial.f < ENOUGH * promised:
        return trial
    start, straight = Linearisation(here.sample), trial
    tangent = start.residuals + start.jacobian.dot(trial.sample.x - here.sample.x)
    quadratic = oracle.algebra.quadratic(step.hessian, here.jacobian, step.multipliers)
    metric = abs(step.hessian.diagonal())
    for _ in range(MOST_CORRECTIONS):
        missed = (trial.sample.values[start.block] - tangent) * start.outer.weights
        gradient = (missed @ start.jacobian) * frame.unit / frame.objective
        solution = quadratic.solve(gradient, *oracle.room(trial), np.inf)
        if solution is None:
            break
        bend = trial.x + solution[0] - straight.x
        if not metric.dot(bend**2) < MOST_BEND**2 * metric.dot(step.direction**2):
            break
        corrected = oracle.evaluate(here, straight.x + bend)
        if not corrected.f < trial.f:
            break
        trial = corrected
        if here.f - trial.f >= ENOUGH * promised:
            break
    return trial
