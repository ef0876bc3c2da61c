"""The option `hess_inv`: Z (Z'HZ)^-1 Z', where Z spans the moves that keep the active constraints.

Each column of Z is given the length over which the Lagrangian is seen to be a parabola, so units do
not matter. If the columns prove strongly coupled, they are turned to the principal axes and
measured again, which resolves narrow valleys.
"""

from __future__ import annotations

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np

from .._arrays import EPS, Vector, largest, refuse_if_too_large
from .._linalg.null_space import null_space
from .._method.diagnosis import Ending
from .._method.iterate import Iterate
from .._method.oracle import Oracle
from .._method.verdict.outcomes import Accept
from .._problem.problem import Problem
from .._scaling.point import Point
from .._status import Status, Stop
from .dependence import active_normals

FIRST_STEP, FARTHEST = 1e-3, 1e6  # in lengths
RUNG, MOST_RUNGS = 4.0, 20  # from one trial step to the next
# The relative disagreement between the curvatures over a step and over twice that step.
GOOD, FAIR = 1e-4, 1e-2
NOISE_WEIGHT = 100.0  # extrapolation removes most of a disagreement, but none of the noise
RISE = 100.0  # over a step, the Lagrangian must rise by this many times what is left to gain
COUPLED = 1e-2  # the least eigenvalue, with a diagonal of ones, at which errors do not grow much
SHORTER = 0.1  # the share of a step over which gradients are differenced
MOST_TURNS = 4
FLAT = "in some direction the minimum is flat, or is not smooth enough to have a curvature"


def check_hess_inv_size(problem: Problem) -> None:
    n = len(problem.full_x0)
    refuse_if_too_large(2 * n, 2 * n, "`hess_inv=True`", "Leave that option out.")


def inverse_hessian(ending: Ending, iterate: Iterate | None) -> tuple[Vector, str]:
    """The matrix, and why it is NaN, if it is."""
    status, oracle, verdict = ending.status, ending.oracle, ending.verdict
    problem, n = oracle.problem, len(oracle.problem.full_x0)
    inverse, undefined = np.zeros((n, n)), np.full((n, n), np.nan)
    if status is not Status.SUCCESS:
        return undefined, "there is no solution"
    if isinstance(verdict, Accept) and verdict.is_on_a_kink:
        return undefined, FLAT
    if iterate is not None:
        try:
            factor = _factor(oracle, iterate)
        except Stop:
            return undefined, "the limit on time or evaluations came before it was measured"
        if factor is None:
            return undefined, FLAT
        inverse[np.ix_(problem.free, problem.free)] = factor @ factor.T
    return inverse, ""


def _factor(oracle: Oracle, iterate: Iterate) -> Vector | None:
    """W such that W W' is the inverse, in the user's units."""
    point, lagrangian = iterate.point, _Lagrangian(oracle, iterate)
    unit = point.frame.unit[:, None]
    basis = null_space(active_normals(oracle, iterate))
    if not basis.size:
        return basis
    lengths = oracle.near(point).lengths()[:, None]
    basis *= FIRST_STEP / abs(basis * unit / lengths).max(axis=0)
    for _ in range(MOST_TURNS):
        found = []
        for direction in basis.T:
            if (parabola := lagrangian.parabola_along(direction)) is None:
                return None
            found.append(parabola)
        lagrangian.gain = max(lagrangian.gain, sum(parabola.gain for parabola in found))
        basis = np.transpose([parabola.step for parabola in found])
        rises = np.array([parabola.rise for parabola in found])
        hessian = lagrangian.hessian(basis, rises)
        if not (np.isfinite(hessian).all() and (hessian.diagonal() > 0).all()):
            return None
        sizes = np.sqrt(hessian.diagonal())
        values, vectors = np.linalg.eigh(hessian / sizes / sizes[:, None])
        basis = (basis / sizes) @ vectors / np.sqrt(np.maximum(abs(values), EPS**0.5))
        if values[0] > COUPLED:
            return basis * unit
        basis *= sizes.min()
    return None


class _Parabola(NamedTuple):
    step: Vector
    rise: float  # the curvature times the square of the step
    gain: float  # from going to its lowest point
    error: float  # relative
    is_faint: bool  # whether noise causes that error, so that a longer step would do better


