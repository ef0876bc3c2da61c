"""Steps along kinks, from the Lagrangian's gradients on all sides of them (a bundle method)."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._arrays import Vector, largest
from ..._linalg.cutting_planes import solve_with_planes
from ..._scaling.scaling import Point, scaling_at
from ..._status import Status, Stop
from ..iterate import Iterate
from ..measurement.roughness import find_roughness
from ..penalty import with_multipliers
from ..verdict.evidence import LOOSE, NOISIEST
from ..verdict.judge import Judge
from .pieces import (
    ASIDE,
    OFF_THE_KINK,
    bending,
    off_the_kink,
    planes_at,
    with_slopes,
)

MOST_ENTRIES = 200_000  # of the Jacobian, which the planes' QP holds densely
LOCALITY = 0.02  # a plane's error grows with the square of its distance, by this much curvature
LEAST_PROXIMITY, MOST_PROXIMITY = 1e-6, 1e5  # the curvature that keeps steps near the planes
MODEST = 1e3  # multipliers beyond this came from steps that did not know of the kinks
SETTLED = 1e-3  # a relative change in the multipliers that does not count
FAIR = 30.0  # times the tolerance: what suffices once the planes can show no more
MOST_ROUNDS = 4  # of patience, after which the scales and the curvature are out of date
SPARE = 5  # unused planes that are kept, beyond one for each variable
GROWTH = 4.0  # of the proximity
SERIOUS = 0.1  # the share of the predicted fall that F must show
ON_A_KINK = "The minimum lies on a kink"
AT_ZERO = ON_A_KINK + ", where f has fallen to zero. "
MESSAGE = ON_A_KINK + ", and was checked by the gradients around it. "


class MeanPlane(NamedTuple):
    """A weighted mean of the Lagrangian's tangent planes near the point."""

    slope: Vector
    steepness: Vector  # the same mean of the slopes' sizes
    error: float  # by how much the planes miss the Lagrangian at the point


