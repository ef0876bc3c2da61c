"""Steps along kinks, from the Lagrangian's gradients on all sides of them (a bundle method)."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._arrays import Vector, irregular, largest
from .._derivatives.interior import off_the_bounds
from .._derivatives.roughness import is_rough
from .._linalg.convexify import eigen
from .._linalg.cutting_planes import solve_with_planes
from .._scaling.scaling import Point, scaling_at
from .._status import Status, Stop
from .certificate import evidence_at
from .iterate import Iterate
from .journal import Journal
from .oracle import Oracle
from .penalty import with_multipliers
from .verdict import LOOSE, MeanPlane, is_minimum_at_kink

MOST_ENTRIES = 200_000  # of the Jacobian, which the planes' QP holds densely
ASIDE, PROBE = 3e-2, 1e-3  # in units: where one smooth piece's Hessian is found, and by what steps
OFF_THE_KINK = 1e-6, 1e-5  # in units, the range of the move after which differences cross none
LOCALITY = 0.02  # a plane's error grows with the square of its distance, by this much curvature
LEAST_PROXIMITY, MOST_PROXIMITY = 1e-6, 1e5  # the curvature that keeps steps near the planes
MODEST = 1e3  # multipliers beyond this came from steps that did not know of the kinks
SETTLED = 1e-3  # a relative change in multipliers or slopes that does not count
FAIR = 30.0  # times the tolerance: what suffices once the planes can show no more
SHARP = 10.0  # a scaled curvature that smooth functions seldom have
LEAST_RIPPLES = 3
SERIOUS = 0.1  # the share of the predicted fall that F must show
MESSAGE = "The minimum lies on a kink, and was checked by the gradients around it. "


class Followed(NamedTuple):
    lower: Iterate | None = None
    jumps: Vector | None = None  # of each value, if the kinks proved to be the ripples of noise


def follow_kinks(oracle: Oracle, journal: Journal, iterate: Iterate) -> Followed:
    """Succeed at a minimum, or else say what was found."""
    rows, first = oracle.rows, iterate.sample.x
    if (rows.count + rows.n) * rows.n > MOST_ENTRIES:
        return Followed()
    aside = _off_the_kink(oracle, iterate.point, ASIDE, 0)
    if aside is None:
        return Followed()
    scaling = scaling_at(oracle.jacobians, aside.sample)
    iterate = iterate.at(iterate.sample, scaling)
    piece = _with_slopes(oracle, iterate.point, math.inf, 0)  # the plane that belongs to `here`
    if piece is None:
        return Followed()
    here, planes, y = iterate.point, [piece], iterate.multipliers.clip(-MODEST, MODEST)
    values, vectors = eigen(_hessian_of_a_piece(oracle, Point(aside.sample, scaling), y))
    hessian, curvature = (vectors * np.maximum(values, 0.0)).dot(vectors.T), largest(values)
    locality, tolerance = LOCALITY * max(curvature, 1.0), max(oracle.options.tolerance, LOOSE)
    minimum, hoped = None, math.inf
    proximity, patience, misses, count = 1.0, 5 * rows.n + 30, 0, 0
    eye = np.eye(rows.n)
    ripples: list[Vector] = []
    while misses < patience and proximity < MOST_PROXIMITY:
        slopes, errors = _planes_at(here, planes, y, hessian, locality)
        matrix = hessian + proximity * eye
        solution = solve_with_planes(
            rows, matrix, slopes - piece.transpose.dot(y), errors, piece.jacobian, here.rows
        )
        if solution is None:
            break
        d, new_y, weights = solution
        residual, error = weights.dot(slopes) + piece.transpose.dot(new_y - y), weights.dot(errors)
        is_settled, y = largest(new_y - y) <= SETTLED * max(largest(y), SETTLED), new_y
        iterate = Iterate(_with_slopes_of(piece, here), y, iterate.c)
        gain = residual.dot(np.linalg.solve(hessian + LEAST_PROXIMITY * eye, residual)) / 2
        mean = MeanPlane(residual, weights.dot(abs(slopes)), error, gain)
        if is_settled and (fair := _certified(oracle, iterate, mean, FAIR * tolerance)):
            if locality < curvature:  # or else concave pieces could make far planes cancel
                locality = curvature
                continue
            minimum = fair
            if _certified(oracle, iterate, mean, tolerance):
                break

        journal.check_limit()
        trial = oracle.evaluate(piece, here.x + d)
        plane = _with_slopes(oracle, trial, largest(d), len(planes) + misses)
        misses, count = misses + 1, count + 1
        if plane is None:
            proximity *= 10
            continue
        if (ripple := _ripple(oracle, piece, plane, y)) is not None:
            ripples.append(ripple)
            if minimum is None and len(ripples) >= max(LEAST_RIPPLES, count / 5):
                return Followed(iterate, np.max(ripples, axis=0))
        c = 10 * max(1.0, largest(y))
        predicted = -d.dot(residual) / 2 + error + c / 2 * here.excess.dot(here.excess)
        fall = with_multipliers(here, y, c) - with_multipliers(trial, y, c)
        spare = [p for p, w in zip(planes, weights, strict=True) if not w][-rows.n - 5 :]
        planes = [*spare, *(p for p, w in zip(planes, weights, strict=True) if w), plane]
        if fall > SERIOUS * predicted > 0:
            proximity = max(proximity / (5 if fall > 0.5 * predicted else 1), LEAST_PROXIMITY)
            before, here, piece = iterate, trial, plane
            iterate = iterate.at(_with_slopes_of(plane, trial).sample)
            journal.record(before, iterate)
            misses = 0 if fall > oracle.noise_in_f(plane, y) else misses
        elif misses > 1 and predicted > 0.98 * hoped:  # the last plane taught nothing
            proximity *= 4
        elif fall < -predicted and proximity < MOST_PROXIMITY / 100:
            proximity *= 1.2
        hoped = predicted
    if minimum is not None:
        journal.note(minimum)
        raise Stop(Status.SUCCESS, MESSAGE)
    return Followed(None if iterate.sample.x is first else iterate)


def _with_slopes_of(piece: Point, point: Point) -> Point:
    sample = piece.sample._replace(x=point.sample.x, values=point.sample.values)
    return Point(sample, point.scaling)


def _certified(
    oracle: Oracle, iterate: Iterate, mean: MeanPlane, tolerance: float
) -> Iterate | None:
    """The iterate with the mean slope as its gradient, if that shows it to be a minimum."""
    point, size = iterate.point, iterate.point.scaling.objective
    factor = size / point.scaling.unit
    resolution = 0.0 if oracle.jacobians.are_exact else OFF_THE_KINK[0] * tolerance / (FAIR * LOOSE)
    plane = MeanPlane(
        mean.slope * factor,
        mean.steepness * factor,
        mean.error * size,
        mean.gain * size,
        resolution,
    )
    if not is_minimum_at_kink(evidence_at(oracle, iterate), plane, tolerance):
        return None
    gradient = plane.slope - point.transpose.dot(iterate.multipliers) * factor
    return iterate.at(oracle.jacobians.with_gradient(iterate.sample, gradient))


def _ripple(oracle: Oracle, start: Point, end: Point, y: Vector) -> Vector | None:
    """How far each value strays from its slopes, if the Lagrangian is sharply concave between.

    Descent leaves a concave kink behind. One that is met again and again is a ripple of noise, such
    as an adaptive integrator makes.
    """
    old, new, scaling = start.sample, end.sample, start.scaling
    move, change, weights = new.x - old.x, new.values - old.values, scaling.weights(y)
    below, above = old.jacobian.dot(move) - change, change - new.jacobian.dot(move)
    concavity = max(weights.dot(below), weights.dot(above)) / scaling.objective
    length = float(np.linalg.norm(end.x - start.x))
    if concavity <= length * (SETTLED + SHARP * length) + 10 * oracle.noise_in_f(start, y):
        return None
    return np.minimum(abs(below), abs(above))


def _planes_at(
    here: Point, planes: list[Point], y: Vector, hessian: Vector, locality: float
) -> tuple[Vector, Vector]:
    """Each piece's slope here, and how far it lies from the Lagrangian here."""
    moves = here.x - np.array([p.x for p in planes])
    slopes = np.array([p.gradient + p.transpose.dot(y) for p in planes])
    falls = np.array([here.f - p.f + y.dot(here.rows - p.rows) for p in planes])
    bends = moves.dot(hessian)
    errors = abs(falls - np.add.reduce((slopes + bends / 2) * moves, 1))
    return slopes + bends, np.maximum(errors, locality * np.add.reduce(moves * moves, 1))


