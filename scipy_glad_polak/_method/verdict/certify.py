"""The verdict, which is the only way to a success. docs/verdict.md states it.

It changes no state. It bounds the gain that is left, tries to refute that bound along rays, and
checks the derivatives on which it rests.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from ..._derivatives.verify import beside, wrong_functions
from ..halt import Halt, Kink, Why
from ..history import History
from ..measurement.noise import unforeseen_values
from ..oracle import Oracle
from .at_kinks import by_cuts
from .bound import Bound
from .decrement import by_decrement
from .directions import (
    along_idle_variables,
    in_all_directions,
    off_corners,
    off_plateaus,
    onwards,
    to_the_best,
)
from .evidence import ACCEPTABLE, Evidence
from .first_order import by_residual
from .floor import along_the_floor
from .gauss_newton import by_gauss_newton
from .outcomes import Accept, Lower, Reason, Undecided, Verdict
from .rays import Ray, follow
from .saddles import off_saddles

STRICTLY_CONVEX = 1e-6  # the least curvature, as a share of the largest
WOBBLE = 1.0  # the share of a change by which rough slopes may miss it
MOST_POLLED = 300  # variables, for each of which values are then tried


def certify(oracle: Oracle, history: History, halt: Halt, is_last: bool = False) -> Verdict:
    """`is_last` says that no step gains any more, so that a lower standard is acceptable."""
    bound = _bound_the_gain(oracle, history, halt, is_last)
    if isinstance(bound, Undecided):
        if not is_last or bound.reason is Reason.VIOLATION:
            return bound
        return _lower_all_the_same(Evidence(oracle, history, halt.iterate), halt) or bound
    verdict = _unless_refuted(bound, _rays(bound, halt.kink), halt.kink)
    if isinstance(verdict, Lower):
        return verdict
    doubt = _check_derivatives(bound.evidence, halt.kink)
    if doubt is None:
        return verdict
    if is_last and doubt.reason is Reason.DIFFERENCES and _do_slopes_only_wobble(bound.evidence):
        return _by_values(bound)
    return doubt


def _unless_refuted(bound: Bound, rays: Iterable[Ray], kink: Kink | None) -> Accept | Lower:
    f, is_flat = bound.evidence.sample.values.item(0), bound.is_flat
    for ray in rays:
        lowest, is_level = follow(bound.evidence, ray, bound.material)
        if lowest is not None and f - lowest.sample.values.item(0) > bound.admitted:
            return Lower(lowest)
        is_flat = is_flat or is_level
    return _accepted(bound, is_flat, kink is not None)


def _lower_all_the_same(evidence: Evidence, halt: Halt) -> Lower | None:
    """Where all terms vanish, as for products at zero, there may be no bound but a way down."""
    assert halt.step is not None
    material = evidence.budget(evidence.size) + ACCEPTABLE * evidence.size
    unbounded = Bound(evidence, np.inf, material, halt.step.hessian, halt.is_hessian_true, True)
    verdict = _unless_refuted(unbounded, _rays(unbounded, None), None)
    return verdict if isinstance(verdict, Lower) else None


def _do_slopes_only_wobble(evidence: Evidence) -> bool:
    """Whether they foretell the values' changes roughly, if not to the usual digits."""
    near = evidence.near
    return len(near.x) <= MOST_POLLED and not unforeseen_values(near, WOBBLE).any()


def _by_values(bound: Bound) -> Accept | Lower:
    """Slopes that are only roughly right must be borne out by values on every side."""
    material = max(bound.material, ACCEPTABLE * bound.evidence.size)
    bound = bound._replace(gain=max(bound.gain, material), material=material, is_limited=True)
    return _unless_refuted(bound, in_all_directions(bound.evidence), None)


def _bound_the_gain(
    oracle: Oracle, history: History, halt: Halt, is_last: bool
) -> Bound | Undecided:
    """By the cheapest evidence that will do."""
    iterate = halt.iterate
    if not np.count_nonzero(iterate.point.gradient) and halt.kink is None:  # as for equations alone
        iterate = iterate.with_multipliers(np.zeros(len(iterate.multipliers)))
    if halt.kink is not None:
        return by_cuts(Evidence(oracle, history, iterate), halt.kink)
    assert halt.step is not None
    evidence = Evidence(
        oracle, history, iterate, halt.step.hessian if halt.is_hessian_true else None
    )
    if iterate.sample.outer is not None:
        bound = by_gauss_newton(evidence, is_last)
        # Large residuals can curve the cost in a direction in which J is singular.
        is_gain = isinstance(bound, Undecided) and bound.reason is Reason.GAIN
        return by_decrement(evidence, halt, is_last) if is_gain else bound
    bound = by_residual(evidence, halt)
    if isinstance(bound, Bound) or halt.why is Why.SMALL_RESIDUAL:
        return bound
    return by_decrement(evidence, halt, is_last)


def _rays(bound: Bound, kink: Kink | None) -> Iterator[Ray]:
    evidence = bound.evidence
    if bound.is_least_possible:
        return
    yield from to_the_best(evidence, bound.material)
    yield from bound.rays
    if evidence.near.sizes.is_noisy:
        yield from onwards(evidence)
        yield from along_the_floor(evidence, bound.flattest, bound.material)
    if kink is None and _is_strict_minimum(bound):
        return
    yield from off_plateaus(evidence)
    yield from off_corners(evidence)
    yield from off_saddles(bound, None if kink is None else kink.ridges)
    yield from along_idle_variables(evidence, bound.material)


def _is_strict_minimum(bound: Bound) -> bool:
    """Exact derivatives may show one, from which no other ray can lead down."""
    evidence = bound.evidence
    oracle = evidence.oracle
    if not (oracle.are_exact and bound.is_hessian_true):
        return False
    along = evidence.point.jacobian, evidence.held
    return oracle.algebra.proves_convex(bound.hessian, *along, -STRICTLY_CONVEX)


def _check_derivatives(evidence: Evidence, kink: Kink | None) -> Undecided | None:
    """Differences must foretell new values. Given derivatives are checked if there is cause."""
    near, history = evidence.near, evidence.history
    if kink is None:  # each cut has passed its own such test
        is_unforeseen = unforeseen_values(near)
        if np.count_nonzero(is_unforeseen):
            functions = [f for f, block in near.problem.blocks if is_unforeseen[block].any()]
            return Undecided(Reason.DIFFERENCES, functions=tuple(functions))
    if not (near.jacobians.with_jac and history.gives_cause_for_doubt()):
        return None
    wrong = wrong_functions(near if kink is None else beside(near))
    return Undecided(Reason.WRONG_DERIVATIVE, functions=tuple(wrong)) if wrong else None


def _accepted(bound: Bound, is_flat: bool, is_on_a_kink: bool) -> Accept:
    evidence = bound.evidence
    is_noisy = evidence.near.sizes.is_noisy
    accept = Accept(evidence.iterate, bound.gain, bound.is_limited, is_noisy, is_flat, is_on_a_kink)
    limits, point = evidence.oracle.limits, evidence.point
    if not (bound.is_limited and limits.m):
        return accept
    n = limits.n
    blurs = np.where(evidence.multipliers[n:] != 0, 2 * evidence.noise[limits.constraints], 0.0)
    blurs = np.maximum(blurs, (point.overshoot * point.frame.row_size)[n:])
    return accept._replace(blurred_row=n + int(blurs.argmax()), blur=float(blurs.max()))
