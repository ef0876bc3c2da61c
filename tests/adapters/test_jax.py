"""`autodiff="jax"`, against the real JAX and asdex and derivatives worked out by hand."""

import copy
import pickle
import subprocess
import sys
from contextlib import ExitStack

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeWarning,
    minimize,
)
from scipy.sparse.linalg import LinearOperator

from scipy_glad_polak import glad_polak
from scipy_glad_polak._adapters.autodiff import derivatives_from

if sys.version_info < (3, 11):
    pytest.skip("asdex needs Python 3.11", allow_module_level=True)

import jax
import jax.numpy as jnp


@pytest.fixture(autouse=True)
def _single_precision():
    """JAX's default, which importing OpenMDAO changes."""
    before = jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", False)
    yield
    jax.config.update("jax_enable_x64", before)


def solve(fun, x0, **given):
    return minimize(fun, x0, method=glad_polak, options={"autodiff": "jax"}, **given)


@pytest.fixture
def completed():
    """Gives a constraint on n variables, with the derivatives that the solver would get."""

    def complete(rows, n):
        objective = np.sum, np.ones(n), (), np.ones_like, "2-point", None
        adapter = derivatives_from("jax", *objective, None, NonlinearConstraint(rows, 0, 0))
        return stack.enter_context(adapter).constraints[0]

    with jax.enable_x64(True), ExitStack() as stack:
        yield complete


def distance(x, target=2.0):
    return jnp.sum((x - target) ** 2)


def test_hs71_agrees_with_slsqp_in_the_order_and_signs_of_its_multipliers():
    def fun(x):
        return x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2]

    constraints = [
        {"type": "ineq", "fun": lambda x, least: x.prod() - least, "args": (25,)},
        {"type": "EQ", "fun": lambda x: [x @ x - 40]},
    ]
    before = copy.deepcopy(constraints)
    given = {"bounds": [(1, 5)] * 4, "constraints": constraints}
    result = solve(fun, [1, 5, 5, 1], **given)
    plain = minimize(fun, [1, 5, 5, 1], method=glad_polak, **given)
    assert result.success and result.nhev and result.nfev < 15
    assert_allclose(result.x, [1, 4.74299963, 3.82114998, 1.37940829], atol=1e-7)
    assert_allclose(result.multipliers, [-0.16146857, 0.55229366], atol=1e-6)
    assert_allclose(np.concatenate(result.v), np.concatenate(plain.v), atol=1e-5)
    assert constraints == before
    assert b"jax" not in pickle.dumps(result)


@pytest.mark.parametrize("n", [2, 300])
def test_double_precision_with_one_trace_and_no_lasting_change(n):
    target, traces = np.linspace(1 + 1e-10, 1 / 3, n), []

    @jax.jit
    def fun(x, scale):
        traces.append(x.dtype)
        return scale * jnp.sum(jnp.cosh(x - target))

    assert fun(np.zeros(n), 3.0).dtype == np.float32
    result = solve(fun, np.zeros(n), args=3.0, tol=1e-13, callback=lambda x: fun(x, 3.0))
    assert_allclose(result.x, target, rtol=1e-13)
    assert traces[:2] == [np.float32, np.float64] and len(traces) <= 3  # one is the callback's
    assert fun(result.x, 3.0).dtype == np.float32 and not jax.config.jax_enable_x64


def test_given_derivatives_are_kept_and_run_in_double_precision():
    types = []

    def hessp(x, p, target):
        types.append(jnp.asarray(p).dtype)
        return 2 * p

    ball = NonlinearConstraint(
        lambda x: float(np.dot(x, x)), 0, 2, lambda x: 2 * x, lambda x, v: 2 * v[0] * np.eye(2)
    )
    before = dict(vars(ball))
    constraints = [ball, LinearConstraint([1, -1], 0, 0)]
    result = solve(distance, [0, 1], args=(3.0,), hessp=hessp, constraints=constraints)
    assert_allclose(result.x, [1, 1])
    assert set(types) == {np.dtype(float)} and vars(ball) == before


