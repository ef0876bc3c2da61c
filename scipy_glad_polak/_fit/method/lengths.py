"""The method's lengths for a fit, which the Jacobian shows without a further call."""

from __future__ import annotations

import numpy as np
from numpy.linalg import norm

from ..._arrays import Vector, peak
from ..._derivatives.jacobians import Jacobians
from ..residuals.linearisation import Linearisation

TOO_LONG = 30.0  # the factor by which a length may exceed what the Jacobian shows


def shorten_lengths(jacobians: Jacobians, point: Linearisation, x: Vector) -> bool:
    """Adopt shorter lengths if a guessed one is far too long, and say whether that was so.

    A length needs to be no more than the parameter's size, or than the move that would change the
    residuals by theirs.
    """
    guess = jacobians.guess
    reach = (norm(point.residuals) / point.column_sizes)[jacobians.problem.free]
    least = np.fmin(
        guess.least, np.maximum(np.where(reach > 0, reach, np.inf), abs(x - guess.origin))
    )
    if jacobians.sizes.steps is not None or not peak(guess.least / least) > TOO_LONG:
        return False
    jacobians.guess = guess._replace(least=least)
    jacobians.sizes = jacobians.sizes._replace(least=least)
    return True
