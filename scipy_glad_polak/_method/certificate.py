"""Put an iterate to the verdict: gather the evidence that it needs, and try to refute it."""

from __future__ import annotations

import math

import numpy as np

from .._arrays import Matrix, Vector, largest, peak
from .._derivatives.hessian_model import HessianModel
from .._derivatives.roughness import find_roughness
from .._linalg.low_rank import plus_symmetric
from .._scaling.scaling import DRIFT, Point, scaling_at
from .._status import Status, Stop
from .curvature import Curvature, held_variables, leave_saddle, measure
from .doubts import leave_corner
from .evidence import NOISIEST, Evidence
from .iterate import FIRST_RADIUS, Iterate
from .journal import Journal
from .oracle import Oracle
from .penalty import with_multipliers
from .start import restart_model
from .step import Step, fitted_multipliers, qp_step
from .verdict import LOOSE, is_kuhn_tucker, material_gain

WORTH_TESTING = 1e3  # tolerances; a larger scaled error cannot pass, so no time is spent on it
SLIGHT = 1e-5  # a scaled violation whose removal leaves the derivatives as they are
PROJECTIONS = 3
VALLEYS = 3  # the flattest directions that are tried, for about three calls each
STALE = 1e4  # modelled curvature over measured curvature
FARTHEST = 100.0  # in units, the longest move that may refute Newton's test


def evidence_at(oracle: Oracle, iterate: Iterate) -> Evidence:
    multipliers = iterate.point.scaling.user_multipliers(iterate.multipliers)
    return Evidence(oracle.jacobians, iterate.sample, multipliers)


def passes_first_order(oracle: Oracle, iterate: Iterate) -> bool:
    point, options = iterate.point, oracle.options
    enough = WORTH_TESTING * options.tolerance
    if point.violation > enough:
        return False
    residual = point.gradient + point.transpose.dot(iterate.multipliers)
    if (
        largest(residual) > enough
        and largest(residual / point.scaling.unit) * point.scaling.objective > options.tolerance
    ):
        return False
    return is_kuhn_tucker(evidence_at(oracle, iterate), options)


def succeed_unless_saddle(
    oracle: Oracle, journal: Journal, iterate: Iterate, step: Step, is_true: bool, detail: str = ""
) -> Iterate:
    """End the solve, or give a lower iterate."""
    journal.note(iterate)
    lower = leave_corner(oracle, iterate) or leave_saddle(
        oracle, iterate, step, is_true, journal.path
    )
    if lower is None:
        raise Stop(Status.SUCCESS, detail)
    return journal.advance(iterate, lower)


def newton_test(
    oracle: Oracle, model: HessianModel, journal: Journal, iterate: Iterate, is_last: bool = False
) -> Iterate:
    """Succeed if Newton's step, with true curvature, gains nothing. Else the model learns it."""
    point = iterate.point
    if point.violation <= SLIGHT and not evidence_at(oracle, iterate).is_feasible(LOOSE):
        # Steps that follow noise keep leaving a violation of second order.
        point = oracle.differentiate(_projected(oracle, point, point)) or point
    sample = oracle.jacobians.accurate(point.sample)
    size = point.scaling.objective
    if largest(point.gradient) < 1 / DRIFT:  # a size from a steeper region hides huge multipliers
        size = min(size, evidence_at(oracle, iterate.at(sample)).curvatures.item(0) or size)
    scaling = scaling_at(oracle.jacobians, sample, size)
    iterate = journal.note(iterate.at(sample, scaling))
    point = iterate.point
    hessian = scaling.hessian(model.at(point.sample, iterate.weights()))
    measured = measure(oracle, iterate) if model.is_learned else None
    if measured is not None and len(measured.basis):
        # Curvature from a far steeper region would swamp its own correction with rounding errors.
        if largest(hessian.dot(measured.basis[-1])) > STALE * max(
            largest(measured.images.ravel()), 1.0
        ):
            restart_model(model, scaling)
            hessian = scaling.hessian(model.at(sample, iterate.weights()))
        hessian = _corrected(oracle, model, iterate, hessian, measured)
    # The violation is judged by itself, so this step only has to keep it from growing.
    level = np.minimum(point.slacks, 0.0) if point.violation <= NOISIEST else None
    step = qp_step(oracle, iterate._replace(radius=FIRST_RADIUS), hessian, level)
    if step is None:
        return iterate
    gain = abs(float(step.residual.dot(step.direction))) / 2 * scaling.objective
    hidden = (
        0.0 if measured is None else measured.unresolved_gain(step.residual) * scaling.objective
    )
    for multipliers in (step.multipliers, fitted_multipliers(oracle, point, LOOSE)):
        candidate = iterate._replace(multipliers=multipliers)
        evidence = evidence_at(oracle, candidate)
        material = material_gain(evidence, oracle.options, step.direction * scaling.unit, is_last)
        if material is None or gain + hidden * (evidence.f > material) > material:
            continue
        # Differences across a kink give a slope and a curvature that belong to neither side.
        if find_roughness(oracle.jacobians, sample, candidate.weights()).is_inside:
            break
        lower = _beyond(oracle, candidate, step, gain, material)
        if (lower := lower or _down_a_valley(oracle, candidate, measured, material)) is not None:
            restart_model(model, scaling)
            return journal.advance(iterate, lower)
        detail = _accuracy(oracle, evidence, material)
        return succeed_unless_saddle(oracle, journal, candidate, step, True, detail)
    return iterate._replace(radius=max(iterate.radius, min(FIRST_RADIUS, step.size)))


