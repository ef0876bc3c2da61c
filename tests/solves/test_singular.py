"""Functions that are singular on a bound, or whose size changes by many orders on the way."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import Case, eq, every_mode, solve
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.special import xlogy


def shares(kind, lowest, x0):
    """Three problems on the simplex, each solved by Gibbs's distribution."""
    levels = np.arange(6.0)
    w = np.exp(-levels) / np.exp(-levels).sum()
    f = {
        "entropy": (lambda p: xlogy(p, p).sum(), lambda p: np.log(p) + 1, lambda p: np.diag(1 / p)),
        "log": (lambda p: -w @ np.log(p), lambda p: -w / p, lambda p: np.diag(w / p**2)),
        "root": (
            lambda p: -np.sqrt(w * p).sum(),
            lambda p: -np.sqrt(w / p) / 2,
            lambda p: np.diag(np.sqrt(w / p) / p / 4),
        ),
    }[kind]
    rows = np.array([np.ones(6), levels])[: 2 if kind == "entropy" else 1]
    linear = [LinearConstraint(rows, rows @ w, rows @ w)]
    return Case(f, x0, w, bounds=Bounds(lowest, 1), linear=linear)


@every_mode
@pytest.mark.parametrize("kind", ["entropy", "log", "root"])
@pytest.mark.parametrize("lowest", [1e-30, 1e-12, 1e-8])
@pytest.mark.parametrize("x0", [np.full(6, 1 / 6), np.eye(6)[-1]], ids=["centre", "corner"])
def test_a_singular_bound_is_no_trap(x0, lowest, kind, mode):
    case = shares(kind, lowest, x0)
    result = case.solve(mode)
    assert result.success
    assert_allclose(result.x, case.answer, atol=1e-5)


def test_moving_off_the_bounds_does_not_lose_the_start():
    x0 = [1e-12, 1]
    result = solve(
        lambda x: np.sqrt(x[0]) + 1e-3 * np.cosh(x[1]), x0, {"maxfev": 8}, bounds=[(1e-12, 2)] * 2
    )
    assert result.fun <= 1e-6 + 1e-3 * np.cosh(1)


@every_mode
def test_a_singular_bound_that_is_active_is_reached(mode):
    cost = np.array([0.0, 1.0, 40.0])
    f = (lambda p: p @ (np.log(p) + cost), lambda p: np.log(p) + 1 + cost, lambda p: np.diag(1 / p))
    answer = np.r_[np.exp(-1 - cost[:2]), 1e-8]
    result = Case(f, np.full(3, 0.5), answer, bounds=Bounds(1e-8, 1)).solve(mode)
    assert result.success
    assert_allclose(result.x, answer, rtol=1e-5)


@every_mode
@pytest.mark.parametrize("seed", range(6))
def test_trace_species_in_a_chemical_equilibrium(seed, mode):
    random = np.random.default_rng(seed)
    atoms = np.hstack([np.eye(3), random.integers(1, 3, (3, 4))])
    answer = 10 ** np.r_[random.uniform(-1, 0, 3), random.uniform(-6, -1, 4)]
    energy = random.normal(-15, 3, 3) @ atoms - np.log(answer / answer.sum())
    f = (
        lambda x: x @ (energy + np.log(x / x.sum())),
        lambda x: energy + np.log(x / x.sum()),
        lambda x: np.diag(1 / x) - 1 / x.sum(),
    )
    balance = LinearConstraint(atoms, atoms @ answer, atoms @ answer)
    case = Case(f, np.full(7, 0.1), answer, bounds=Bounds(1e-12, np.inf), linear=[balance])
    result = case.solve(mode)
    assert result.success
    assert_allclose(result.x, answer, rtol=1e-2)


@pytest.mark.filterwarnings("ignore:overflow")
@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_a_huge_first_gradient_excuses_no_later_error(seed, given):
    """exp(x1 x2 x3 x4) is least on this sphere where every |x| is 1 and the product is -1."""

    def fun(x):
        return np.exp(np.prod(x))

    x0 = np.random.default_rng(seed).uniform(2.5, 4, 4)
    jac = (lambda x: fun(x) * np.prod(x) / x) if given else None
    sphere = NonlinearConstraint(lambda x: x @ x, 4, 4, lambda x: 2 * x)
    result = solve(fun, x0, jac=jac, constraints=sphere)
    assert result.success
    assert result.fun == pytest.approx(np.exp(-1))


