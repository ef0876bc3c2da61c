"""Wrong derivatives are found, and right ones are never accused."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from problems import HS71, Spy, chain_case, convex_case, solve
from scipy import sparse
from scipy.optimize import (
    NonlinearConstraint,
    rosen,
    rosen_der,
    rosen_hess_prod,
)

from scipy_glad_polak import check_derivatives


def spoil(case, part, order, index, factor=1.01):
    functions = list(getattr(case, part))
    right = functions[order]

    def wrong(*arguments):
        value = np.array(right(*arguments), float)
        value[index] *= factor
        return value

    functions[order] = wrong
    return replace(case, **{part: tuple(functions)})


def found(**arguments):
    return [(e.function, e.constraint, e.index) for e in check_derivatives(**arguments)]


@pytest.mark.parametrize(
    ("fault", "report"),
    [
        (("f", 1, 2), [("jac", None, (2,))]),
        (("f", 2, (0, 3)), [("hess", None, (0, 3))]),
        (("c", 1, (1, 3)), [("jac", 0, (1, 3))]),
        (("c", 2, (2, 2)), [("hess", 0, (1, 2, 2))]),
    ],
)
def test_the_wrong_entry_alone_is_reported_from_inside_the_bounds(fault, report):
    arguments = spoil(HS71, *fault).arguments()
    spy = arguments["fun"] = Spy(arguments["fun"])
    assert found(**arguments) == report
    assert np.min(spy.points) >= 1 and np.max(spy.points) <= 5


def test_a_wrong_hessp():
    def hessp(x, p):
        return rosen_hess_prod(x, p) + np.array([0, p[1]])

    assert found(fun=rosen, x0=[1, 2], jac=rosen_der, hessp=hessp) == [("hessp", None, (1, 1))]


@pytest.mark.parametrize("seed", range(10))
def test_right_derivatives_pass_in_any_units(seed):
    random = np.random.default_rng(seed)
    units = 10 ** random.uniform(-9, 9, 4), 10 ** random.uniform(-12, 12), 1.0, 10.0**seed
    assert found(**convex_case(seed, from_zero=seed % 2).in_units(*units).arguments()) == []


@pytest.mark.parametrize(
    ("fun", "jac", "x0", "bounds"),
    [
        (lambda x: abs(x).sum(), np.sign, [0.0, 1.0], None),
        (lambda x: np.maximum(x, 0).sum(), lambda x: 1.0 * (x > 0), [0.0, 1e-9], None),
        (lambda x: np.log(x).sum(), lambda x: 1 / x, [1e-9, 1e-3], [(1e-9, None)]),
        (lambda x: np.sqrt(x).sum(), lambda x: 0.5 / np.sqrt(x), [1e-12, 1.0], [(1e-12, 2)]),
        (lambda x: np.sin(1e4 * x).sum(), lambda x: 1e4 * np.cos(1e4 * x), [0.3, 7.0], None),
        (lambda x: np.float32(rosen(x) + 1e3), rosen_der, [0.99, 1.0], None),
        (lambda x: (x**3).sum(), lambda x: 3 * x**2, [0.0, 0.0], None),
        (lambda x: round(x @ x, 4), lambda x: 2 * x, [1e-3, 1e-3], None),
        (lambda x: np.log(1 + np.exp(x)).sum(), lambda x: 1 / (1 + np.exp(-x)), [-40.0], None),
        (lambda x: np.sin(1e6 * x[0]), lambda x: 1e6 * np.cos(1e6 * x), [1.76748908], None),
        (lambda x: (x**1.05).sum(), lambda x: 1.05 * x**0.05, [0.0, 1.0], [(0, None)]),
        (rosen, rosen_der, [1.0, 1.0], [(1, 1), (1 - 1e-9, 1)]),
    ],
)
def test_right_derivatives_of_awkward_functions_pass(fun, jac, x0, bounds):
    assert found(fun=fun, x0=x0, jac=jac, bounds=bounds) == []


def spoilt_functions(random):
    """Functions of each rough kind, with their right gradients."""
    digits, offset = random.integers(2, 11), 10 ** random.uniform(3, 14)
    rate, noise = 10 ** random.uniform(2, 10), 10 ** random.uniform(-12, -3)

    def f(x):
        return np.sum(np.sin(x) + x * x)

    def g(x):
        return np.cos(x) + 2 * x

    return {
        "rounded": (lambda x: round(f(x), digits), g),
        "single": (lambda x: f(np.float32(x)), g),
        "cancelling": (lambda x: (f(x) + offset) - offset, g),
        "noisy": (lambda x: f(x) + noise * np.random.default_rng(x.view(np.uint64)).normal(), g),
        "wave": (lambda x: np.sin(rate * x).sum(), lambda x: rate * np.cos(rate * x)),
        "ripple": (
            lambda x: f(x) + np.sin(rate * x).sum() / rate,
            lambda x: g(x) + np.cos(rate * x),
        ),
    }


@pytest.mark.parametrize("kind", spoilt_functions(np.random.default_rng(0)))
def test_rough_functions_are_never_accused_but_a_wrong_sign_is_usually_found(kind):
    caught = 0
    for seed in range(20):
        random = np.random.default_rng(seed)
        (fun, jac), x0 = spoilt_functions(random)[kind], random.normal(size=2)
        assert found(fun=fun, x0=x0, jac=jac) == []
        caught += ("jac", None, (1,)) in found(fun=fun, x0=x0, jac=lambda x, g=jac: g(x) * [1, -1])
    assert caught >= 16


def test_an_entry_for_a_variable_that_plays_no_part_is_found():
    report = found(fun=lambda x: x[0] ** 2, x0=[1, 2], jac=lambda x: [2 * x[0], 1e-4])
    assert report == [("jac", None, (1,))]


@pytest.mark.parametrize("start", [0.0, 1.0])
def test_many_variables_need_little_memory(start):
    class Reached(Exception):
        pass

    def fun(x):
        if (x != start).nonzero()[0].tolist() == [3]:
            raise Reached
        return x @ x + x.sum()

    tracemalloc.start()
    try:
        with pytest.raises(Reached):
            check_derivatives(fun, np.full(30_000, start), jac=lambda x: 2 * x + 1)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


def test_the_hessian_of_many_rows_is_checked_as_a_sum(monkeypatch):
    monkeypatch.setattr("scipy_glad_polak._check.MOST_HESSIAN_ENTRIES", 100)
    units, fault = np.logspace(-6, 6, 8), 1 + 0.01 * (np.arange(8) == 1)
    cubes = NonlinearConstraint(
        lambda x: units * x**3,
        0,
        1,
        lambda x: sparse.diags(3 * units * x**2),
        lambda x, v: sparse.diags(6 * units * x * v * fault),
    )
    assert found(fun=np.sum, x0=np.arange(1, 9), constraints=cubes) == [("hess", 0, (1, 1))]


def test_sparse_derivatives_pass():
    assert found(**chain_case(12).arguments()) == []


def test_kept_rows_are_respected():
    spy = Spy(rosen)
    disc = NonlinearConstraint(lambda x: x @ x, -np.inf, 1, keep_feasible=True)
    report = found(fun=spy, x0=[0.6, 0.8], jac=lambda x: rosen_der(x) * [1, 2], constraints=disc)
    assert report == [("jac", None, (1,))] and max(x @ x for x in spy.points) <= 1


@pytest.mark.parametrize("factor", [-1, 0, 3])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("part", "name"), [("f", "`jac` dis"), ("c", "`jac` of constraint 0")])
def test_a_solve_that_stalls_names_the_faulty_function(part, name, seed, factor):
    result = spoil(convex_case(seed), part, 1, (..., 1), factor).solve("gradients")
    assert not result.success and name in result.message


def test_a_gradient_of_the_wrong_sign():
    result = solve(rosen, [-1.2, 1], jac=lambda x: -rosen_der(x))
    assert result.status == 8 and "`jac` disagrees" in result.message


def test_a_jacobian_off_by_a_factor_still_gives_the_right_answer():
    circle = NonlinearConstraint(lambda x: x @ x, 1, 1, jac=lambda x: 4 * x)
    result = solve(
        lambda x: 2 * x @ x - x[0], [0.5, 0.9], jac=lambda x: 4 * x - [1, 0], constraints=circle
    )
    assert result.success and "`jac` of constraint 0 disagrees" in result.message
    assert np.allclose(result.x, [1, 0], atol=1e-6) and np.allclose(result.v[0], -1.5)


@pytest.mark.parametrize(
    "fun, jac, x0",
    [
        (lambda x: round(x @ x, 4), lambda x: 2 * x, [1e-3, 1e-3]),
        (lambda x: np.log(1 + np.exp(x)).sum(), lambda x: 1 / (1 + np.exp(-x)), [-40.0]),
        (lambda x: np.sin(1e6 * x[0]), lambda x: 1e6 * np.cos(1e6 * x), [1.76748908]),
    ],
    ids=["rounded", "softplus", "wave"],
)
def test_check_derivatives_does_not_accuse_right_ones(fun, jac, x0):
    assert not check_derivatives(fun, x0, jac=jac)
