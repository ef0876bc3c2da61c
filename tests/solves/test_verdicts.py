"""Success means a minimum, and every failure has its true name."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import HS71, convex_case, eq, every_mode, ineq, simplex, solve
from scipy.optimize import LinearConstraint, NonlinearConstraint, rosen

from scipy_glad_polak import Status


def disc(centre, radius=1.0, weight=1.0):
    return ineq(lambda x: weight * (radius**2 - ((x[:2] - centre) ** 2).sum()))


def quadratic(matrix, mode):
    f = {"fun": lambda x: x @ matrix @ x / 2, "jac": matrix.dot, "hess": lambda x: matrix}
    return dict(list(f.items())[: {"hessians": 3, "gradients": 2, "values": 1}[mode]])


@every_mode
@pytest.mark.parametrize("n", [2, 12, 200])
@pytest.mark.parametrize("start", [0.0, 0.5])
def test_a_saddle_is_left_whether_started_at_or_run_into(mode, n, start):
    matrix = np.diag(np.r_[np.linspace(1, 3, n - 1), -1])
    x0 = np.r_[np.full(n - 1, start), 0]
    result = solve(x0=x0, bounds=[(-1, 1)], **quadratic(matrix, mode))
    assert result.success and result.fun == pytest.approx(-0.5)


@every_mode
def test_a_saddle_on_bounds_that_cost_nothing_is_left_inwards(mode):
    matrix = np.array([[1.0, -2.0], [-2.0, 1.0]])
    assert_allclose(solve(x0=[0, 0], bounds=[(0, 1)], **quadratic(matrix, mode)).x, 1)
    assert_allclose(solve(x0=[0, 0], bounds=[(0, 1)], **quadratic(abs(matrix), mode)).x, 0)


@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize("n", [3, 400])
@pytest.mark.parametrize("off", [0, 1e-15, 1e-9])
def test_a_start_at_the_minimum_is_a_success(off, n, given):
    answer = np.linspace(0.1, 2.3, n)
    jac = (lambda x: np.exp(x) - np.exp(answer)) if given else None
    result = solve(lambda x: np.exp(x).sum() - np.exp(answer) @ x, answer + off, jac=jac)
    assert result.success and result.nit <= 6
    assert_allclose(result.x, answer, atol=1e-6)


def test_a_maximum_on_a_circle_is_left():
    result = solve(lambda x: x[1], [0, 1], constraints=eq(lambda x: x @ x - 1))
    assert result.success
    assert_allclose(result.x, [0, -1], atol=1e-6)


@pytest.mark.parametrize(
    ("row", "least"),
    [(lambda x: x @ x - 4, 4), (lambda x: np.prod(x) - 1, 3), (lambda x: (x**4).sum() - 1, 1)],
)
def test_a_violated_row_whose_gradient_vanishes(row, least):
    result = solve(lambda x: x @ x, np.zeros(3), constraints=ineq(row))
    assert result.success and result.fun == pytest.approx(least)


@every_mode
def test_repeated_implied_and_constant_rows(mode):
    arguments = HS71.arguments(mode)
    implied = [eq(lambda x: 3 * (x @ x) - 120), eq(lambda x: 0.0), ineq(lambda x: [0.0, 1.0])]
    arguments["constraints"] = 3 * arguments["constraints"] + implied
    result = solve(**arguments)
    assert result.success and result.nit <= 15
    assert_allclose(result.x, HS71.answer, atol=1e-6)


@every_mode
def test_no_strict_complementarity(mode):
    rows = LinearConstraint([[1, 1], [1, -1]], 0, np.inf)
    result = solve(x0=[2, 1], bounds=[(0, None)], constraints=rows, **quadratic(np.eye(2), mode))
    assert result.success
    assert_allclose(result.x, 0, atol=1e-7)


def test_a_row_whose_gradient_vanishes_at_the_solution():
    result = solve(lambda x: ((x - 1) ** 2).sum(), [2, 2], constraints=eq(lambda x: x[0] ** 2))
    assert result.success
    assert_allclose(result.x, [0, 1], atol=1e-4)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("where", ["fun", "jac", "constraint"])
def test_values_that_are_not_finite(bad, where):
    def spoilt(name, function):
        return lambda x: function(x) + (bad if name == where and x[0] <= 0.05 else 0.0)

    arguments = {
        "fun": spoilt("fun", lambda x: np.hypot(0.1, x[0] - 0.1) + x[1] ** 2),
        "jac": spoilt("jac", lambda x: np.r_[(x[0] - 0.1) / np.hypot(0.1, x[0] - 0.1), 2 * x[1]]),
        "constraints": ineq(spoilt("constraint", lambda x: x[1] - 1)),
    }
    result = solve(x0=[7, 3], **arguments)
    assert result.success
    assert_allclose(result.x, [0.1, 1], atol=1e-6)
    at_start = solve(x0=[0, 3], **arguments)
    assert (at_start.status, at_start.nit) == (Status.NOT_FINITE, 0)
    assert (
        "`fun` of constraint 0" if where == "constraint" else f"`{where}` gave"
    ) in at_start.message


def test_differences_turn_away_from_nan():
    result = solve(lambda x: (x[0] + 1) ** 2 if x[0] <= 1 else np.nan, [1.0])
    assert_allclose(result.x, -1, atol=1e-6)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("given", [False, True])
def test_kinks_end_soon_and_success_is_never_false(seed, given):
    random = np.random.default_rng(seed)
    matrix, answer = random.normal(size=(6, 3)), random.normal(size=3)
    jac = (lambda x: np.sign(matrix @ (x - answer)) @ matrix) if given else None
    result = solve(lambda x: abs(matrix @ (x - answer)).sum(), np.full(3, 2.0), jac=jac)
    assert result.status in (Status.SUCCESS, Status.STALLED) and result.nit < 600
    assert result.fun < (1e-2 if result.success else 1)
    assert "probably wrong" not in result.message


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("level", [1e-10, 1e-7, 1e-5])
def test_noise_is_measured_and_allowed_for(seed, level):
    case, random = convex_case(seed), np.random.default_rng(seed)
    arguments = case.arguments("values") | {"fun": lambda x: case.f[0](x) + level * random.normal()}
    result = solve(**arguments)
    assert result.success
    assert_allclose(result.x, case.answer, atol=30 * level ** (2 / 3))


@every_mode
@pytest.mark.parametrize("seed", range(5))
def test_everything_in_single_precision(seed, mode):
    case = convex_case(seed)

    def single(function):
        return lambda x, *rest: np.float32(function(np.float32(x).astype(float), *rest))

    case.f, case.c = tuple(map(single, case.f)), tuple(map(single, case.c))
    result = case.solve(mode)
    assert result.success
    assert_allclose(result.x, case.answer, atol=2e-3)


@pytest.mark.parametrize("x0", [[0.3, 0.4], [5, -3], [0, 0], [1.25, 0]])
@pytest.mark.parametrize("weight", [1e-9, 1, 1e9])
def test_infeasible_returns_the_point_of_least_violation(x0, weight):
    discs = [disc([0, 0], weight=weight), disc([2.5, 0], weight=weight)]
    result = solve(lambda x: (x[0] - 1) ** 2 + (x[1] - 2) ** 2, x0, constraints=discs)
    assert (result.status, result.success) == (4, False)
    assert "infeasible" in result.message and result.nit <= 200
    assert_allclose(result.x, [1.25, 0], atol=1e-3)


@pytest.mark.parametrize(
    ("constraints", "bounds", "least"),
    [
        (eq(lambda x: x @ x + 1), None, 1),
        (ineq(lambda x: -1.0), None, 1),
        (LinearConstraint([[1, 1], [1, 1]], [1, 3], [1, 3]), None, 1),
        (LinearConstraint([[1, 1], [1, 1]], [-np.inf, 1.0002], [1, np.inf]), None, 1e-4),
        (simplex(2), [(2, 3)], 3),
        (ineq(lambda x: np.sin(x[0]) + np.cos(x[1]) - 3), None, 1),
    ],
)
def test_other_infeasible_problems(constraints, bounds, least):
    result = solve(rosen, [0.5, 2.5], constraints=constraints, bounds=bounds)
    assert result.status == Status.INFEASIBLE and result.nit <= 200
    assert result.constr_violation == pytest.approx(least, rel=1e-3)


@pytest.mark.parametrize(
    ("fun", "constraints"),
    [
        (lambda x: x[0], ()),
        (lambda x: 1e-5 * x[0] + x[1] ** 2, ()),
        (lambda x: -(x @ x), ineq(lambda x: x)),
        (lambda x: x[0] ** 3 + x[1] ** 2, ineq(lambda x: -1 - x[0])),
        (lambda x: -x.sum(), eq(lambda x: x[0] - 2 * x[1])),
        (lambda x: -x[0], eq(lambda x: x[1] - x[0] ** 2)),
        (lambda x: -x[0], ineq(lambda x: x[1] - x[0] ** 2)),
        (lambda x: -x[0], eq(lambda x: x[0] * x[1] - 1)),
        (lambda x: x[1] ** 2 - np.log1p(x[0] ** 2), ()),
        (lambda x: -np.exp(min(x[0], 700)), ()),
    ],
)
def test_unbounded(fun, constraints):
    result = solve(fun, [1.0, 2.0], constraints=constraints)
    assert (result.status, result.success) == (Status.UNBOUNDED, False)
    assert "unbounded" in result.message and result.nit <= 200


def test_a_distant_solution_is_not_unbounded():
    result = solve(lambda x: -x[0], [1.0], constraints=ineq(lambda x: 1e12 - x[0]))
    assert result.success and result.x[0] == pytest.approx(1e12)


def test_many_more_rows_than_variables():
    # The best uniform line through t^2 on [-1, 1] is the constant 1/2, and is off by 1/2.
    t = np.linspace(-1, 1, 801)

    def gaps(x):
        return np.r_[x[2] - (x[0] + x[1] * t - t**2), x[2] + (x[0] + x[1] * t - t**2)]

    result = solve(lambda x: x[2], [0, 1, 0], constraints=NonlinearConstraint(gaps, 0, np.inf))
    assert result.success
    assert_allclose(result.x, [0.5, 0, 0.5], atol=1e-7)


@every_mode
def test_a_step_that_lands_where_the_violated_row_is_flat(mode):
    signs = np.array([1.0, -1.0])
    given = {"jac": lambda x: 2 * signs * x, "hess": lambda x, v: 2 * v[0] * np.diag(signs)}
    given = dict(list(given.items())[: {"hessians": 2, "gradients": 1, "values": 0}[mode]])
    hyperbola = NonlinearConstraint(lambda x: signs @ x**2, 1, np.inf, **given)
    result = solve(x0=[1, 2], constraints=hyperbola, **quadratic(2 * np.eye(2), mode))
    assert result.success and result.nit < 40
    assert_allclose(abs(result.x), [1, 0], atol=1e-6)


@pytest.mark.parametrize("unit", [1.0, 1e-9, 1e-12])
def test_an_exponential_wall_nearby_does_not_make_f_look_like_zero(unit):
    def fun(x):
        return unit * (np.cosh(3 * (x[0] - 1000)) + (x[1] - 3) ** 2)

    def jac(x):
        return unit * np.array([3 * np.sinh(3 * (x[0] - 1000)), 2 * (x[1] - 3)])

    with np.errstate(over="ignore"):
        result = solve(fun, [1000, 1], jac=jac)
    assert result.success
    assert_allclose(result.x, [1000, 3], rtol=1e-6)
