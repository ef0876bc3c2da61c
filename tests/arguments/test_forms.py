"""Every form in which SciPy's solvers take their arguments."""

import sys
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import HS71, Spy, eq, every_mode, ineq, simplex, solve
from scipy import sparse
from scipy.optimize import (
    BFGS,
    SR1,
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    rosen,
    rosen_der,
    rosen_hess,
    rosen_hess_prod,
)
from scipy.sparse.linalg import aslinearoperator

from scipy_glad_polak import glad_polak


def distance(x):
    return ((x - [3, -1]) ** 2).sum()


@pytest.mark.parametrize("x0", [[0, 1], (0.5, 2), np.uint8([1, 2]), np.float32([1, 2]), [True, 0]])
def test_forms_of_x0(x0):
    result = solve(distance, x0)
    assert result.x.dtype == float
    assert_allclose(result.x, [3, -1], atol=1e-6)


@pytest.mark.parametrize("wrap", [float, lambda f: [f], lambda f: np.array([[f]]), np.longdouble])
def test_forms_of_the_value(wrap):
    result = solve(lambda x: wrap(distance(x)), [0, 0])
    assert isinstance(result.fun, float) and result.success is True
    assert_allclose(result.x, [3, -1], atol=1e-6)


@pytest.mark.parametrize(
    "bounds",
    [
        lambda: [(0, 2), (0, 2)],
        lambda: [(0, 2)],
        lambda: zip([None, 0], [2, np.inf], strict=True),
        lambda: np.array([[0, 2], [0, 2]]),
        lambda: [(np.array([0]), np.array([2])), (0, None)],
        lambda: Bounds(0, 2, keep_feasible=True),
        lambda: np.array([(None, 2), (0, None)], float),
        lambda: Bounds([np.nan, 0], [2, np.nan]),
    ],
)
def test_forms_of_bounds_and_a_start_outside_them(bounds):
    assert_array_equal(solve(distance, [9, -9], bounds=bounds()).x, [2, 0])
    assert_array_equal(solve(distance, [1, 1], bounds=bounds()).x, [2, 0])


@pytest.mark.parametrize(
    "constraints",
    [
        lambda: {"type": "EQ", "fun": lambda x, a: x.sum() - a, "args": [1], "jac": None, "x": 0},
        lambda: (c for c in [eq(lambda x: [x.sum() - 1], jac=lambda x: [1, 1])]),
        lambda: np.array([eq(lambda x: x.sum() - 1, jac="3-point"), ineq(lambda x: [])]),
        lambda: NonlinearConstraint(np.sum, 1, 1, jac="cs", hess="2-point"),
        lambda: NonlinearConstraint(np.sum, 0, 1, jac=lambda x: sparse.coo_matrix([[1, 1]])),
        lambda: NonlinearConstraint(np.sum, 0, 1, finite_diff_rel_step=1e-6, hess=SR1()),
        lambda: NonlinearConstraint(lambda x: [x[0], x.sum()], -np.inf, [np.inf, 1]),
        lambda: [LinearConstraint(sparse.csc_array([[1, 1]]), ub=1), ineq(lambda x: 9 - x)],
        lambda: [simplex(2), Bounds(-5, 5)],
    ],
)
def test_forms_of_constraints(constraints):
    result = solve(distance, [0, 0], constraints=constraints())
    assert result.success
    assert_allclose(result.x, [2.5, -1.5], atol=1e-6)


@pytest.mark.parametrize(
    "second",
    [
        {"hess": rosen_hess},
        {"hess": lambda x: sparse.csr_matrix(rosen_hess(x))},
        {"hess": lambda x: aslinearoperator(rosen_hess(x))},
        {"hess": lambda x: rosen_hess(x).tolist()},
        {"hess": lambda x: np.asfortranarray(rosen_hess(x))},
        {"hess": lambda x: rosen_hess(x) + 0j},
        {"hess": lambda x: sparse.csc_array(rosen_hess(x) + 0j)},
        {"hess": lambda x: aslinearoperator(rosen_hess(x) + 0j)},
        {"hessp": rosen_hess_prod},
        {"hess": BFGS(), "hessp": rosen_hess_prod},
    ],
)
def test_forms_of_hessians_all_give_newtons_iterates(second):
    reference = solve(rosen, [-1.2, 1, 2], jac=rosen_der, hess=rosen_hess)
    result = solve(rosen, [-1.2, 1, 2], jac=rosen_der, **second)
    assert result.nit == reference.nit and result.nhev > 0
    assert_allclose(result.x, 1, atol=1e-7)


@pytest.mark.parametrize("hessian", ["auto", "numdifftools"])
@pytest.mark.parametrize("of_f", [1, 2, 3])
@pytest.mark.parametrize("of_c", [1, 2, 3])
def test_any_mix_of_derivatives_inside_the_bounds(of_f, of_c, hessian):
    f, c = [Spy(g) for g in HS71.f[:of_f]], [Spy(g) for g in HS71.c[:of_c]]
    result = solve(
        x0=HS71.x0,
        bounds=HS71.bounds,
        constraints=NonlinearConstraint(c[0], *HS71.limits, *c[1:]),
        options={"hessian": hessian},
        **dict(zip(("fun", "jac", "hess"), f, strict=False)),
    )
    assert result.success
    assert_allclose(result.x, HS71.answer, atol=1e-6)
    assert all(spy.points and np.min(spy.points) >= 1 and np.max(spy.points) <= 5 for spy in f + c)
    assert (result.nfev, result.constr_nfev[0]) == (len(f[0].points), len(c[0].points))


