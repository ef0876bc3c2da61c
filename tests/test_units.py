"""Units do not matter: a seeded property test."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import HS71, Case, convex_case, every_mode, ineq, solve
from scipy.optimize import Bounds, rosen, rosen_der


@every_mode
@pytest.mark.parametrize("start", ["hs71", "away", "zero"])
@pytest.mark.parametrize("seed", range(12))
def test_any_units_give_the_same_answer(seed, start, mode):
    case = HS71 if start == "hs71" else convex_case(seed, from_zero=start == "zero")
    random = np.random.default_rng(seed)
    unit, weight = 10 ** random.uniform(-9, 9, 4), 10 ** random.uniform(-12, 12)
    row_weights = 10 ** random.uniform(-12, 12, len(case.limits[0]))
    result = case.in_units(unit, weight, row_weights, random.choice([0, 1e3])).solve(mode)
    assert result.success
    assert_allclose(result.x / unit, case.answer, atol=1e-5)
    assert_allclose(result.v[0] * row_weights / weight, case.solve().v[0], atol=1e-4)


@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize("x0", [[-1.2, 1.0], [0.0, 0.0]])
@pytest.mark.parametrize("weight", [1e-12, 1, 1e12])
@pytest.mark.parametrize("unit", [(1e-9, 1e-9), (1e9, 1e9), (1e-9, 1e9), (1e6, 1e-3), (1, 1)])
def test_without_constraints(unit, weight, x0, given):
    jac = (lambda z: weight * rosen_der(z / unit) / unit) if given else None
    result = solve(lambda z: weight * rosen(z / unit), np.multiply(x0, unit), jac=jac)
    assert result.success
    assert_allclose(result.x / unit, 1, atol=1e-4)


@every_mode
@pytest.mark.parametrize("constant", [1e6, -1e9, 1e12])
def test_a_constant_costs_only_the_digits_that_it_takes(mode, constant):
    case = convex_case(3)
    result = case.in_units(np.ones(4), constant=constant).solve(mode)
    allowed = 10 * (2e-16 * abs(constant)) ** (2 / 3) if mode == "values" else 0
    assert result.success
    assert_allclose(result.x, case.answer, atol=allowed + 1e-6)


@pytest.mark.parametrize("x0", [[1e-12, 1e-12], [1e-5, 0.0], [1e3, -1e3], [1e6, 1e6]])
def test_a_start_of_the_wrong_size_is_not_taken_for_the_unit(x0):
    def fun(x):
        return np.hypot(1, x[0] - 2) + np.hypot(1, x[1] - 3)

    result = solve(fun, x0, constraints=ineq(lambda x: 3 - x.sum()))
    assert result.success
    assert_allclose(result.x, [1, 2], atol=1e-5)


@every_mode
@pytest.mark.parametrize("start", [1e-6, 1e-10, 1e-16])
def test_a_start_just_off_zero_is_as_good_as_zero(start, mode):
    # The point nearest to (0, 3) on a half circle, whose straight edge passes through zero.
    f = (lambda x: x @ x - 6 * x[1] + 9, lambda x: 2 * x - [0, 6], lambda x: 2 * np.eye(2))
    c = (
        lambda x: np.array([x @ x, 2 * x[0] - x[1]]),
        lambda x: np.array([2 * x, [2, -1]]),
        lambda x, v: 2 * v[0] * np.eye(2),
    )
    case = Case(f, np.full(2, start), np.array([1.0, 2.0]), c, ([5, 0], [5, np.inf]))
    result = case.solve(mode)
    assert result.success
    assert_allclose(result.x, case.answer, atol=1e-5)


@every_mode
def test_products_that_start_near_zero_are_not_taken_for_tiny(mode):
    # The largest box whose sides sum to 3, with its area and volume as variables.
    def rows(x):
        return np.array([x[3] - x[0] * x[1], x[4] - x[3] * x[2], x[:3].sum() - 3])

    def jacobian(x):
        return np.array([[-x[1], -x[0], 0, 1, 0], [0, 0, -x[3], -x[2], 1], [1, 1, 1, 0, 0]])

    def hessian(x, v):
        upper = np.zeros((5, 5))
        upper[0, 1], upper[2, 3] = -v[:2]
        return upper + upper.T

    f = (lambda x: -x[4], lambda x: -np.eye(5)[4], lambda x: np.zeros((5, 5)))
    case = Case(f, np.full(5, 1e-30), np.ones(5), (rows, jacobian, hessian), (0, 0), Bounds(0, 3))
    result = case.solve(mode)
    assert result.success
    assert_allclose(result.x, case.answer, atol=1e-5)


def test_a_variable_with_a_large_offset():
    result = solve(
        lambda x: np.cosh(x[0] - 1e6) + (x[1] - 1) ** 2 + np.exp(x[0] - 1e6), [1e6 + 1, 0]
    )
    assert result.success
    assert_allclose(result.x - [1e6, 0], [-np.log(3) / 2, 1], atol=1e-4)
