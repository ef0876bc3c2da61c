"""The verdict at points whose nature is known, with no steps before it."""

import numpy as np
import pytest
from rooms import at, ending, quadratic
from scipy.optimize import LinearConstraint, minimize

from scipy_glad_polak import Status, glad_polak

GIVEN = pytest.mark.parametrize("given", [1, 2, 3], ids=["values", "gradients", "hessians"])


@GIVEN
def test_a_minimum_passes(given):
    judge, iterate = at([1, 2], *quadratic([[2, 1], [1, 2]], [1, 2], 5)[:given])
    stop = ending(judge.by_decrement, iterate)
    assert stop.status is Status.SUCCESS and not stop.detail


@GIVEN
@pytest.mark.parametrize("constant", [0, 1, 1e6])
def test_a_point_beside_it_does_not_whatever_constant_is_in_f(given, constant):
    judge, iterate = at([1.01, 2], *quadratic([[2, 1], [1, 2]], [1, 2], constant)[:given])
    assert judge.by_decrement(iterate) is None
    assert not judge.evidence(iterate).is_kuhn_tucker()


@GIVEN
@pytest.mark.parametrize("rows", [(), LinearConstraint([[1, 1]], 3)], ids=["free", "idle row"])
def test_a_saddle_is_refuted_by_a_lower_point(given, rows):
    judge, iterate = at([1, 2], *quadratic([[1, 0], [0, -1]], [1, 2], 5)[:given], constraints=rows)
    assert judge.by_decrement(iterate).sample.values[0] < 5 - 1e-6


def test_a_corner_of_a_product_is_refuted():
    judge, iterate = at([0, 0, 0], lambda x: 1 - x.prod(), bounds=[(0, 1)] * 3)
    assert judge.by_decrement(iterate).sample.values[0] < 1


def test_feasibility_is_relative_to_the_constraint_too():
    def is_feasible(size):
        row = LinearConstraint([[size]], size)
        judge, iterate = at([0.5], np.sum, np.ones_like, constraints=row)
        return judge.evidence(iterate).is_feasible()

    assert not is_feasible(1.0) and not is_feasible(1e-12)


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
