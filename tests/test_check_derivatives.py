"""Wrong derivatives are found, and right ones are never accused."""

from dataclasses import replace

import numpy as np
import pytest
from problems import HS71, Spy, chain_case, convex_case, solve
from scipy.optimize import NonlinearConstraint, rosen, rosen_der, rosen_hess_prod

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
        (rosen, rosen_der, [1.0, 1.0], [(1, 1), (1 - 1e-9, 1)]),
    ],
)
def test_right_derivatives_of_awkward_functions_pass(fun, jac, x0, bounds):
    assert found(fun=fun, x0=x0, jac=jac, bounds=bounds) == []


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