def _beyond(
    oracle: Oracle, iterate: Iterate, step: Step, gain: float, material: float
) -> Iterate | None:
    """A materially lower iterate far along Newton's step, whose curvature may have been noise."""
    if not (oracle.jacobians.is_noisy and gain * FARTHEST > material * step.size):
        return None
    fall, trial = _fall_after(oracle, iterate, 2 * material / gain * step.direction)
    return _if_lower(oracle, iterate, trial, fall, material)


def _down_a_valley(
    oracle: Oracle, iterate: Iterate, measured: Curvature | None, material: float
) -> Iterate | None:
    """A materially lower iterate along the flattest directions, whose slopes noise may hide."""
    if measured is None or not (oracle.jacobians.is_noisy and len(measured.basis)):
        return None
    curvatures, measured = measured.diagonalised()
    for direction in measured.basis[abs(curvatures).argsort()[:VALLEYS]]:
        trials = [_fall_after(oracle, iterate, move) for move in (direction, -direction)]
        slope, bend = (trials[0][0] - trials[1][0]) / 2, -trials[0][0] - trials[1][0]
        if abs(slope) > material:
            length = slope / max(bend, abs(slope) / FARTHEST)
            trials.append(_fall_after(oracle, iterate, length * direction))
        fall, trial = max(trials, key=lambda pair: pair[0] if pair[1].violation <= SLIGHT else 0)
        if (lower := _if_lower(oracle, iterate, trial, fall, material)) is not None:
            return lower
    return None


def _fall_after(oracle: Oracle, iterate: Iterate, move: Vector) -> tuple[float, Point]:
    """F's fall, in the user's units, after this move and a return to the rows; and that point."""
    here, y, c = iterate.point, iterate.multipliers, iterate.c
    trial = _projected(oracle, here, oracle.evaluate(here, here.x + move))
    fall = with_multipliers(here, y, c) - with_multipliers(trial, y, c)
    return fall * here.scaling.objective, trial


def _if_lower(
    oracle: Oracle, iterate: Iterate, trial: Point, fall: float, material: float
) -> Iterate | None:
    there = oracle.differentiate(trial) if fall > material and trial.violation <= SLIGHT else None
    return None if there is None else iterate.at(there.sample)


def _projected(oracle: Oracle, near: Point, point: Point) -> Point:
    """The point, moved onto the rows with the Jacobian that was found `near` it."""
    for _ in range(PROJECTIONS):
        if not 0 < (size := point.violation) < math.inf:
            break
        step = oracle.algebra.shortest_step(near.jacobian, point.rows / size)
        nearer = point if step is None else oracle.evaluate(near, point.x + size * step)
        if not nearer.violation < size / 2:
            break
        point = nearer
    return point


def _accuracy(oracle: Oracle, evidence: Evidence, material: float) -> str:
    """A sentence on the accuracy that noise allows, if it is worse than what was asked for."""
    of_rows = peak(evidence.noise[oracle.rows.source] * (evidence.multipliers != 0))
    tolerance = oracle.options.tolerance
    material = max(material, abs(evidence.weights).dot(evidence.noise))
    worst = max(material / max(evidence.f, 1.0), of_rows)
    if not evidence.is_noisy or worst <= tolerance / 100:
        return ""
    sentence = f"The values are noisy: f is within about {material:.0e} of the minimum"
    if of_rows > tolerance:
        sentence += f", and the constraints hold to about {of_rows:.0e}"
    return sentence + ". "


def _corrected(
    oracle: Oracle, model: HessianModel, iterate: Iterate, hessian: Matrix, measured: Curvature
) -> Matrix:
    """The least change to the Hessian that agrees with the measured products."""
    basis, scaling = measured.basis, iterate.point.scaling
    errors = measured.images - np.array([hessian.dot(v) for v in basis])
    errors[:, held_variables(oracle, iterate)] = 0.0  # these were not measured
    # Each pair of directions was measured twice. The flatter one's product has the less error.
    inner = errors.dot(basis.T)
    inner = np.triu(inner) + np.triu(inner, 1).T
    right = errors - errors.dot(basis.T).dot(basis) + inner.dot(basis) / 2
    model.correct(basis / scaling.unit, right * scaling.objective / scaling.unit)
    return plus_symmetric(hessian, basis, right)