@pytest.mark.filterwarnings("error")
def test_complex_types_with_real_values_change_nothing():
    f, c = ([lambda *a, g=g: np.add(g(*a), 0j) for g in part] for part in (HS71.f, HS71.c))
    constraint = NonlinearConstraint(c[0], *HS71.limits, *c[1:])
    result = solve(f[0], HS71.x0, jac=f[1], hess=f[2], bounds=HS71.bounds, constraints=constraint)
    assert_array_equal(result.x, HS71.solve().x)


@pytest.mark.filterwarnings("error")
def test_the_largest_float_is_no_limit():
    limits = -sys.float_info.max, sys.float_info.max
    result = solve(rosen, [0, 0], bounds=[limits] * 2)
    assert_array_equal(result.x, solve(rosen, [0, 0], bounds=[(None, None)] * 2).x)
    row = NonlinearConstraint(np.sum, limits[0], 1)
    assert_allclose(solve(distance, [0, 0], constraints=row).x, [2.5, -1.5], atol=1e-6)


@pytest.mark.parametrize("n", [3, 200])
@pytest.mark.parametrize("shape", [(-1,), (1, -1), (-1, 1)])
def test_a_sparse_gradient(n, shape):
    target = np.r_[np.zeros(n - 2), 1, 3]
    result = solve(
        lambda x: (x - target) @ (x - target),
        np.zeros(n),
        jac=lambda x: sparse.coo_array(2 * (x - target).reshape(shape)),
        bounds=Bounds(0, 2),
    )
    assert result.success
    assert_allclose(result.x, target.clip(0, 2), atol=1e-7)


@pytest.mark.parametrize("as_dict", [True, False])
def test_jac_true_calls_once_for_each_point(as_dict):
    def run(fun, jac, row, row_jac):
        disc = ineq(row, jac=row_jac) if as_dict else NonlinearConstraint(row, 0, 9, row_jac)
        return glad_polak(fun, [0.5, 0.1], jac=jac, constraints=disc)

    f, c = Spy(lambda x: (rosen(x), rosen_der(x))), Spy(lambda x: (1 - x @ x, -2 * x))
    paired, apart = (
        run(f, True, c, True),
        run(rosen, rosen_der, lambda x: 1 - x @ x, lambda x: -2 * x),
    )
    assert paired.success
    assert_array_equal(paired.x, apart.x)
    assert (paired.nfev, paired.constr_nfev[0]) == (len(f.points), len(c.points))
    assert all(np.diff(spy.points, axis=0).any(axis=1).all() for spy in (f, c))


def test_pairs_may_overwrite_x_and_share_a_buffer():
    buffer = np.zeros(2)

    def side(x, i):
        buffer[:] = -np.eye(2)[i]
        value, x[:] = -2 - x[i], np.nan
        return value, buffer

    rows = [ineq(side, jac=True, args=(i,)) for i in range(2)]
    result = solve(distance, [0, 0], constraints=rows)
    assert result.success
    assert_allclose(result.x, [-2, -2], atol=1e-7)


def test_args_reach_the_objective_alone():
    result = solve(
        lambda x, a: ((x - a) @ (x - a), 2 * (x - a)),
        [0, 0],
        args=[1.0, 2.0],
        jac=True,
        hessp=lambda x, p, a: 2 * p,
        constraints=ineq(lambda x: 1 - x[1]),
    )
    assert_allclose(result.x, [1, 1], atol=1e-8)


def test_functions_may_overwrite_x_and_reuse_their_output():
    buffers = {}

    def hostile(function):
        def call(x, *rest):
            buffer = buffers.setdefault(function, np.array(function(x, *rest)))
            buffer[...] = function(x, *rest)
            for argument in (x, *rest):
                argument[:] = np.nan
            return buffer

        return call

    f, jac, hess = map(hostile, HS71.f)
    constraint = NonlinearConstraint(hostile(HS71.c[0]), *HS71.limits, *map(hostile, HS71.c[1:]))
    result = solve(f, HS71.x0, jac=jac, hess=hess, bounds=HS71.bounds, constraints=constraint)
    assert_array_equal(result.x, HS71.solve().x)
    assert_array_equal(HS71.x0, [1, 5, 5, 1])


@every_mode
def test_a_fixed_variable_is_never_moved(mode):
    arguments = HS71.arguments(mode) | {"bounds": [(1, 1)] + [(1, 5)] * 3}
    spy = arguments["fun"] = Spy(arguments["fun"])
    result = solve(**arguments)
    assert {x[0] for x in spy.points} == {1.0}
    assert_allclose(result.x, HS71.answer, atol=1e-6)
    assert np.isnan(result.jac[0]) == (mode == "values")
    if mode != "values":
        assert_allclose(result.v[-1], HS71.solve().v[-1], atol=1e-6)


@pytest.mark.parametrize("limit", [2, 4])
def test_all_variables_fixed(limit):
    cap = ineq(lambda x: limit - x.sum())
    result = solve(distance, [0, 0], bounds=[(1, 1), (2, 2)], constraints=cap)
    assert (result.success, result.nfev, result.fun) == (limit == 4, 1, 13)
    assert result.conflicts == ([] if limit == 4 else [(0, 0)])


@pytest.mark.parametrize("n", [150, 151])
def test_a_sparse_gradient_works_at_151_variables_as_at_150(n):
    t = np.r_[np.zeros(n - 3), 1, 1, 1]
    r = solve(
        lambda x: (x - t) @ (x - t),
        np.zeros(n),
        hess=lambda x: 2 * sparse.eye(n),
        jac=lambda x: sparse.csr_array(2 * (x - t)[None]),
        bounds=Bounds(0, 2),
    )
    assert r.success


def test_the_largest_float_as_a_bound_gives_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        solve(rosen, [0, 0], bounds=[(-sys.float_info.max, sys.float_info.max)] * 2)