@pytest.mark.parametrize("seed", range(8))
def test_a_pole_at_the_start_is_not_taken_for_noise(seed):
    x0 = 1e-15 * np.random.default_rng(seed).uniform(1, 2, 4)
    rows = eq(lambda x: np.log(x).cumsum()[1::2], jac=lambda x: np.tri(4)[1::2] / x)
    result = solve(
        lambda x: x @ x, x0, jac=lambda x: 2 * x, bounds=[(1e-15, None)], constraints=rows
    )
    assert result.success
    assert_allclose(result.x, 1, atol=1e-6)


def test_the_tail_of_a_bell_curve_is_not_unbounded():
    def fun(x):
        return -np.exp(-x @ x)

    result = solve(fun, [8.0, 7.0], jac=lambda x: -2 * x * fun(x))
    assert result.success and result.fun == pytest.approx(-1)


def test_a_flat_minimum_is_reached_at_newtons_rate():
    # Newton's steps on x^4 gain a factor of 2/3 each, so 23 reach 1e-4.
    case = Case((lambda x: x[0] ** 4, lambda x: 4 * x**3, lambda x: [12 * x**2]), [1.0], [0.0])
    result = case.solve()
    assert result.success and abs(result.x[0]) < 1e-3 and result.nit <= 25


@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize("kind", ["eq", "ineq"])
@pytest.mark.parametrize("lid", [1.0, 2.4, 4.0])
@pytest.mark.parametrize("volume", [2e-7, 2e-9, 5e-10, 1e-12])
def test_a_tiny_volume_is_not_met_by_no_volume(volume, lid, kind, given):
    """The cheapest can. With no radius it misses its volume by less than any tolerance."""
    row = {"type": kind, "fun": lambda x: np.pi * x[0] ** 2 * x[1] - volume}
    if given:
        row["jac"] = lambda x: np.pi * np.array([2 * x[0] * x[1], x[0] ** 2])
    result = solve(
        lambda x: lid * x[0] ** 2 + x[0] * x[1],
        [1.0, 1.0],
        jac=(lambda x: np.array([2 * lid * x[0] + x[1], x[0]])) if given else None,
        bounds=Bounds(0, np.inf),
        constraints=row,
    )
    radius = (volume / (2 * np.pi * lid)) ** (1 / 3)
    assert result.success
    assert_allclose(result.x, [radius, 2 * lid * radius], rtol=1e-3)


@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize("start", [1.0, 4.0])
@pytest.mark.parametrize("size", [1.0, 1e4, 1e7])
def test_a_pole_on_a_large_bound(size, start, given):
    """Kleinrock's capacities: the delay is infinite where a link is no faster than its traffic."""
    traffic = size * np.array([1.0, 3.0, 7.0, 20.0])
    spare = 0.1 * traffic.sum()
    with np.errstate(divide="ignore"):
        result = solve(
            lambda x: np.sum(traffic / (x - traffic)),
            traffic * [1, 1, start, start],
            jac=(lambda x: -traffic / (x - traffic) ** 2) if given else None,
            bounds=Bounds(traffic, np.inf),
            constraints=LinearConstraint(np.ones(4), -np.inf, traffic.sum() + spare),
        )
    assert result.success
    assert_allclose(result.x - traffic, spare * traffic**0.5 / np.sum(traffic**0.5), rtol=1e-4)


@pytest.mark.parametrize("lowest", [0.0, 1e-15])
@pytest.mark.parametrize("trials", [1e5, 1e7, 1e8])
def test_a_pole_that_is_nearer_than_a_difference_step(trials, lowest):
    counts = np.array([trials, 3.0, 20.0])
    with np.errstate(divide="ignore"):
        result = solve(
            lambda p: -counts @ np.log(p),
            np.full(3, 1 / 3),
            bounds=Bounds(lowest, 1),
            constraints=LinearConstraint(np.ones(3), 1, 1),
        )
    assert result.success
    assert_allclose(result.x, counts / counts.sum(), rtol=3e-3)


def power_hessian(x):
    with np.errstate(divide="ignore"):
        return np.diag(0.75 / np.sqrt(x))


def test_an_infinite_hessian_on_a_bound_at_the_start():
    r = solve(
        lambda x: x[0] ** 1.5 - x[0],
        [0.0],
        jac=lambda x: 1.5 * np.sqrt(x) - 1,
        hess=power_hessian,
        bounds=[(0, None)],
    )
    assert r.success


def test_a_hessian_in_fortran_order_is_treated_as_one_in_c_order():
    t, x0 = np.linspace(1, 2, 151), np.r_[1, 0, np.ones(149)]
    c, f = (
        solve(
            lambda x: (x**1.5).sum() - t @ x,
            x0,
            jac=lambda x: 1.5 * np.sqrt(x) - t,
            hess=lambda x, o=order: np.asarray(power_hessian(x), order=o),
            bounds=Bounds(0, np.inf),
        )
        for order in "CF"
    )
    assert c.success and f.success
