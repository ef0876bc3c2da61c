"""Kinks, noise and simulations that fail, on problems whose answers are known."""

import zlib

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import convex_case, eq, ineq, solve
from scipy.optimize import linprog

with_and_without_jac = pytest.mark.parametrize("given", [True, False], ids=["gradients", "values"])


def scatter(x, seed=0):
    """A number in [0, 1) that is fixed for each x, and unrelated to those of its neighbours."""
    return zlib.crc32(x.tobytes(), seed) / 2**32


@with_and_without_jac
@pytest.mark.parametrize("seed", range(5))
def test_a_lasso_ends_on_its_kinks_and_says_so(seed, given):
    random = np.random.default_rng(seed)
    centre, weight = np.r_[0.01, random.normal(size=5)], random.uniform(1, 5, 6)
    result = solve(
        lambda x: weight @ (x - centre) ** 2 / 2 + abs(x).sum(),
        random.normal(size=6),
        jac=(lambda x: weight * (x - centre) + np.sign(x)) if given else None,
    )
    assert result.success and "kink" in result.message
    assert_allclose(result.x, np.sign(centre) * np.maximum(abs(centre) - 1 / weight, 0), atol=1e-3)


@with_and_without_jac
@pytest.mark.parametrize("seed", range(5))
def test_a_greatest_plane_agrees_with_its_linear_program(seed, given):
    random = np.random.default_rng(seed)
    slopes, levels = random.normal(size=(9, 3)), random.normal(size=9)
    best = linprog(
        [0, 0, 0, 1], np.c_[slopes, -np.ones(9)], -levels, bounds=[(-2, 2)] * 3 + [(None, None)]
    )
    result = solve(
        lambda x: (slopes @ x + levels).max(),
        np.ones(3),
        jac=(lambda x: slopes[(slopes @ x + levels).argmax()]) if given else None,
        bounds=[(-2, 2)],
    )
    assert result.success and result.fun == pytest.approx(best.fun, abs=1e-5)


@with_and_without_jac
def test_a_turnover_limit(given):
    held, wanted = np.full(4, 0.25), np.array([0.7, 0.26, 0.24, -0.2])
    turnover = ineq(lambda w: 0.2 - abs(w - held).sum())
    if given:
        turnover["jac"] = lambda w: -np.sign(w - held)
    result = solve(
        lambda w: (w - wanted) @ (w - wanted),
        held,
        jac=(lambda w: 2 * (w - wanted)) if given else None,
        constraints=[turnover, eq(lambda w: w.sum() - 1)],
    )
    assert result.success
    assert_allclose(result.x, [0.35, 0.25, 0.25, 0.15], atol=1e-4)


@with_and_without_jac
@pytest.mark.parametrize("steepness", [1, 30, 1000])
@pytest.mark.parametrize("seed", range(4))
def test_a_kink_that_is_no_minimum_is_never_a_success(seed, steepness, given):
    """The start lies in a sharp valley, across which every single variable leads uphill."""
    random = np.random.default_rng(seed)
    normals, answer = random.normal(size=(2, 4)), random.normal(size=4)
    along = np.linalg.svd(normals)[2][-1]

    def fun(x):
        return steepness * abs(normals @ (x - answer)).sum() + (x - answer) @ (x - answer) / 20

    def jac(x):
        return steepness * np.sign(normals @ (x - answer)) @ normals + (x - answer) / 10

    result = solve(fun, answer + along, {"maxiter": 150}, jac=jac if given else None)
    assert not result.success or result.fun < 1e-5 * steepness


@with_and_without_jac
def test_a_ridge_is_no_minimum(given):
    result = solve(
        lambda x: x @ x - abs(x[0]),
        [0.0, 1.0],
        jac=(lambda x: 2 * x - [np.sign(x[0]), 0]) if given else None,
    )
    assert result.success and result.fun == pytest.approx(-0.25)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    "spoil",
    [
        lambda values, x: np.round(values, 4),
        lambda values, x: np.vectorize(lambda value: float(f"{value:.6e}"))(values),
        lambda values, x: values + 1e-5 * (scatter(x) - 0.5),
    ],
    ids=["four decimals", "seven digits", "scatter"],
)
def test_noise_in_every_function_ends_in_success_at_a_stated_accuracy(spoil, seed):
    case = convex_case(seed)
    (fun, *_), (rows, *_) = case.f, case.c
    case.f, case.c = (lambda x: spoil(fun(x), x),), (lambda x: spoil(rows(x), x),)
    result = case.solve("values")
    assert result.success and "noisy" in result.message
    assert abs(fun(result.x) - fun(case.answer)) < 2e-3
    assert_allclose(result.x, case.answer, atol=3e-2)


@pytest.mark.parametrize("offset", [1e2, 1e4, 1e6])
def test_noise_does_not_excuse_a_point_that_is_plainly_not_the_minimum(offset):
    result = solve(lambda x: float(f"{offset + (x - 30) @ (x - 30):.6e}"), [1.0, 2.0])
    assert result.success and result.fun - offset <= 2e-5 * offset


@pytest.mark.parametrize("size", [1e5, 1e7, 1e9, 1e11])
@pytest.mark.parametrize("weight", [1, 1e-3])
def test_noise_does_not_hide_a_variable_that_starts_far_too_small(size, weight):
    def fun(x):
        return (1 + (x[0] - 3) ** 2 + weight * (x[1] / size - 1) ** 2) * (1 + 1e-8 * scatter(x))

    result = solve(fun, [1.0, 1.0])
    assert result.success and result.fun < 1 + 1e-5


@pytest.mark.parametrize(("far", "flatness"), [(3, 1e-5), (30, 1e-5), (30, 1e-6), (300, 1e-7)])
def test_rounding_does_not_hide_the_fall_along_a_narrow_valley(far, flatness):
    def fun(x):
        return float(f"{1 + 1e4 * (x[0] - x[1]) ** 2 + flatness * (x.sum() - 2 * far) ** 2:.6e}")

    assert solve(fun, [1.0, 2.0]).fun < 1 + 1e-4


@pytest.mark.parametrize("mode", ["gradients", "values"])
@pytest.mark.parametrize("seed", range(8))
def test_a_simulation_that_fails_at_one_point_in_twenty(seed, mode):
    case = convex_case(seed)

    def failing(function):
        def call(x):
            fails = scatter(x, seed) < 0.05 and not np.array_equal(x, case.x0)
            return function(x) * (np.nan if fails else 1.0)

        return call

    case.f, case.c = tuple(map(failing, case.f)), tuple(map(failing, case.c))
    result = case.solve(mode)
    assert result.success
    assert_allclose(result.x, case.answer, atol=1e-5)


@with_and_without_jac
@pytest.mark.parametrize("span", [1e5, 1e6, 3e6, 1e7])
def test_a_norm_that_has_fallen_far_is_not_yet_at_its_tip(span, given):
    basis = np.vander(np.linspace(span / 2, span, 20), 3)
    data = np.tanh(np.linspace(0, 3, 20))
    scaled = basis / basis.max(axis=0)
    least = np.linalg.norm(scaled @ np.linalg.lstsq(scaled, data)[0] - data)

    def distance(x):
        return np.linalg.norm(basis @ x - data)

    slopes = (lambda x: basis.T @ (basis @ x - data) / distance(x)) if given else None
    result = solve(distance, np.ones(3), jac=slopes)
    assert not result.success or result.fun == pytest.approx(least, rel=1e-3)