class _Lagrangian:
    """Near a solution. Moves are in the method's units, and values in the user's."""

    def __init__(self, oracle: Oracle, iterate: Iterate) -> None:
        self._oracle, self._here, self._weights = oracle, iterate.point, iterate.weights()
        self._noise = float(abs(self._weights) @ oracle.near(self._here).noise())
        problem, x, unit = oracle.problem, iterate.sample.x, self._here.frame.unit
        self._gradient = self._here.residual(iterate.multipliers) * iterate.frame.objective
        room = np.minimum(problem.upper - x, x - problem.lower)
        self._room = np.minimum(room, FARTHEST * oracle.near(self._here).extents()) / unit
        self.gain = 0.0  # what the solve has left; a curved valley seems to rise by as much

    def parabola_along(self, direction: Vector) -> _Parabola | None:
        """Try shorter or longer steps until two curvatures agree. None if they never do."""
        moving = direction != 0
        longest = float(np.min(self._room[moving] / abs(direction[moving]))) / 2
        first = best = self._parabola(self._rounded(direction * (start := min(1.0, longest))))
        for factor in (RUNG, 1 / RUNG) if first.is_faint else (1 / RUNG, RUNG):
            multiple, last = start, first
            for _ in range(MOST_RUNGS):
                multiple *= factor
                if best.error <= GOOD or multiple > longest or (factor < 1 and last.is_faint):
                    break
                trial = self._parabola(self._rounded(direction * multiple))
                best = min(best, trial, key=lambda parabola: parabola.error)
                is_worse = trial.error >= last.error
                if is_worse and (best.error <= FAIR or (factor > 1 and not trial.is_faint)):
                    break
                last = trial
        return best if best.error <= FAIR else None

    def _rounded(self, step: Vector) -> Vector:
        """A step of which x can take exactly half, as the terms off the diagonal do."""
        return 2 * ((self._here.x + step / 2) - self._here.x)

    def _parabola(self, step: Vector) -> _Parabola:
        near, far = ((self._change(t * step) + self._change(-t * step)) / t**2 for t in (1, 2))
        rise = (4 * near - far) / 3  # Richardson's extrapolation
        if not math.isfinite(rise):
            return _Parabola(step, rise, 0.0, math.inf, False)
        gain = float(self._gradient @ step) ** 2 / (2 * rise) if rise > 0 else 0.0
        if abs(rise) <= max(self._noise / FAIR, RISE * max(gain, self.gain)):
            return _Parabola(step, rise, gain, math.inf, True)
        truncation, noise = abs(far - near) / abs(rise), NOISE_WEIGHT * self._noise / abs(rise)
        noise += NOISE_WEIGHT * EPS * largest(self._here.x * (step != 0)) / largest(step)  # in x
        error = max(truncation, noise) if rise > 0 else math.inf
        return _Parabola(step, rise, gain, error, noise > truncation)

    def hessian(self, steps: Vector, rises: Vector) -> Vector:
        """steps' H steps, from the best derivatives that were given. `rises` is its diagonal."""
        oracle, moves = self._oracle, steps * self._here.frame.unit[:, None]
        if not oracle.hessians.any_missing:
            given = oracle.hessians.given(self._here.sample.x, self._weights)
            # An infinite entry belongs to a variable that its bound holds, and so plays no part.
            if isinstance(given, np.ndarray):
                given = np.nan_to_num(given, nan=np.nan, posinf=0.0, neginf=0.0)
            hessian = np.array([given.dot(move) for move in moves.T]) @ moves
        elif oracle.are_exact:
            hessian = np.array([self._product(step) for step in steps.T]) @ moves
        else:
            hessian = np.diag(rises)
            for i, j in combinations(range(len(rises)), 2):
                rise = self._parabola((steps[:, i] + steps[:, j]) / 2).rise
                hessian[i, j] = hessian[j, i] = 2 * rise - (rises[i] + rises[j]) / 2
        return (hessian + hessian.T) / 2

    def _product(self, step: Vector) -> Vector:
        """A central difference of the gradient, which needs no extrapolation on a shorter step."""
        ends = [
            self._oracle.differentiate(self._at(t * step), self._here) for t in (SHORTER, -SHORTER)
        ]
        if ends[0] is None or ends[1] is None:
            return step * np.nan
        return (ends[0].sample.jacobian - ends[1].sample.jacobian).T.dot(self._weights) / (
            2 * SHORTER
        )

    def _at(self, move: Vector) -> Point:
        return self._oracle.evaluate(self._here, self._here.x + move)

    def _change(self, move: Vector) -> float:
        return float(self._weights @ (self._at(move).sample.values - self._here.sample.values))
