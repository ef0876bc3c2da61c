"""Steps along kinks, from the Lagrangian's gradients on all sides of them (a bundle method)."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._arrays import Indices, Vector, largest
from ..._linalg.cutting_planes import solve_with_cuts
from ..._problem.sample import Sample
from ..._scaling.point import Point
from ..feasibility import is_feasible
from ..halt import Halt, Kink, MeanCut, Why
from ..history import History
from ..iterate import Iterate
from ..measurement.roughness import find_roughness
from ..oracle import Oracle
from ..penalty import value_with
from .cuts import fair_standard, remainder, strict_standard
from .pieces import Curvature, curvature_of, with_slopes
from .planes import planes_at
from .units import piece_aside

MOST_ENTRIES = 200_000  # of the Jacobian, which the cuts' QP holds densely
MODEST_MULTIPLIER = 1e3  # larger ones came from steps that did not know of the kinks
LOCALITY = 0.02  # a cut's error grows with the square of its distance, by this much curvature
LEAST_PROXIMITY, MOST_PROXIMITY = 1e-6, 1e5  # the curvature that keeps steps near the cuts
PROXIMITY_GROWTH = 4.0
SETTLED = 1e-3  # a relative change in the multipliers that does not count
MISSES_PER_VARIABLE, LEAST_MISSES = 5, 25  # steps in a row that may gain nothing
MOST_ROUNDS = 4  # of so many steps, after which the scales and the curvature are out of date
SPARE_CUTS = 5  # unused ones that are kept, beyond one for each variable
PENALTY_PER_MULTIPLIER = 10.0
NEARLY_MET = 1e-6  # a violation
LEAST_MARGIN = 1e-8
SERIOUS = 0.1  # the share of the predicted fall that F must show
TOO_STIFF = 1.5  # a larger share shows that the curvature is less than was assumed
NOTHING_LEARNT = 0.98  # the share of the predicted fall that a new cut has left
SCALES_HOLD = 30.0  # in lengths; farther from where they were found, they say nothing


def follow_kinks(oracle: Oracle, history: History, iterate: Iterate) -> Halt:
    """Gives a candidate if the cuts show a minimum, and else the lowest iterate."""
    limits, first = oracle.limits, iterate.sample
    if (limits.m + 2 * limits.n) * limits.n > MOST_ENTRIES:
        return Halt(Why.NO_DESCENT, iterate)
    first = first._replace(slopes=())
    aside = piece_aside(oracle, first, iterate.frame.sizes)
    if aside is None:
        return Halt(Why.NO_DESCENT, iterate)
    iterate = iterate.at(first, aside.frame)
    piece = with_slopes(oracle, iterate.point, iterate.point, math.inf, 0)
    if piece is None:
        return Halt(Why.NO_DESCENT, iterate)
    iterate = iterate.with_multipliers(
        iterate.multipliers.clip(-MODEST_MULTIPLIER, MODEST_MULTIPLIER)
    )
    curvature = curvature_of(oracle, aside, iterate.multipliers)
    last, minimum = _Bundle(oracle, history, iterate, piece, curvature).run()
    if minimum is not None and _is_on_a_kink(oracle, minimum.iterate, first.x):
        return minimum
    return Halt(Why.ON_A_KINK, last, kink=Kink(curvature.hessian, np.zeros((0, limits.n)), None))


def _is_on_a_kink(oracle: Oracle, minimum: Iterate, first: Vector) -> bool:
    """On a smooth piece, ordinary steps can finish with more digits."""
    near = oracle.near(minimum.point)
    if largest((near.x - first) / near.sizes.guess.at(near.x)) >= SCALES_HOLD:
        return False
    return find_roughness(near, minimum.weights()).has_kink


class _Proposal(NamedTuple):
    direction: Vector
    multipliers: Vector
    used: Indices  # the pieces whose cuts hold the step
    ridges: Vector
    mean: MeanCut


class _Bundle:
    """The iterate has the values at its own point, and the slopes of `piece`, which is close by."""

    def __init__(
        self, oracle: Oracle, history: History, iterate: Iterate, piece: Point, curvature: Curvature
    ) -> None:
        self._oracle = oracle
        self._history = history
        self._curvature = curvature
        self._iterate = iterate.at(_with_slopes_of(piece, iterate.point))
        self._pieces = [piece]
        self._locality = LOCALITY
        self._proximity = 1.0
        self._stiffness = 1.0  # the share of one piece's curvature that holds along the kinks
        self._predicted = math.inf  # the fall, at the last step
        self._misses = 0

    def run(self) -> tuple[Iterate, Halt | None]:
        """The last iterate, and the last one at which the cuts showed a minimum."""
        oracle, minimum = self._oracle, None
        patience = LEAST_MISSES + MISSES_PER_VARIABLE * oracle.limits.n
        last_count = MOST_ROUNDS * patience
        for count in range(1, last_count):
            proposal = self._propose()
            if proposal is None:
                break
            before, y = self._iterate.multipliers, proposal.multipliers
            self._iterate = self._iterate.with_multipliers(y)
            left = remainder(oracle, self._iterate, proposal.mean)
            is_settled = largest(y - before) <= SETTLED * max(largest(before), SETTLED)
            if is_settled and left.meets(fair_standard(oracle, left)) and self._is_feasible():
                if self._locality < self._curvature.largest:
                    self._locality = self._curvature.largest  # or concave pieces' far cuts cancel
                    continue
                minimum = self._as_candidate(proposal)
                last_count = min(last_count, count + patience)  # more digits are worth one round
                if left.meets(strict_standard(oracle, left)):
                    break
            self._try(proposal, count)
            if self._misses >= patience or self._proximity >= MOST_PROXIMITY:
                break
            if count >= last_count or self._history.gains.have_ended(oracle.gradient_cost):
                break
        return self._iterate, minimum

    def _propose(self) -> _Proposal | None:
        here, hessian = self._iterate.point, self._curvature.convex_part
        planes = planes_at(self._iterate, self._pieces, hessian, self._locality)
        matrix = self._stiffness * hessian + self._proximity * np.eye(len(hessian))
        limits = self._oracle.limits
        # The cuts are too coarse to land on a limit, so a step that is nearly there aims inside.
        is_near = limits.is_inequality & (abs(here.overshoot) < NEARLY_MET)
        is_near[: limits.n] = False
        inside = is_near * here.sides() * np.maximum(here.overshoot, LEAST_MARGIN)
        below, above = here.below - inside, here.above - inside
        is_of_f = planes.rows < 0
        slacks = np.where(is_of_f, 0.0, np.minimum(-below, above)[planes.rows])
        cuts = planes.slopes, planes.errors + slacks, is_of_f
        solution = solve_with_cuts(limits, matrix, *cuts, here.jacobian, below, above)
        if solution is None:
            return None
        d, y, weights = solution
        slope = weights.dot(planes.slopes) + here.transpose.dot(y)
        mean = MeanCut(slope, weights.dot(abs(planes.slopes)), weights.dot(planes.errors))
        of_rows = np.bincount(planes.rows[~is_of_f], weights[~is_of_f], len(y))
        used = np.unique(planes.pieces[weights > 0])
        ridges = planes.ridges(here, weights > 0, y != 0)
        return _Proposal(d, y + of_rows * here.sides(), used, ridges, mean)

    def _try(self, proposal: _Proposal, seed: int) -> None:
        """Add the cut at the end of the step, and move there if F falls enough."""
        oracle, iterate = self._oracle, self._iterate
        here, d, y = iterate.point, proposal.direction, proposal.multipliers
        self._history.check_limit()
        trial = oracle.evaluate(here, here.x + d)
        piece = with_slopes(oracle, trial, here, largest(d), seed)
        self._misses += 1
        if piece is None:
            self._proximity *= PROXIMITY_GROWTH**2
            return
        spare = np.setdiff1d(range(len(self._pieces)), proposal.used)[-len(d) - SPARE_CUTS :]
        self._pieces = [*(self._pieces[k] for k in (*spare, *proposal.used)), piece]

        # (7) has no meaning on a kink, so F takes the QP's multipliers.
        c, excess = PENALTY_PER_MULTIPLIER * max(1.0, largest(y)), here.excess()
        predicted = (
            -d.dot(proposal.mean.slope) / 2 + proposal.mean.error + c / 2 * excess.dot(excess)
        )
        fall = value_with(here, y, c).value - value_with(trial, y, c).value
        if fall > SERIOUS * predicted > 0:
            if fall > TOO_STIFF * predicted:
                self._stiffness /= 2
            if fall > predicted / 2:
                self._proximity = max(self._proximity / PROXIMITY_GROWTH, LEAST_PROXIMITY)
            if fall > oracle.noise_in_merit(piece, y):
                self._misses = 0
            moved = iterate.at(_with_slopes_of(piece, trial))
            self._iterate = self._history.advance(iterate, moved, largest(d))
        elif self._misses > 1 and predicted > NOTHING_LEARNT * self._predicted:
            self._proximity *= PROXIMITY_GROWTH
            self._stiffness = min(2 * self._stiffness, 1.0)
        self._predicted = predicted

    def _is_feasible(self) -> bool:
        start = self._history.start.sample.x
        return is_feasible(self._iterate.point, start, self._oracle.tolerance, is_strict=False)

    def _as_candidate(self, proposal: _Proposal) -> Halt:
        """The iterate, with the mean of the slopes around it as its gradient."""
        iterate, frame = self._iterate, self._iterate.frame
        gradient = proposal.mean.gradient_of_f(iterate)
        sample = self._oracle.jacobians.with_gradient(
            iterate.sample, gradient * frame.objective / frame.unit
        )
        kink = Kink(self._curvature.hessian, proposal.ridges, proposal.mean)
        return Halt(Why.ON_A_KINK, iterate.at(sample), kink=kink)


def _with_slopes_of(piece: Point, point: Point) -> Sample:
    return piece.sample._replace(
        x=point.sample.x, values=point.sample.values, outer=point.sample.outer
    )
