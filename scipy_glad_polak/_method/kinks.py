"""Steps along kinks, from the Lagrangian's gradients on all sides of them (a bundle method)."""

from __future__ import annotations

import math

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
from .verdict import is_minimum_at_kink

MOST_ENTRIES = 200_000  # of the Jacobian, which the planes' QP holds densely
ASIDE, PROBE = 3e-2, 1e-3  # in units: where one smooth piece's Hessian is found, and by what steps
OFF_THE_KINK = 1e-6, 1e-5  # in units, the range of the move after which differences cross none
LOCALITY = 0.02  # a plane's error grows with the square of its distance, by this much curvature
MOST_PROXIMITY = 1e5
SERIOUS = 0.1  # the share of the predicted fall that F must show
MESSAGE = "The minimum lies on a kink, and was checked by the gradients around it. "


def follow_kinks(oracle: Oracle, journal: Journal, iterate: Iterate) -> Iterate | None:
    """Succeed at a minimum. Otherwise give a lower iterate, if there is one."""
    rows, first = oracle.rows, iterate.sample.x
    if (rows.count + rows.n) * rows.n > MOST_ENTRIES:
        return None
    aside = _off_the_kink(oracle, iterate.point, ASIDE, 0)
    if aside is None:
        return None
    iterate = iterate.at(iterate.sample, scaling_at(oracle.jacobians, aside.sample))
    scaling = iterate.point.scaling
    aside = Point(aside.sample, scaling)
    here = _with_slopes(oracle, iterate.point, math.inf, 0)
    if here is None:
        return None
    y, slope_at = np.clip(iterate.multipliers, -1e3, 1e3), here
    here, planes = iterate.point, [here]
    hessian = _hessian_of_a_piece(oracle, aside, y)
    locality = LOCALITY * max(largest(hessian.ravel()), 1.0)
    proximity, patience, misses = 1.0, 5 * rows.n + 30, 0
    while misses < patience and proximity < MOST_PROXIMITY:
        slopes, errors = _planes_at(here, planes, y, hessian, locality)
        matrix = hessian + proximity * np.eye(rows.n)
        solution = solve_with_planes(
            rows, matrix, slopes - slope_at.transpose.dot(y), errors, slope_at.jacobian, here.rows
        )
        if solution is None:
            break
        d, new_y, weights = solution
        residual, error = (
            weights.dot(slopes) + slope_at.transpose.dot(new_y - y),
            weights.dot(errors),
        )
        is_settled, y = largest(new_y - y) <= 1e-3 * max(largest(y), 1e-3), new_y
        iterate = Iterate(
            Point(
                here.sample._replace(
                    jacobian=slope_at.sample.jacobian,
                    given=slope_at.sample.given,
                    slopes=slope_at.sample.slopes,
                ),
                scaling,
            ),
            y,
            iterate.c,
        )
        size = scaling.objective
        if is_settled and is_minimum_at_kink(
            evidence_at(oracle, iterate),
            residual * size / scaling.unit,
            error * size,
            oracle.options,
        ):
            gradient = (residual - slope_at.transpose.dot(y)) * size / scaling.unit
            journal.note(iterate.at(oracle.jacobians.with_gradient(iterate.sample, gradient)))
            raise Stop(Status.SUCCESS, MESSAGE)

        journal.check_limit()
        trial = oracle.evaluate(slope_at, here.x + d)
        plane = _with_slopes(oracle, trial, largest(d), len(planes) + misses)
        misses += 1
        if plane is None:
            proximity *= 10
            continue
        c = 10 * max(1.0, largest(y))
        predicted = -d.dot(residual) / 2 + error + c / 2 * here.excess.dot(here.excess)
        fall = with_multipliers(here, y, c) - with_multipliers(trial, y, c)
        spare = [p for p, w in zip(planes, weights, strict=True) if not w][-rows.n - 5 :]
        planes = [*spare, *(p for p, w in zip(planes, weights, strict=True) if w), plane]
        if fall > SERIOUS * predicted > 0:
            proximity = max(proximity / (5 if fall > 0.5 * predicted else 1), 1e-6)
            before, here, slope_at = iterate, trial, plane
            iterate = iterate.at(
                plane.sample._replace(x=trial.sample.x, values=trial.sample.values)
            )
            journal.record(before, iterate)
            misses = 0 if fall > oracle.noise_in_f(plane, y) else misses
        elif misses > 1 and not weights[-1]:  # the last plane taught nothing, as at a jump
            proximity *= 10
        elif fall < -predicted:
            proximity = max(min(1.2 * proximity, 1e3), proximity)
    return None if iterate.sample.x is first else iterate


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
    """Made convex. Of two probes along each variable, the one that crosses no kink is milder."""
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
    values, vectors = eigen(np.nan_to_num(columns + columns.T, posinf=0.0, neginf=0.0) / 2)
    return (vectors * np.maximum(values, 0.0)).dot(vectors.T)