def test_a_function_that_returns_its_gradient_gets_a_hessian():
    result = solve(jax.value_and_grad(lambda x: jnp.sum(jnp.exp(x) - 2 * x)), [0, 1], jac=True)
    assert result.success and result.nhev
    assert_allclose(result.x, np.log(2))


def test_a_constraint_that_returns_its_jacobian_gets_a_hessian():
    ball = {"type": "ineq", "fun": lambda x, r: (r - x @ x, -2 * x), "jac": True, "args": [2]}
    result = solve(distance, [0, 1], constraints=ball)
    assert result.constr_nhev[0]
    assert_allclose(result.x, [1, 1])


def test_a_named_scheme_leaves_a_function_to_the_solver():
    ball = NonlinearConstraint(lambda x: np.hypot(*x), 0, 2**0.5, jac="3-point")
    assert_allclose(solve(distance, [0, 1], constraints=ball).x, [1, 1], atol=1e-6)


def assigns(x):
    x[0] = 1
    return x[1]


@pytest.mark.parametrize(
    "untraceable",
    [lambda x: np.sin(x[0]), lambda x: x[0] if x[0] > 0 else x[1], lambda x: x[x > 0], assigns],
)
def test_an_untraceable_function_is_named(untraceable):
    with pytest.raises(TypeError, match="JAX cannot trace `fun`\\. Write it with `jax\\.numpy`"):
        solve(untraceable, [1, 2])
    constraints = [LinearConstraint([1, 1], 0), {"type": "eq", "fun": untraceable}]
    with pytest.raises(TypeError, match="JAX cannot trace `fun` of constraint 1"):
        solve(distance, [1, 2], constraints=constraints)


def test_the_users_own_exception_passes_through():
    error = KeyError("mine")

    def fun(x):
        raise error

    with pytest.raises(KeyError) as caught:
        solve(fun, [1, 2])
    assert caught.value is error


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"fun": lambda x: x}, "must return a scalar"),
        ({"constraints": {"type": "less", "fun": distance}}, "'type' of constraint 0"),
        ({"constraints": {"type": "eq", "fun": 3}}, "`fun` of constraint 0 must be callable"),
        ({"hess": "exact"}, "`hess` must be callable"),
    ],
)
def test_bad_input_gets_the_usual_errors(given, message):
    with pytest.raises((TypeError, ValueError), match=message):
        solve(**{"fun": distance, "x0": [1, 2]} | given)


@pytest.mark.parametrize("module", ["jax", "asdex"])
def test_a_missing_extra_says_what_to_install(module, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=r"scipy-glad-polak\[jax\]"):
        solve(distance, [1, 2])


