"""Every form in which SciPy's solvers take their arguments."""

import pickle
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import HS71, Spy, convex_case, eq, every_mode, ineq, simplex, solve
from scipy import sparse
from scipy.optimize import (
    BFGS,
    SR1,
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeWarning,
    rosen,
    rosen_der,
    rosen_hess,
    rosen_hess_prod,
)
from scipy.sparse.linalg import aslinearoperator

from scipy_glad_polak import Status, glad_polak, glad_polak_shgo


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


def test_numdifftools_hessians_give_newtons_iteration_count():
    case = convex_case(1, n=8)
    differenced = case.solve("gradients", hessian="numdifftools")
    assert differenced.nit <= case.solve().nit + 1 < case.solve("gradients").nit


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


@pytest.mark.parametrize("test", [lambda x: x[0] > -9, lambda x: x > -9, lambda x: [True]])
def test_a_constraint_that_returns_a_bool_warns_at_the_users_line(test):
    with pytest.warns(OptimizeWarning, match="constraint 0 returned True or False.*a - b") as seen:
        glad_polak(distance, [0, 0], constraints=ineq(test))
    assert [warning.filename for warning in seen] == [__file__]


@pytest.mark.parametrize("x0", [[0, 0], [1, 1], [0.4, 1.3]])
@pytest.mark.parametrize("bounds", [None, [(0, 10)]])
@pytest.mark.parametrize(
    ("fun", "names"),
    [
        (lambda x: (round(x[0]) - 7) ** 2 + (round(x[1]) + 2) ** 2, r"x\[0\] and x\[1\] and"),
        (lambda x: (int(x[0]) - 7) ** 2 + (x[1] - 2) ** 2, r"x\[0\] and"),
    ],
    ids=["round", "int"],
)
def test_an_objective_that_is_a_step_function_warns(fun, names, bounds, x0):
    with pytest.warns(OptimizeWarning, match=f"flat along {names}.*`int`, `round`") as caught:
        solve(fun, x0, bounds=bounds)
    assert caught[0].filename.endswith("problems.py")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "fun", [lambda x: 1.0, lambda x: max(0, x[0] - 1) ** 2, lambda x: x[1] ** 2, lambda x: x @ x]
)
def test_other_flat_objectives_do_not_warn(fun):
    assert solve(fun, [0, 0]).success


def test_options_that_the_papers_variant_ignores_warn():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        first = solve(distance, [0, 0], {"variant": "paper", "xtol": 0, "warm_start": None})
    for name, value in {"warm_start": first, "xtol": 1e-3}.items():
        with pytest.warns(OptimizeWarning, match=f"`{name}` has no effect"):
            assert solve(distance, [0, 0], {"variant": "paper", name: value}).nit == first.nit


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


@pytest.mark.parametrize(
    ("options", "step"),
    [({"eps": 1e-4}, 1e-4), ({"finite_diff_rel_step": [1e-3, 1e-3]}, 8e-3)],
)
def test_given_difference_steps_are_used(options, step):
    spy = Spy(distance)
    assert_allclose(solve(spy, [8, 8], options).x, [3, -1], atol=1e-6)
    assert_allclose(spy.points[1] - spy.points[0], [step, 0])


def test_difference_schemes():
    complex_step, central = Spy(rosen), Spy(rosen)
    exact = solve(complex_step, [0.5, 2], {"finite_diff_scheme": "cs", "maxiter": 0})
    assert_allclose(exact.jac, rosen_der([0.5, 2]), rtol=1e-14)
    solve(central, [0.5, 2], {"finite_diff_scheme": "3-point", "maxiter": 0})
    assert_allclose(np.mean(central.points[1:5], axis=0), [0.5, 2], rtol=1e-14)


def test_tolerances():
    def error(**options):
        return solve(lambda x: (x**4).sum(), [1.3, 0.7], options, jac=lambda x: 4 * x**3).optimality

    assert 1e-8 < error(tol=1e-3) <= 1e-3
    assert error(tol=1e-3, gtol=1e-12) <= 1e-12
    assert error(tol=1e-12, ftol=1e-3) > 1e-8


def test_a_large_xtol_is_no_reason_for_success():
    result = solve(rosen, [-1.2, 1], {"xtol": 10.0}, jac=rosen_der)
    assert result.status == Status.STALLED


def test_other_solvers_options_are_silent_and_unknown_ones_warn():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        options = {"barrier_tol": 1, "sparse_jacobian": None, "maxiter": 100.1, "iprint": -1}
        assert solve(distance, [0, 0], options).success
    with pytest.warns(OptimizeWarning, match="maxitr"):
        solve(distance, [0, 0], {"maxitr": 5})


def test_every_callback_style_is_called_once_for_each_iteration():
    seen = [[], [], []]
    callbacks = (
        lambda x, *rest: seen[0].append(x) or True,
        lambda x, state: seen[1].append(state),
        lambda intermediate_result: seen[2].append(intermediate_result),
    )
    results = [solve(callback=callback, **HS71.arguments()) for callback in callbacks]
    assert [len(calls) for calls in seen] == [result.nit for result in results]
    assert all(result.success for result in results)
    assert [state.niter for state in seen[1]] == list(range(1, results[1].nit + 1))
    assert all(state.fun == HS71.f[0](state.x) for state in seen[2])


@pytest.mark.parametrize("by_raising", [True, False])
def test_stopping_by_callback_is_like_maxiter(by_raising):
    def callback(x, state):
        if by_raising and state.nit == 3:
            raise StopIteration
        return state.nit == 3

    stopped, limited = solve(callback=callback, **HS71.arguments()), HS71.solve(maxiter=3)
    assert (stopped.status, stopped.success, stopped.nit, limited.status) == (99, False, 3, 9)
    assert_array_equal(stopped.x, limited.x)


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


def test_the_method_and_its_results_pickle_by_public_names():
    result = HS71.solve("gradients", history=True, sensitivity=True)
    stored = pickle.dumps((glad_polak, glad_polak_shgo, result))
    method, wrapper, loaded = pickle.loads(stored)
    assert method is glad_polak and wrapper is glad_polak_shgo and loaded.status is Status.SUCCESS
    assert_array_equal(loaded.history, result.history)
    assert b"scipy_glad_polak._" not in stored
