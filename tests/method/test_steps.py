"""The fast steps, the Algorithm Model and the test t, each by itself."""

import math
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from rooms import at, ending, quadratic
from scipy.optimize import LinearConstraint, NonlinearConstraint, rosen, rosen_der, rosen_hess

from scipy_glad_polak import Status
from scipy_glad_polak._method.penalty import exact_second_order, penalty_test
from scipy_glad_polak._method.steps.algorithm_model import algorithm_model
from scipy_glad_polak._method.steps.descent import pass_test
from scipy_glad_polak._method.steps.fast import fast_steps
from scipy_glad_polak._method.subproblem import qp_step

CIRCLE = NonlinearConstraint(
    lambda x: x @ x, 2, 2, jac=lambda x: 2 * x, hess=lambda x, v: 2 * v[0] * np.eye(2)
)
SLOPE = (np.sum, np.ones_like, lambda x: np.zeros((2, 2)))


def test_one_qp_solves_a_quadratic_program():
    fun, jac, hess = quadratic(np.diag([2.0, 4.0]))
    judge, iterate = at([3, 3], fun, jac, hess, constraints=LinearConstraint([[1, 1]], 3))
    scaling = iterate.point.scaling
    step = qp_step(judge.oracle, iterate, scaling.hessian(hess(None)))
    assert_allclose(iterate.sample.x + step.move(), [2, 1], atol=1e-9)
    assert_allclose(scaling.user_multipliers(step.multipliers), [4])


@pytest.mark.parametrize("given", [1, 2, 3], ids=["values", "gradients", "hessians"])
def test_the_fast_steps_alone_solve_a_smooth_problem(given):
    judge, iterate = at([1.0, -0.5], *SLOPE[:given], constraints=CIRCLE)
    assert ending(fast_steps, judge, iterate).status is Status.SUCCESS
    assert_allclose(judge.history.latest.sample.x, [-1, -1], atol=1e-6)


def test_the_fast_steps_hand_over_when_they_fail():
    judge, iterate = at([1.0, 2.0], lambda x: x @ x, lambda x: -2 * x)
    assert_allclose(fast_steps(judge, iterate).sample.x, [1, 2])


@pytest.mark.parametrize("given", [1, 2, 3], ids=["values", "gradients", "hessians"])
def test_the_algorithm_model_alone_solves_it_too(given):
    judge, iterate = at([1.0, -0.5], *SLOPE[:given], constraints=CIRCLE)
    assert ending(algorithm_model, judge, iterate, 0.0, math.inf).status is Status.SUCCESS
    assert_allclose(judge.history.latest.sample.x, [-1, -1], atol=1e-6)


def test_each_step_of_the_algorithm_model_lowers_f_without_constraints():
    values = []
    judge, iterate = at(
        [-1.2, 1], rosen, rosen_der, rosen_hess, report=lambda _, it: values.append(it.point.f)
    )
    _, is_stuck = algorithm_model(judge, iterate, 0.0, 10)
    assert not is_stuck and judge.history.nit == 10
    assert all(after < before for before, after in pairwise(values))


def test_t_doubles_the_penalty_only_as_far_as_needed():
    # On the line y = 0, f = x^2 - y^2 has its minimum at 0, where F is flat for c = -2.
    fun, jac, hess = quadratic(np.diag([2.0, -2.0]))
    judge, iterate = at([0, 0.5], fun, jac, hess, constraints=LinearConstraint([[0, 1]], 0, 0))
    penalty = judge.oracle.penalty(iterate)
    second_order = exact_second_order(judge.oracle.hessians, penalty, "forward")

    def t(c):
        return penalty_test(penalty.gradient(c, second_order), penalty.residual(c), c)

    c, _ = pass_test(judge.oracle, penalty, 1e-3, second_order)
    assert c > 1e-3 and t(c) <= 0 < t(c / 2)
