"""Variables that have fallen far below their units, which then flatter every test.

Each function here finds those whose own size is the better unit. A variable that is only on its way
to zero has no size, and keeps its unit.
"""

from __future__ import annotations

import numpy as np

from .._arrays import EPS, Mask, Vector
from .._problem.sample import Sample
from .._scaling.units import MOST_PROBED, OBJECTIVE, SMALL, find_least_units
from .certificate import evidence_at
from .evidence import Evidence
from .iterate import Iterate
from .oracle import Oracle
from .start import in_units
from .verdict import LOOSE, WITHIN_A_LENGTH

ROUNDING = 1e4 * EPS  # of a value's change over one length; its terms may be hidden from us
# When x doubles, second differences grow by 1/2 for 1 / x, 1 for log x and 4 for a parabola.
SLOWER, STEADY = 3.0, 0.02


def in_smaller_units(oracle: Oracle, iterate: Iterate, is_stuck: bool) -> Sample | None:
    """The sample as differenced in smaller units, if any variable needs one."""
    jacobians, sample = oracle.jacobians, iterate.sample
    small = abs(sample.x) < SMALL * jacobians.least_unit
    if not np.count_nonzero(small) or len(small) > MOST_PROBED:
        return None
    evidence = evidence_at(oracle, iterate)
    own = _in_broken_rows(oracle, iterate, evidence, small)
    units, calibration = jacobians.least_unit, jacobians.calibration
    jacobians.set_calibration(None)  # over steps that are far too long, bending passes for noise
    if _dwarf_the_objective(oracle, iterate, evidence, small):
        units = find_least_units(jacobians, sample, small, OBJECTIVE)
    if is_stuck or not jacobians.are_exact:  # a pole fools differences, but only slows a gradient
        own |= _near_poles(oracle, iterate, evidence, small)
    resized = in_units(jacobians, sample, np.where(own, abs(sample.x), units))
    if resized is None:
        jacobians.set_calibration(calibration)
    return resized


def _dwarf_the_objective(oracle: Oracle, iterate: Iterate, evidence: Evidence, small: Mask) -> bool:
    """Whether f is small only beside what these variables would give at their units.

    An amplitude of 1e-7 makes every fit look perfect beside an amplitude of 1.
    """
    here, f = iterate.point, evidence.f
    gap = evidence.residual.dot(evidence.lengths)
    if not f or gap <= WITHIN_A_LENGTH * oracle.options.tolerance * f:
        return False  # the verdict needs no measure but f itself
    if not evidence.curvatures.item(0) * SMALL**2 > max(f, evidence.variation_along(~small)):
        return False
    if not np.count_nonzero(here.x * small):
        return True
    without = oracle.evaluate(here, np.where(small, SMALL**2 * here.x, here.x))
    return not abs(without.f + iterate.multipliers.dot(without.rows)) < SMALL * abs(here.f)


def _in_broken_rows(oracle: Oracle, iterate: Iterate, evidence: Evidence, small: Mask) -> Mask:
    """Those in a row whose terms are tiny and do not cancel, as in [H][A] = K [HA].

    Only where f is flat. Elsewhere a multiplier prices the violation, and shorter lengths would
    hide f's slope.
    """
    rows, x = oracle.rows, iterate.sample.x
    if evidence.slopes.item(0):
        return np.zeros(rows.n, bool)
    terms = evidence.magnitudes.dot(abs(x))[rows.source]
    floor = (evidence.noise + ROUNDING * evidence.slopes)[rows.source]
    tight = max(LOOSE, 100 * oracle.options.tolerance) * terms + floor
    is_broken = rows.violations(evidence.rows) > tight
    if not np.count_nonzero(is_broken):
        return np.zeros(rows.n, bool)
    inside = small & (evidence.magnitudes.T.dot(rows.weights(is_broken * 1.0, 0.0)) != 0) & (x != 0)
    allowed = np.where(is_broken, tight, SMALL * terms + floor)
    for zeroed in (small, inside) if inside.any() else ():
        there = rows.of(oracle.problem.evaluate(np.where(zeroed, EPS * x, x)).values)
        if (np.where(is_broken, abs(there), rows.violations(there)) <= allowed).all():  # x^2 = 0
            return np.zeros(rows.n, bool)
    return inside


def _near_poles(oracle: Oracle, iterate: Iterate, evidence: Evidence, small: Mask) -> Mask:
    """Those over whose own size a function bends as 1 / x or log x does, and materially so."""
    sample, problem = iterate.sample, oracle.problem
    size = abs(sample.values) + evidence.magnitudes.dot(abs(sample.x))
    size[0] = evidence.f
    material = LOOSE * size + ROUNDING * evidence.slopes
    small = small & (sample.x != 0)

    def grown(variables: Mask, factor: float) -> Vector:
        return problem.evaluate(np.where(variables, factor * sample.x, sample.x)).values

    def bends(variables: Mask) -> bool:
        twice = grown(variables, 2.0)
        missed = twice - sample.values - sample.jacobian.dot(sample.x * variables)
        if not np.count_nonzero(abs(missed) > material):
            return False
        values = [sample.values, twice, *(grown(variables, factor) for factor in (4.0, 8.0, 16.0))]
        changes = np.diff(values, axis=0)
        near, middle, far = changes[1:] - 2 * changes[:-1]
        growth = middle / np.where(abs(near) > material, near, np.nan)
        is_steady = abs(far - growth * middle) < STEADY * abs(far)  # which noise is not
        return bool(np.count_nonzero(is_steady & (growth > 0) & (growth < SLOWER)))

    if np.count_nonzero(small) and bends(small):
        alone = np.eye(len(small), dtype=bool)
        return np.array([is_small and bends(alone[k]) for k, is_small in enumerate(small)])
    return np.zeros(len(small), bool)