def follow_kinks(judge: Judge, iterate: Iterate) -> Iterate:
    """Succeed at a minimum, or else give the lowest iterate."""
    oracle = judge.oracle
    history = judge.history
    rows = oracle.rows
    first = iterate.sample.x
    history.has_stalled = False  # the kink explains it
    if (rows.count + rows.n) * rows.n > MOST_ENTRIES:
        return iterate
    # Near a kink the measured lengths are those of the last short steps.
    jacobians = oracle.jacobians
    jacobians.sizes = jacobians.sizes._replace(least=jacobians.extents(first), steps=None)
    jacobians.forget()  # the curvatures that were differenced across it
    iterate = iterate.at(iterate.sample, scaling_at(jacobians, iterate.sample))
    aside = off_the_kink(oracle, iterate.point, ASIDE)
    if aside is None:
        return iterate
    scaling = scaling_at(jacobians, aside.sample)
    iterate = iterate.at(iterate.sample, scaling)
    piece = with_slopes(oracle, iterate.point, math.inf, 0)  # the plane that belongs to `here`
    if piece is None:
        return iterate
    here = iterate.point
    planes = [piece]
    y = iterate.multipliers.clip(-MODEST, MODEST)
    hessian, curvature = bending(oracle, Point(aside.sample, scaling), y)
    eye = np.eye(rows.n)
    locality = LOCALITY * max(curvature, 1.0)
    proximity = 1.0
    hoped = math.inf
    minimum = None
    patience = SPARE * (rows.n + SPARE)
    misses = 0
    count = 0
    while misses < patience and proximity < MOST_PROXIMITY:
        slopes, errors = planes_at(here, planes, y, hessian, locality)
        of_f = slopes - piece.transpose.dot(y)
        matrix = hessian + proximity * eye
        solution = solve_with_planes(rows, matrix, of_f, errors, piece.jacobian, here.rows)
        if solution is None:
            break
        d, new_y, weights = solution
        residual = weights.dot(of_f) + piece.transpose.dot(new_y)
        error = weights.dot(errors)
        is_settled = largest(new_y - y) <= SETTLED * max(largest(y), SETTLED)
        y = new_y
        iterate = Iterate(_with_slopes_of(piece, here), y, iterate.c)
        mean = MeanPlane(residual, weights.dot(abs(slopes)), error)
        if is_settled and (fair := _certified(judge, iterate, mean, is_strict=False)):
            if locality < curvature:  # or else concave pieces could make far planes cancel
                locality = curvature
                continue
            minimum = fair
            if _certified(judge, iterate, mean, is_strict=True):
                break

        if count > MOST_ROUNDS * patience:
            return iterate
        history.check_limit()
        trial = oracle.evaluate(piece, here.x + d)
        plane = with_slopes(oracle, trial, largest(d), count + 1)
        misses = misses + 1
        count = count + 1
        if plane is None:
            proximity *= GROWTH**2
            continue
        spare = [p for p, w in zip(planes, weights, strict=True) if not w][-rows.n - SPARE :]
        planes = [*spare, *(p for p, w in zip(planes, weights, strict=True) if w), plane]

        # (7) has no meaning on a kink, so F takes the QP's multipliers.
        c = 10 * max(1.0, largest(y))
        predicted = -d.dot(residual) / 2 + error + c / 2 * here.excess.dot(here.excess)
        fall = with_multipliers(here, y, c) - with_multipliers(trial, y, c)
        if fall > SERIOUS * predicted > 0:
            proximity = max(proximity / (GROWTH if fall > predicted / 2 else 1), LEAST_PROXIMITY)
            before = iterate
            here = trial
            piece = plane
            iterate = iterate.at(_with_slopes_of(plane, trial).sample)
            history.advance(before, iterate)
            misses = 0 if fall > oracle.noise_in_f(plane, y) else misses
        elif misses > 1 and predicted > 0.98 * hoped:  # the last plane taught nothing
            proximity *= GROWTH
        hoped = predicted
    # On a smooth piece, ordinary steps can finish with more digits.
    if (
        minimum
        # Far from where they were found, the scales say nothing of what is small.
        and largest((minimum.sample.x - first) / jacobians.guess.lengths(minimum.sample.x)) < FAIR
        and find_roughness(jacobians, minimum.sample, minimum.weights()).has_kink
    ):
        history.note(minimum)
        raise Stop(Status.SUCCESS, MESSAGE)
    evidence = judge.evidence(iterate)
    # At the tip of a cone, such as a norm that reaches zero, no differences give a true plane.
    if evidence.f <= evidence.tolerance * evidence.fall and evidence.is_feasible():
        raise Stop(Status.SUCCESS, AT_ZERO)
    return iterate


def _with_slopes_of(piece: Point, point: Point) -> Point:
    sample = piece.sample._replace(x=point.sample.x, values=point.sample.values)
    return Point(sample, point.scaling)


def _certified(judge: Judge, iterate: Iterate, mean: MeanPlane, is_strict: bool) -> Iterate | None:
    """The iterate with the mean slope as its gradient, if the slopes around it cancel."""
    point = iterate.point
    evidence = judge.evidence(iterate)
    objective = point.scaling.objective
    gap = largest(mean.slope)
    tolerance = max(judge.oracle.options.tolerance, LOOSE) * (1 if is_strict else FAIR)
    variation = max(largest(point.gradient), largest(mean.steepness))
    size = min(variation, max(abs(point.f), NOISIEST * variation))
    budget = tolerance * size / FAIR + evidence.noise_in_f / objective
    if not (is_strict or judge.oracle.are_exact):  # differences locate a kink no better
        budget += 2 * OFF_THE_KINK[0] * variation
    if not (
        gap <= 10 * tolerance * size
        and mean.error + evidence.complementarity() / objective <= budget
        and evidence.is_feasible(False)
        and evidence.is_slight(budget * objective)
    ):
        return None
    gradient = (
        (mean.slope - point.transpose.dot(iterate.multipliers)) * objective / point.scaling.unit
    )
    return iterate.at(judge.oracle.jacobians.with_gradient(iterate.sample, gradient))
