"""`autodiff="torch"`, against the real PyTorch and derivatives worked out by hand."""

import copy
import pickle
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize
from scipy.sparse.linalg import LinearOperator

from scipy_glad_polak import glad_polak
from scipy_glad_polak._adapters.autodiff import derivatives_from

torch = pytest.importorskip("torch")


def solve(fun, x0, **given):
    return minimize(fun, x0, method=glad_polak, options={"autodiff": "torch"}, **given)


def completed(constraint):
    """The constraint, with the derivatives that the solver would get."""
    objective = np.sum, None, (), np.ones_like, "2-point", None
    with derivatives_from("torch", *objective, None, constraint) as arguments:
        return arguments.constraints[0]


def distance(x, target=2.0):
    return ((x - target) ** 2).sum()


def test_hs71_with_its_multipliers():
    constraints = [
        {"type": "ineq", "fun": lambda x, least: x.prod() - least, "args": (25,)},
        {"type": "eq", "fun": lambda x: [x @ x - 40]},
    ]
    before = copy.deepcopy(constraints)
    result = solve(
        lambda x: x[0] * x[3] * x[:3].sum() + x[2],
        [1, 5, 5, 1],
        bounds=[(1, 5)] * 4,
        constraints=constraints,
    )
    assert result.success and result.nhev and result.nfev < 15
    assert_allclose(result.x, [1, 4.74299963, 3.82114998, 1.37940829], atol=1e-7)
    assert_allclose(result.multipliers, [-0.16146857, 0.55229366], atol=1e-6)
    assert constraints == before and b"torch" not in pickle.dumps(result)


@pytest.mark.parametrize("mode", [torch.enable_grad, torch.no_grad, torch.inference_mode])
def test_double_precision_and_no_change_to_the_settings(mode):
    target, defaults = torch.tensor([1 + 1e-10, 1 / 3], dtype=torch.float64), set()

    def fun(x, scale):
        defaults.add(torch.get_default_dtype())
        return scale * torch.cosh(x - target).sum()

    with mode():
        result = solve(fun, np.zeros(2), args=3.0, tol=1e-13)
    assert_allclose(result.x, target.numpy(), rtol=1e-13)
    assert defaults == {torch.float32} and torch.is_grad_enabled()


def test_a_float32_module_is_explained_and_its_double_is_left_as_it_was():
    module = torch.nn.Linear(2, 1)
    for fun in (module, lambda x: module(x.float()), lambda x: [module(x.float()), x[0]]):
        with pytest.raises(TypeError, match=r"constraint 0 .*float32.*\.double\(\)"):
            solve(distance, [0, 1], constraints={"type": "eq", "fun": fun})
    module = module.double()
    result = solve(distance, [0, 1], constraints={"type": "eq", "fun": module})
    assert result.success and abs(module(torch.tensor(result.x)).item()) < 1e-8
    assert module.weight.grad is None and module.weight.requires_grad


def test_branches_and_assignment_in_place():
    def fun(x):
        x[0] -= 1
        return x @ x if x[1] > -5 else -x[1]

    assert_allclose(solve(fun, [3, 2]).x, [1, 0], atol=1e-8)


def test_a_constant_objective():
    result = solve(lambda x: 0, [3.0], constraints={"type": "eq", "fun": lambda x: x**3 - 8})
    assert result.success and result.x == pytest.approx(2)


def test_the_objective_is_never_called_where_a_kept_constraint_fails():
    sums = []

    def fun(x):
        sums.append(x.detach().sum().item())
        return distance(x)

    result = solve(fun, [1, 0], constraints=LinearConstraint([1, 1], ub=1, keep_feasible=True))
    assert result.success and max(sums) <= 1


