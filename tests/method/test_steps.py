"""The fast steps, the Algorithm Model and the test t, each by itself."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from rooms import at, quadratic
from scipy.optimize import LinearConstraint, NonlinearConstraint, rosen, rosen_der, rosen_hess

from scipy_glad_polak._method.halt import Why
from scipy_glad_polak._method.loop import minimise_by_measured_steps
from scipy_glad_polak._method.penalty import exact_second_order, penalty_test
from scipy_glad_polak._method.steps.algorithm_model import MeasuredSteps, descend
from scipy_glad_polak._method.steps.descent import pass_test
from scipy_glad_polak._method.steps.fast import FastSteps
from scipy_glad_polak._method.subproblem import qp_step
from scipy_glad_polak._method.verdict.outcomes import Accept

CIRCLE = NonlinearConstraint(
    lambda x: x @ x, 2, 2, jac=lambda x: 2 * x, hess=lambda x, v: 2 * v[0] * np.eye(2)
)
SLOPE = (np.sum, np.ones_like, lambda x: np.zeros((2, 2)))


def test_one_qp_solves_a_quadratic_program():
    fun, jac, hess = quadratic(np.diag([2.0, 4.0]))
    room, iterate = at([3, 3], fun, jac, hess, constraints=LinearConstraint([[1, 1]], 3))
    frame = iterate.frame
    step = qp_step(room.oracle, iterate, frame.hessian(hess(None)))
    assert_allclose(iterate.sample.x + step.move(), [2, 1], atol=1e-9)
    assert_allclose(frame.user_multipliers(step.multipliers), [0, 0, -4], atol=1e-9)


@pytest.mark.parametrize("given", [1, 2, 3], ids=["values", "gradients", "hessians"])
def test_the_fast_steps_alone_solve_a_smooth_problem(given):
    room, iterate = at([1.0, -0.5], *SLOPE[:given], constraints=CIRCLE)
    halt = FastSteps(*room)(iterate)
    assert halt.is_candidate
    assert_allclose(halt.iterate.sample.x, [-1, -1], atol=1e-6)


def test_the_fast_steps_hand_over_when_they_fail():
    room, iterate = at([1.0, 2.0], lambda x: x @ x, lambda x: -2 * x)
    halt = FastSteps(*room)(iterate)
    assert not halt.is_candidate and room.oracle.problem.objective.nfev > 1
    assert_allclose(halt.iterate.sample.x, [1, 2])


@pytest.mark.parametrize("given", [1, 2, 3], ids=["values", "gradients", "hessians"])
def test_the_algorithm_model_alone_solves_it_too(given):
    room, _ = at([1.0, -0.5], *SLOPE[:given], constraints=CIRCLE)
    assert isinstance(minimise_by_measured_steps(*room), Accept)
    assert_allclose(room.history.latest.sample.x, [-1, -1], atol=1e-6)


def test_each_step_of_the_algorithm_model_lowers_f_without_constraints():
    values = []
    room, iterate = at(
        [-1.2, 1], rosen, rosen_der, rosen_hess, report=lambda _, it: values.append(it.point.f)
    )
    steps = MeasuredSteps(*room, most_steps=10)
    halt = steps(iterate)
    while halt.is_candidate:
        halt = steps(halt.iterate, halt.step)
    assert halt.why is Why.TURN_ENDED and room.history.nit == 10
    assert all(after < before for before, after in pairwise(values))


def test_a_step_that_leads_uphill_gives_way_to_the_steepest_descent():
    room, iterate = at([1.0, 2.0], *quadratic(np.eye(2)))
    step = qp_step(room.oracle, iterate, iterate.frame.hessian(np.eye(2)))
    found = descend(room.oracle, iterate, step._replace(direction=-step.direction))
    assert found.iterate.sample.values[0] < 0.9 * iterate.sample.values[0]


def test_t_doubles_the_penalty_only_as_far_as_needed():
    # On the line y = 0, f = x^2 - y^2 has its minimum at 0, where F is flat for c = -2.
    fun, jac, hess = quadratic(np.diag([2.0, -2.0]))
    room, iterate = at([0, 0.5], fun, jac, hess, constraints=LinearConstraint([[0, 1]], 0, 0))
    penalty = room.oracle.penalty_at(iterate)
    second_order = exact_second_order(
        room.oracle.hessians, iterate.point, penalty.multipliers, "forward"
    )

    def t(c):
        return penalty_test(penalty.gradient(c, second_order), penalty.at(c).squared, c)

    c = pass_test(penalty, 1e-3, second_order).c
    assert c > 1e-3 and t(c) <= 0 < t(c / 2)