def test_the_package_loads_no_extra_and_a_small_problem_does_not_load_asdex():
    script = """
import sys, scipy_glad_polak
from scipy_glad_polak._adapters.autodiff import derivatives_from
assert not {"jax", "asdex", "torch", "openmdao", "casadi"} & set(sys.modules)
with derivatives_from("jax", lambda x: x @ x, [1, 2], (), None, None, None, None, ()):
    assert "jax" in sys.modules and "asdex" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def cube_by_loop(x):
    return jax.lax.while_loop(lambda s: s[0] < 2, lambda s: (s[0] + 1, s[1] * x), (0, x))[1]


@jax.custom_vjp
def cube_by_rule(x):
    return x**3


cube_by_rule.defvjp(lambda x: (cube_by_rule(x), x), lambda x, bar: (3 * x**2 * bar,))


@pytest.mark.parametrize("cube", [cube_by_loop, cube_by_rule])
def test_functions_with_one_mode_of_differentiation(cube, completed):
    rows, x, v = completed(lambda x: cube(x) ** 2, 2), np.array([2.0, 3.0]), np.array([1.0, -2.0])
    assert_allclose(rows.jac(x), np.diag(6 * x**5))
    assert_allclose(rows.hess(x, v), np.diag(30 * x**4 * v))


def test_a_function_with_no_derivative_is_named(completed):
    def outside(x):
        return jax.pure_callback(np.sin, jax.ShapeDtypeStruct(x.shape, x.dtype), x)

    with pytest.raises(TypeError, match="JAX cannot differentiate `fun` of constraint 0"):
        completed(outside, 2)


def test_a_full_row_and_a_full_column_stay_sparse(completed):
    n = 3000
    rows = completed(lambda x: jnp.append(x[-1] * jnp.sin(x[:-1]), jnp.sum(x**3)), n)
    x, v = np.random.default_rng(0).normal(size=(2, n))
    y, t, w = x[:-1], x[-1], v[:-1]
    jacobian = sparse.vstack(
        [sparse.hstack([sparse.diags_array(t * np.cos(y)), np.sin(y)[:, None]]), 3 * x[None] ** 2]
    )
    edge = (w * np.cos(y))[:, None]
    hessian = sparse.block_array([[sparse.diags_array(-w * t * np.sin(y)), edge], [edge.T, None]])
    hessian += sparse.diags_array(6 * v[-1] * x)
    for found, true in (rows.jac(x), jacobian), (rows.hess(x, v), hessian):
        assert found.nnz == 3 * n - 2 and abs(found - true).max() < 1e-12


def test_long_linear_rows_are_coloured_by_rows(completed):
    k = 30
    rows = completed(lambda x: jnp.append(x.reshape(k, k).sum(0), x.reshape(k, k).sum(1)), k * k)
    true = np.vstack([np.tile(np.eye(k), k), np.repeat(np.eye(k), k, axis=1)])
    assert_allclose(rows.jac(np.ones(k * k)).toarray(), true)
    assert rows.hess(np.ones(k * k), np.ones(2 * k)).nnz == 0


@pytest.mark.parametrize(("n", "kind"), [(300, np.ndarray), (30_000, LinearOperator)])
def test_a_dense_hessian_is_an_array_or_products(n, kind, completed):
    rows = completed(lambda x: jnp.maximum(jnp.sum(x) - 2 * n, 0) ** 2, n)
    hessian = rows.hess(np.full(n, 3.0), np.array([0.5]))
    assert isinstance(hessian, kind)
    assert_allclose(hessian @ np.arange(n), n * (n - 1) / 2)


def test_a_huge_dense_jacobian_is_refused(completed):
    with pytest.raises(ValueError, match="Jacobian of `fun` of constraint 0 needs a dense"):
        completed(lambda x: x - x.mean(), 30_000)


def test_an_operation_that_asdex_does_not_know_counts_as_dense(completed):
    n = 210
    with pytest.warns(OptimizeWarning, match="sparsity of `fun` of constraint 0 cannot be found"):
        rows = completed(lambda x: jax.scipy.special.gammainc(1.0, x), n)
    x = np.linspace(1, 2, n)
    assert_allclose(rows.jac(x), np.diag(np.exp(-x)))


def test_an_asdex_that_does_not_fit_jax_leaves_the_matrices_dense(completed, monkeypatch, tmp_path):
    (tmp_path / "asdex.py").write_text("from jax import a_name_that_has_gone")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "asdex", raising=False)
    with pytest.warns(OptimizeWarning, match="counts as dense: cannot import name"):
        rows = completed(jnp.sin, 210)
    x = np.linspace(1, 2, 210)
    assert_allclose(rows.jac(x), np.diag(np.cos(x)))


def test_a_large_problem_from_bare_functions():
    n = 4000
    scale = np.linspace(1, 2, n // 2)
    result = solve(
        lambda x: distance(x, 2 * np.repeat(scale, 2)),
        np.zeros(n),
        bounds=Bounds(0, np.inf),
        constraints={"type": "ineq", "fun": lambda x: 2 * scale**2 - x[::2] ** 2 - x[1::2] ** 2},
    )
    assert result.success and result.nit < 15
    assert_allclose(result.x, np.repeat(scale, 2))