def _with_slopes(oracle: Oracle, point: Point, step: float, seed: int) -> Point | None:
    """A point here or close by, with the derivatives of one smooth piece."""
    if oracle.jacobians.are_exact:
        return oracle.differentiate(point)
    size = min(max(0.03 * step, OFF_THE_KINK[0]), OFF_THE_KINK[1])
    return _off_the_kink(oracle, point, size, seed) if math.isfinite(point.f) else None


def _off_the_kink(oracle: Oracle, point: Point, size: float, seed: int) -> Point | None:
    unit = point.scaling.unit
    move = off_the_bounds(oracle.problem, point.sample.x, size * unit * irregular(len(unit), seed))
    sample = oracle.jacobians.one_sided(oracle.problem.evaluate(point.sample.x + move))
    return sample and Point(sample, point.scaling)


def _hessian_of_a_piece(oracle: Oracle, point: Point, y: Vector) -> Vector:
    """Of two probes along each variable, the one that crosses no kink is milder."""
    scaling, n = point.scaling, oracle.rows.n
    weights = scaling.weights(y)
    if not oracle.hessians.any_missing:
        given = scaling.hessian(oracle.hessians.given(point.sample.x, weights))
        columns = np.array([given.dot(e) for e in np.eye(n)])
    else:
        base, columns = point.gradient + point.transpose.dot(y), np.zeros((n, n))
        for k, e in enumerate(np.eye(n)):
            found = []
            for sense in (PROBE, -PROBE):
                near = oracle.problem.evaluate((point.x + sense * e) * scaling.unit)
                step = near.x[k] / scaling.unit[k] - point.x[k]
                sample = oracle.jacobians.one_sided(near) if step else None
                if sample is not None:
                    there = Point(sample, scaling)
                    found.append((there.gradient + there.transpose.dot(y) - base) / step)
                    if not is_rough(
                        point.sample,
                        sample,
                        weights,
                        oracle.noise_in_f(point, y) * scaling.objective,
                    ):
                        break
            columns[k] = min(found, key=largest, default=columns[k])
    return np.nan_to_num(columns + columns.T, posinf=0.0, neginf=0.0) / 2
