"""A solve leaves the user's exceptions, warnings, settings and other solves alone."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import Spy, convex_case, solve
from scipy.optimize import (
    LinearConstraint,
    rosen,
)


def distance(x):
    return ((x - [3, -1]) ** 2).sum()


@pytest.mark.parametrize("error", [ZeroDivisionError(), StopIteration(), np.linalg.LinAlgError()])
@pytest.mark.parametrize("call", [1, 2, 6, 12])
def test_the_users_exception_passes_through(error, call):
    spy = Spy(rosen)

    def fun(x):
        if len(spy.points) + 1 == call:
            raise error
        return spy(x)

    with pytest.raises(type(error)) as caught:
        solve(fun, [-1.2, 1])
    assert caught.value is error


def test_the_users_numpy_error_settings_hold_in_their_functions():
    settings = set()

    def fun(x):
        settings.add(np.geterr()["over"])
        return distance(x)

    with np.errstate(over="raise"):
        solve(fun, [0, 0], callback=fun)
    assert settings == {"raise"}


def test_nested_and_threaded_solves_do_not_disturb_each_other():
    def outer(x):
        return solve(lambda y: (y[0] - x[0]) ** 2 + (y[0] - 2) ** 2, [0.0]).fun

    assert_allclose(solve(outer, [5.0]).x, 2, atol=1e-5)
    cases = [convex_case(seed) for seed in range(8)]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda case: case.solve("values"), cases))
    for case, result in zip(cases, together, strict=True):
        assert_array_equal(result.x, case.solve("values").x)


def test_numdifftools_warnings_do_not_reach_the_user():
    wedge = LinearConstraint([[1, -1], [-1, 1.000001]], 0, np.inf, keep_feasible=True)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        solve(lambda x: (x - [1, 2]) @ (x - [1, 2]), [0, 0], constraints=wedge)