@pytest.mark.parametrize(
    "given",
    [
        {"jac": lambda x: torch.exp(x) - 2},
        {"hess": lambda x: torch.diag(torch.exp(x)).to_sparse()},
        {"hessp": lambda x, p: torch.exp(x).mul(p)},
        {"fun": lambda x: ((x.exp() - 2 * x).sum(), x.exp() - 2), "jac": True},
    ],
    ids=["jac", "hess", "hessp", "pair"],
)
def test_derivatives_given_beside_a_differentiated_function_get_tensors(given):
    result = solve(**{"fun": lambda x: (x.exp() - 2 * x).sum(), "x0": [0, 1]} | given)
    assert result.success and result.nhev
    assert_allclose(result.x, np.log(2))


def test_a_function_that_is_left_alone_gets_arrays():
    ball = NonlinearConstraint(lambda x: x.copy() @ x, 0, 2, lambda x: 2 * x.copy(), "2-point")
    assert_allclose(solve(distance, [0, 1], constraints=ball).x, [1, 1], atol=1e-6)


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::UserWarning")
@pytest.mark.parametrize(
    "foreign",
    [
        lambda x: np.sum(x**2),
        lambda x: np.sin(x[0]),
        lambda x: float(x @ x),
        lambda x: torch.tensor([x[0] * x[1]]),
    ],
)
def test_a_function_that_leaves_pytorch_is_named(foreign):
    constraints = [LinearConstraint([1, 1], 0), {"type": "eq", "fun": foreign}]
    with pytest.raises(TypeError, match=r"`fun` of constraint 1.* Write it with `torch`"):
        solve(distance, [1, 2], constraints=constraints)


@pytest.mark.parametrize("first_failure", [0, 5])
def test_the_users_own_exception_passes_through(first_failure):
    error, calls = RuntimeError("mine"), []

    def fun(x):
        calls.append(x)
        if len(calls) > first_failure:
            raise error
        return x.cosh().sum()

    with pytest.raises(RuntimeError) as caught:
        solve(fun, [1, 2])
    assert caught.value is error


def test_a_missing_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(ImportError, match=r"scipy-glad-polak\[torch\]"):
        solve(distance, [1, 2])


@pytest.mark.parametrize(
    ("n", "kind"), [(3, np.ndarray), (300, sparse.csr_array), (2100, LinearOperator)]
)
def test_matrices_are_dense_then_sparse_then_products(n, kind):
    rows = completed(NonlinearConstraint(lambda x: x[:-1] * x[1:] ** 2, 0, 0))
    x, p = np.random.default_rng(0).normal(size=(2, n))
    v, a, b = np.linspace(1, 2, n - 1), x[:-1], x[1:]
    assert sparse.issparse(rows.jac(x)) == (n > 200) and isinstance(rows.hess(x, v), kind)
    assert_allclose(rows.jac(x) @ p, b**2 * p[:-1] + 2 * a * b * p[1:])
    image = np.r_[2 * v * b * p[1:], 0] + np.r_[0, 2 * v * (b * p[:-1] + a * p[1:])]
    assert_allclose(rows.hess(x, v) @ p, image)


@pytest.mark.parametrize("m", [100, 5000])
def test_many_rows_in_few_variables(m):
    t = torch.linspace(0, 1, m, dtype=torch.float64)
    rows = completed(NonlinearConstraint(lambda x: x[0] * torch.exp(x[1] * t), 0, 0))
    growth = np.exp(3 * t.numpy())
    assert_allclose(rows.jac(np.array([2.0, 3.0])), np.c_[growth, 2 * t.numpy() * growth])


def test_a_large_problem_from_bare_functions():
    scale = torch.linspace(1, 2, 1500, dtype=torch.float64)
    answer = scale.repeat_interleave(2)
    result = solve(
        lambda x: distance(x, 2 * answer),
        np.zeros(3000),
        bounds=Bounds(0, np.inf),
        constraints={"type": "ineq", "fun": lambda x: 2 * scale**2 - x[::2] ** 2 - x[1::2] ** 2},
    )
    assert result.success and result.nit < 15
    assert_allclose(result.x, answer.numpy())


def test_the_example():
    path = Path(__file__).parents[2] / "examples/torch_surrogate.py"
    result = runpy.run_path(str(path))["result"]
    assert result.success
    assert_allclose(result.x, [0.5, 0.5], atol=0.03)
