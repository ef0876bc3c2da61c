"""Units do not matter: a seeded property test."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import HS71, Case, convex_case, every_mode, ineq, solve
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, linprog, rosen, rosen_der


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


@pytest.mark.parametrize("given", [True, False])
@pytest.mark.parametrize("length", [1e-4, 1.0, 1e3])
@pytest.mark.parametrize("n", [2, 3, 5])
def test_the_largest_box_is_not_lost_on_a_face_where_the_volume_is_flat(n, length, given):
    weights = np.linspace(1, 2, n)
    result = solve(
        lambda x: -x.prod(),
        np.geomspace(1, 30, n),
        jac=(lambda x: -np.array([np.delete(x, k).prod() for k in range(n)])) if given else None,
        bounds=[(0, None)] * n,
        constraints=LinearConstraint(weights, ub=length),
    )
    assert result.success
    assert_allclose(result.x, length / n / weights, rtol=1e-3)


@pytest.mark.parametrize("given", [True, False])
@pytest.mark.parametrize("guess", [0.2, 5.0, 9.0])
def test_a_slow_decay_is_not_lost_on_the_plateau_of_fast_ones(guess, given):
    times, answer = np.linspace(0, 3000, 30), np.array([0.15, 1.3e-3, 0.03])

    def curve(x):
        return x[0] * np.exp(-x[1] * times) + x[2]

    def jac(x):
        decay = np.exp(-x[1] * times)
        return 2 * (curve(x) - curve(answer)) @ np.c_[decay, -x[0] * times * decay, 0 * times + 1]

    result = solve(
        lambda x: np.sum((curve(x) - curve(answer)) ** 2),
        answer * [4, guess, 3],
        jac=jac if given else None,
        bounds=[(0, None)] * 3,
    )
    assert result.success
    assert_allclose(result.x, answer, rtol=1e-3)


@pytest.mark.parametrize("given", [True, False])
@pytest.mark.parametrize("power", [1e-9, 1.0, 1e9])
def test_a_budget_in_any_unit_is_poured_to_one_level(power, given):
    floors = power * np.array([0.1, 0.5, 1.0, 9.0])
    result = solve(
        lambda x: 1e3 - np.log1p(x / floors).sum(),
        np.zeros(4),
        jac=(lambda x: -1 / (floors + x)) if given else None,
        bounds=[(0, None)] * 4,
        constraints=LinearConstraint(np.ones(4), ub=4.4 * power),
    )
    assert result.success
    assert_allclose(result.x / power, [1.9, 1.5, 1.0, 0.0], atol=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_a_linear_program_whose_units_differ_by_ten_decades(seed):
    random = np.random.default_rng(seed)
    units, rows = np.geomspace(1e-4, 1e6, 8), random.random((12, 8)) + 0.01
    cost, limits = random.uniform(1, 2, 8), random.uniform(1, 2, 12)
    result = solve(
        lambda x: cost / units @ x,
        np.ones(8),
        jac=lambda x: cost / units,
        bounds=[(0, None)] * 8,
        constraints=LinearConstraint(rows / units, limits),
    )
    assert result.success
    assert result.fun == pytest.approx(linprog(cost, -rows, -limits).fun, rel=1e-5)


def test_repeated_rows_with_seven_digits_do_not_pin_the_point():
    """Each of two suppliers and two customers has its balance, which is one too many."""
    balances = np.array([[1, 1, 0, 0], [0, 0, 1, 1], [1, 0, 1, 0], [0, 1, 0, 1]])
    answer = np.array([7578.3, 500.0, 8416.4, 2675.2])

    def rounded(values):
        return np.vectorize(lambda value: float(f"{value:.6e}"))(values)

    result = solve(
        lambda x: rounded(x.sum() + np.sum((x - answer) ** 2) / 1e4),
        np.zeros(4),
        bounds=[(0, None)] * 4,
        constraints=NonlinearConstraint(lambda x: rounded(balances @ x), *[balances @ answer] * 2),
    )
    assert result.success
    assert_allclose(result.x, answer, atol=30)


def test_the_tangent_of_a_ratio_at_a_tiny_start_is_no_budget():
    result = solve(
        lambda x: (x[0] - 900) ** 2 + (x[1] - 2000) ** 2,
        [1e-5, 1e-5],
        bounds=[(1e-5, 5000)] * 2,
        constraints=ineq(lambda x: 0.6 - x[0] / x.sum()),
    )
    assert result.success
    assert_allclose(result.x, [900, 2000], rtol=1e-5)


@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize("x0", [[1.0, 1.0], [0.0, 1.0]])
@pytest.mark.parametrize("amplitude", [1e-6, 2e-7, 1e-8, 1e-9])
def test_a_tiny_amplitude_does_not_make_every_fit_look_perfect(amplitude, x0, given):
    s, answer = np.geomspace(0.02, 4, 15), np.array([amplitude, 0.2])

    def misses(p):
        return p[0] * s / (p[1] + s) - amplitude * s / (0.2 + s)

    def gradient(p):
        return 2 * misses(p) @ np.c_[s / (p[1] + s), -p[0] * s / (p[1] + s) ** 2]

    jac = gradient if given else None
    result = solve(lambda p: misses(p) @ misses(p), x0, jac=jac, bounds=Bounds(0, np.inf))
    assert result.success
    assert_allclose(result.x, answer, rtol=1e-3)


@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_a_minimum_that_is_only_rounding_gives_no_unit(seed, given):
    x0, jac = np.random.default_rng(seed).normal(size=3), np.expm1 if given else None
    result = solve(lambda x: np.sum(np.exp(x) + 0.1 - x + 0.2 - 1.3), x0, jac=jac)
    assert result.success
    assert_allclose(result.x, 0, atol=1e-6)


@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize("total", [1e-4, 1e-2, 1.0])
@pytest.mark.parametrize("constant", [1e-10, 1e-8, 1e-5])
def test_an_equation_with_tiny_terms_holds_to_their_size(constant, total, given):
    """A weak acid: [H][A] = K [HA]."""
    row = {
        "type": "eq",
        "fun": lambda x: [x[0] * x[1] - constant * x[2], x[0] - x[1], x[1] + x[2] - total],
    }
    if given:
        row["jac"] = lambda x: [[x[1], x[0], -constant], [1, -1, 0], [0, 1, 1]]
    result = solve(lambda x: 0.0, np.ones(3), bounds=Bounds(0, np.inf), constraints=row)
    assert result.success
    assert_allclose(result.x[0], np.roots([1, constant, -constant * total]).max(), rtol=1e-5)


@pytest.mark.parametrize("links", [1, 2])
@pytest.mark.parametrize("leak", [1e-10, 1e-8, 1e-6])
@pytest.mark.parametrize("gain", [0.03, 1.0])
def test_a_small_constant_in_a_row_does_not_make_its_control_small(gain, leak, links):
    """A control x[0] drives a state x[-1] to its target. The values have seven digits."""
    rounded = np.vectorize(lambda value: float(f"{value:.6e}"))
    result = solve(
        lambda x: rounded((x[-1] - 2) ** 2 + 0.01 * x[0] ** 2),
        np.zeros(links + 1),
        constraints={"type": "eq", "fun": lambda x: rounded(x[1:] - gain * x[:-1] - leak)},
    )
    assert result.success
    assert_allclose(result.fun, 0.04 / (gain ** (2 * links) + 0.01), rtol=1e-4)


@pytest.mark.parametrize("unit", [1e-3, 1e-5, 1e-7])
@pytest.mark.parametrize("power", [4, 6, 8])
def test_a_high_power_in_small_units_is_neither_rounding_nor_a_kink(unit, power):
    result = solve(
        lambda x: (x[0] - 3) ** 2 + (x[1] / unit - 1) ** power,
        [1.0, unit / 2],
        jac=lambda x: [2 * (x[0] - 3), power * (x[1] / unit - 1) ** (power - 1) / unit],
    )
    assert result.success and result.fun < 1e-6


@pytest.mark.parametrize("seed", range(8))
def test_a_small_shipment_is_not_pinned_by_noisy_balances_that_repeat_each_other(seed):
    random = np.random.default_rng(seed)
    best = random.uniform(1e4, 1e5, 4)
    balances = np.array([[1, 1, 0, 0], [0, 0, 1, 1], [1, 0, 1, 0], [0, 1, 0, 1.0]])
    rounded = np.vectorize(lambda value: float(f"{value:.8e}"))
    result = solve(
        lambda x: rounded(3 * x.sum() + np.sum((x - best) ** 2) / 1e5),
        best + (best[[0, 3]].min() - 2) * np.array([-1, 1, 1, -1]),
        bounds=Bounds(0, np.inf),
        constraints=NonlinearConstraint(lambda x: rounded(balances @ x), *[balances @ best] * 2),
    )
    assert_allclose(result.x, best, rtol=0.02)
