"""Put an iterate to the verdict: gather the evidence that it needs, and try to refute it."""

from __future__ import annotations

import numpy as np

from .._arrays import Matrix, largest, peak
from .._derivatives.hessian_model import HessianModel
from .._derivatives.roughness import find_roughness
from .._problem.sample import Sample
from .._scaling.scaling import scaling_at
from .._status import Status, Stop
from .curvature import Curvature, held_variables, leave_corner, leave_saddle, measure
from .iterate import FIRST_RADIUS, Iterate
from .journal import Journal
from .oracle import Oracle
from .step import Step, fitted_multipliers, qp_step
from .verdict import LOOSE, NOISIEST, Evidence, is_kuhn_tucker, is_newton_candidate

WORTH_TESTING = 1e3  # tolerances; a larger scaled error cannot pass, so no time is spent on it
SLIGHT = 1e-5  # a scaled violation whose removal leaves the derivatives as they are
PROJECTIONS = 3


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
    return is_kuhn_tucker(evidence_at(oracle, iterate), options, not oracle.jacobians.are_exact)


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
    journal.check_limit()
    journal.record(iterate, lower)
    return lower


def newton_test(oracle: Oracle, model: HessianModel, journal: Journal, iterate: Iterate) -> Iterate:
    """Succeed if Newton's step, with true curvature, gains nothing. Else the model learns it."""
    sample = oracle.jacobians.accurate(_on_the_rows(oracle, iterate))
    scaling = scaling_at(oracle.jacobians, sample, iterate.point.scaling.objective)
    iterate = journal.note(iterate.at(sample, scaling))
    point = iterate.point
    hessian = scaling.hessian(model.at(point.sample, iterate.weights()))
    measured = measure(oracle, iterate) if model.is_learned else None
    if measured is not None:
        hessian = _corrected(oracle, model, iterate, hessian, measured)
    # The violation is judged by itself, so this step only has to keep it from growing.
    level = np.minimum(point.slacks, 0.0) if point.violation <= NOISIEST else None
    step = qp_step(oracle, iterate._replace(radius=FIRST_RADIUS), hessian, level)
    if step is None:
        return iterate
    d, unresolved = (
        step.direction,
        0.0 if measured is None else measured.unresolved_gain(step.residual),
    )
    gain = abs(float(step.residual.dot(d))) / 2 * scaling.objective
    for multipliers in (step.multipliers, fitted_multipliers(oracle, point, LOOSE)):
        candidate = iterate._replace(multipliers=multipliers)
        evidence = evidence_at(oracle, candidate)
        material = is_newton_candidate(evidence, oracle.options)
        if material is not None:  # a gradient that is within its error promises nothing
            blur = evidence.gradient_noise.dot(abs(d) * scaling.unit)
            material += min(blur, max(10 * material, LOOSE * evidence.f))
        if (
            material is not None
            and gain + unresolved * scaling.objective * (evidence.f > material) <= material
        ):
            # Differences across a kink give a slope and a curvature that belong to neither side.
            if find_roughness(oracle.jacobians, sample, candidate.weights()).has_kink:
                break
            return succeed_unless_saddle(
                oracle, journal, candidate, step, True, _accuracy(oracle, evidence, material)
            )
    return iterate._replace(radius=max(iterate.radius, min(FIRST_RADIUS, step.size)))


def _on_the_rows(oracle: Oracle, iterate: Iterate) -> Sample:
    """Remove a slight violation. Steps that follow noise keep leaving one, of second order."""
    here = point = iterate.point
    if here.violation > SLIGHT or evidence_at(oracle, iterate).is_feasible(LOOSE):
        return here.sample
    for _ in range(PROJECTIONS):
        step = oracle.algebra.shortest_step(here.jacobian, point.rows / point.violation)
        if step is None:
            break
        nearer = oracle.evaluate(here, point.x + point.violation * step)
        if not nearer.violation < point.violation / 2:
            break
        if not (point := nearer).violation:
            break
    return here.sample if point is here else (oracle.differentiate(point) or here).sample


def _accuracy(oracle: Oracle, evidence: Evidence, material: float) -> str:
    """A sentence on the accuracy that noise allows, if it is worse than what was asked for."""
    of_rows = peak(evidence.noise[oracle.rows.source] * (evidence.multipliers != 0))
    tolerance = oracle.options.tolerance
    material = max(material, abs(evidence.weights).dot(evidence.noise))
    if max(material / max(evidence.f, 1.0), of_rows) <= tolerance / 100 or not (
        oracle.jacobians.calibration and oracle.jacobians.calibration.is_noisy
    ):
        return ""
    of_constraints = (
        f", and the constraints hold to about {of_rows:.0e}" if of_rows > tolerance else ""
    )
    return (
        f"The values are noisy: f is within about {material:.0e} of the minimum{of_constraints}. "
    )


def _corrected(
    oracle: Oracle, model: HessianModel, iterate: Iterate, hessian: Matrix, measured: Curvature
) -> Matrix:
    """The least change to the Hessian that agrees with the measured products."""
    basis, scaling = measured.basis, iterate.point.scaling
    if not len(basis):
        return hessian
    errors = measured.images - np.array([hessian.dot(v) for v in basis])
    errors[:, held_variables(oracle, iterate)] = 0.0  # these were not measured
    # Each pair of directions was measured twice. The flatter one's product has the less error.
    inner = errors.dot(basis.T)
    inner = np.triu(inner) + np.triu(inner, 1).T
    right = errors - errors.dot(basis.T).dot(basis) + inner.dot(basis) / 2
    model.correct(basis / scaling.unit, right * scaling.objective / scaling.unit)
    if type(hessian) is np.ndarray:
        half = basis.T.dot(right)
        return hessian + half + half.T
    return hessian + (lambda v: basis.dot(v).dot(right) + right.dot(v).dot(basis))
