"""The verdict at points whose nature is known, with no steps before it."""

import numpy as np
import pytest
from rooms import at, quadratic
from scipy.optimize import LinearConstraint, minimize

from scipy_glad_polak import glad_polak
from scipy_glad_polak._method.diagnosis import Ending
from scipy_glad_polak._method.feasibility import is_feasible
from scipy_glad_polak._method.halt import Why
from scipy_glad_polak._method.steps.fast import candidate, newton_step
from scipy_glad_polak._method.verdict.certify import certify
from scipy_glad_polak._method.verdict.outcomes import Accept, Lower, Reason, Undecided
from scipy_glad_polak._result.finish import finish
from scipy_glad_polak._status import Status

GIVEN = pytest.mark.parametrize("given", [1, 2, 3], ids=["values", "gradients", "hessians"])


def verdict_on(room, iterate):
    iterate, step = newton_step(room.oracle, room.model, iterate)
    return certify(room.oracle, room.history, candidate(Why.SMALL_GAIN, room.model, iterate, step))


@GIVEN
def test_a_minimum_passes(given):
    verdict = verdict_on(*at([1, 2], *quadratic([[2, 1], [1, 2]], [1, 2], 5)[:given]))
    assert isinstance(verdict, Accept) and verdict.accuracy < 1e-7 and not verdict.is_flat


@GIVEN
@pytest.mark.parametrize("constant", [0, 1, 1e6])
def test_a_point_beside_it_does_not_whatever_constant_is_in_f(given, constant):
    verdict = verdict_on(*at([1.01, 2], *quadratic([[2, 1], [1, 2]], [1, 2], constant)[:given]))
    assert verdict.reason in (Reason.GAIN, Reason.SLOPE) and verdict.row == 0


@GIVEN
@pytest.mark.parametrize("rows", [(), LinearConstraint([[1, 1]], 3)], ids=["free", "idle row"])
def test_a_saddle_is_refuted_by_a_lower_point(given, rows):
    saddle = quadratic([[1, 0], [0, -1]], [1, 2], 5)[:given]
    assert verdict_on(*at([1, 2], *saddle, constraints=rows)).point.sample.values[0] < 5 - 1e-6


def test_a_corner_of_a_product_is_refuted():
    verdict = verdict_on(*at([0, 0, 0], lambda x: 1 - x.prod(), bounds=[(0, 1)] * 3))
    assert verdict.point.sample.values[0] < 1


@GIVEN
@pytest.mark.parametrize("curvature", [1, -1], ids=["minimum", "saddle"])
def test_the_verdict_changes_nothing(given, curvature):
    room, iterate = at([1, 2], *quadratic([[1, 0], [0, curvature]], [1, 2], 5)[:given])
    memory = str(room.model.remember())
    assert type(verdict_on(room, iterate)) is type(verdict_on(room, iterate))
    assert room.history.latest is iterate and not room.history.nit
    assert str(room.model.remember()) == memory


@pytest.mark.parametrize("size", [1.0, 1e-12])
def test_feasibility_is_relative_to_the_constraint_too(size):
    _, iterate = at([0.5], np.sum, np.ones_like, constraints=LinearConstraint([[size]], size))
    assert not is_feasible(iterate.point, iterate.sample.x, 1e-8, is_strict=True)


@pytest.mark.parametrize(
    ("fun", "is_flat"),
    [
        (lambda x: 1 + (x[0] - 1) ** 2 + np.exp(-x[1]), True),
        (lambda x: 1 + (x[0] - 1) ** 2 + (x[1] - 2) ** 2, False),
    ],
    ids=["plateau", "bowl"],
)
def test_the_message_says_when_a_minimum_is_flat(fun, is_flat):
    result = minimize(fun, [3.0, 0.5], method=glad_polak)
    assert result.success and ("flat in some direction" in result.message) == is_flat


def test_the_message_says_so_of_a_trough_that_no_step_has_gone_along():
    fun, jac, _ = quadratic([[2, 2], [2, 2]], least=1)
    assert "flat in some direction" in minimize(fun, [1, 3], jac=jac, method=glad_polak).message


@pytest.mark.parametrize("given", [False, True], ids=["values", "gradients"])
def test_a_saddle_is_left_that_several_constraints_must_leave_at_once(given):
    # t >= 1 - x^2 and t >= 1 - y^2. At x = y = 0 one multiplier can take all the weight.
    rows = {"type": "ineq", "fun": lambda z: z[2] - 1 + z[:2] ** 2}
    if given:
        rows["jac"] = lambda z: np.c_[np.diag(2 * z[:2]), np.ones(2)]
    bounds = [(-1, 1), (-1, 1), (None, None)]
    result = minimize(lambda z: z[2], [0, 0, 0], method=glad_polak, bounds=bounds, constraints=rows)
    assert result.success and result.fun == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize("given", [False, True], ids=["values", "gradients"])
@pytest.mark.parametrize("offset", [0.0, 1e-3])
def test_steps_that_only_fall_onto_a_constraint_do_not_excuse_a_maximum_along_it(given, offset):
    outside = {"type": "ineq", "fun": lambda x: x @ x - 1}
    if given:
        outside["jac"] = lambda x: 2 * x
    jac = np.ones_like if given else None
    x0, bounds = [2, 2 + offset], [(0, None)] * 2
    result = minimize(np.sum, x0, jac=jac, method=glad_polak, bounds=bounds, constraints=outside)
    assert result.success and result.fun == pytest.approx(1)


def test_a_stall_outside_the_constraints_is_not_blamed_on_the_feasible_point_returned():
    room, first = at([1, 1], lambda x: x.sum(), constraints=LinearConstraint([[1, 0]], 1))
    problem, sizes = room.oracle.problem, first.frame.sizes
    outside = room.oracle.jacobians.at(problem.evaluate(np.zeros(2)), sizes)
    room.history.advance(first, first.at(outside))
    ending = Ending(Status.STALLED, room.oracle, room.model, Undecided(Reason.VIOLATION, 2, 1.0))
    result = finish(ending, room.history)[0]
    assert result.constr_violation == 0
    assert "best point that met the constraints" in result.message
    assert "breaks" not in result.message


@pytest.mark.parametrize("has_fallen", [True, False])
def test_a_stall_without_a_doubt_of_the_verdict_still_has_a_reason(has_fallen):
    room, iterate = at([1, 1], np.sum)
    verdict = Lower(iterate.point) if has_fallen else None
    ending = Ending(Status.STALLED, room.oracle, room.model, verdict)
    message = finish(ending, room.history)[0].message
    assert ("lower points" if has_fallen else "The steps fail here") in message
