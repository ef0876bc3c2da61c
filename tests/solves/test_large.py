"""Large problems: sparse, limited-memory and matrix-free."""

import time
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import chain_case, convex_case, simplex, solve
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse.linalg import aslinearoperator

from scipy_glad_polak import Status

N = 5000


def assert_solves(case, **changes):
    """Also checks that nothing of size n x n was built."""
    tracemalloc.start()
    try:
        result = solve(**case.arguments(changes.pop("mode", "hessians")) | changes)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.success
    assert_allclose(result.x, case.answer, atol=1e-5)
    assert peak < len(case.x0) ** 2
    return result


def test_sparse_hessians():
    assert assert_solves(chain_case(N)).nit <= 10


def test_limited_memory():
    assert_solves(chain_case(N), mode="gradients")


def test_hessian_of_the_objective_alone():
    case = chain_case(N)
    assert_solves(case, mode="gradients", hess=case.f[2])


def test_products_keep_newtons_iteration_count():
    case = chain_case(N)
    operators = replace(case, c=(*case.c[:2], lambda x, v: aslinearoperator(case.c[2](x, v))))
    product = lambda x, p: 3 * p - np.r_[p[1:], 0] - np.r_[0, p[:-1]] + np.exp(x) * p  # noqa: E731
    assert assert_solves(operators, hess=None, hessp=product).nit <= 12


def test_sparsity_groups_the_columns():
    case = chain_case(N)
    pattern = case.c[1](case.x0)
    rows = NonlinearConstraint(case.c[0], *case.limits, finite_diff_jac_sparsity=pattern)
    result = assert_solves(case, constraints=rows)
    assert result.constr_nfev[0] < 10 * result.constr_njev[0]


def test_a_pattern_that_changes_between_calls():
    case, random = chain_case(N), np.random.default_rng(0)

    def padded(function):
        def call(*arguments):
            matrix = sparse.coo_array(function(*arguments))
            row, column = random.integers(N - 1, size=(2, 5))
            places = np.r_[matrix.row, row], np.r_[matrix.col, column]
            return sparse.coo_array((np.r_[matrix.data, np.full(5, 1e-30)], places), matrix.shape)

        return call

    f, c = (*case.f[:2], padded(case.f[2])), (case.c[0], *map(padded, case.c[1:]))
    assert_solves(replace(case, f=f, c=c))


def test_fixed_variables():
    case = chain_case(N)
    is_fixed = np.arange(N) % 7 == 0
    bounds = Bounds(np.where(is_fixed, case.answer, 0.3), np.where(is_fixed, case.answer, np.inf))
    assert_solves(case, bounds=bounds)


@pytest.mark.parametrize("mode", ["hessians", "gradients"])
@pytest.mark.parametrize("n", [200, 500])
def test_dense_derivatives_of_middle_size(n, mode):
    case = convex_case(0, n)
    result = case.solve(mode)
    assert result.success
    assert_allclose(result.x, case.answer, atol=1e-5)


def test_a_linear_programme():
    cost = np.cos(np.arange(N))
    result = solve(
        cost.dot,
        np.zeros(N),
        jac=lambda x: cost,
        hess=lambda x: sparse.csr_array((N, N)),
        bounds=Bounds(0, 0.3),
        constraints=simplex(N),
    )
    assert result.success
    assert result.fun == pytest.approx(np.sort(cost)[:4] @ [0.3, 0.3, 0.3, 0.1], abs=1e-7)


def test_a_concave_objective_ends_at_a_vertex():
    result = solve(
        lambda x: -(x @ x),
        np.zeros(N),
        jac=lambda x: -2 * x,
        hess=lambda x: -2 * sparse.identity(N),
        bounds=Bounds(-1, 1),
    )
    assert result.success and result.fun == -N


def test_repeated_and_conflicting_rows():
    case = chain_case(1000)
    first = sparse.csr_array(([1.0, 1.0], ([0, 1], [4, 4])), (2, 1000))
    twice = replace(case, linear=[LinearConstraint(first, case.answer[4], case.answer[4])]).solve()
    assert twice.success and twice.redundant == [(0, 0), (0, 1)]
    apart = replace(case, linear=[LinearConstraint(first, [1, 1.2], [1, 1.2])]).solve()
    assert apart.status == Status.INFEASIBLE and apart.conflicts == [(0, 0), (0, 1)]


@pytest.mark.parametrize(
    ("changes", "advice"),
    [
        ({"constraints": NonlinearConstraint(np.diff, 0, 1)}, "finite_diff_jac_sparsity"),
        ({"options": {"hessian": "numdifftools"}}, "sparse `hess`"),
        ({"options": {"variant": "paper"}}, "default variant"),
        ({"options": {"sensitivity": True}}, "warm_start"),
    ],
)
def test_a_huge_dense_array_is_refused_with_advice(changes, advice):
    with pytest.raises(ValueError, match=advice):
        solve(lambda x: x @ x, np.ones(100_000), jac=lambda x: 2 * x, **changes)


def test_limited_memory_reaches_the_tolerance_when_badly_conditioned():
    answer = np.exp(-np.linspace(0, 6, 400))
    answer /= answer.sum()
    result = solve(
        lambda p: -np.sqrt(answer * p).sum(),
        np.full(400, 1 / 400),
        jac=lambda p: -np.sqrt(answer / p) / 2,
        bounds=[(1e-12, 1)],
        constraints=LinearConstraint(np.ones(400), 1, 1),
    )
    assert result.success
    assert_allclose(result.x, answer, rtol=2e-7)


def test_equations_that_allow_only_small_shares_of_newtons_step():
    """A potential between two steep exponentials, whose front moves a little in each step."""
    n, weight = 500, 0.03
    second = sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(n, n))
    ends = np.r_[np.zeros(n - 1), 150.0]

    def charges(u):
        return weight * np.exp(-30 * u), 10 * weight * np.exp(30 * (u - 150))

    def residual(u):
        low, high = charges(u)
        return second @ u + ends + low - high - weight * np.where(np.arange(n) < 0.9 * n, 1, -10)

    def jacobian(u):
        return second - 30 * sparse.diags_array(sum(charges(u)))

    def hessian(u, y):
        return 900 * sparse.diags_array(np.subtract(*charges(u)) * y)

    with np.errstate(all="ignore"):
        result = solve(
            lambda u: 0.0,
            np.zeros(n),
            jac=np.zeros_like,
            hess=lambda u: sparse.csr_array((n, n)),
            constraints=NonlinearConstraint(residual, 0, 0, jacobian, hessian),
        )
    assert result.success and result.nit < 150
    assert abs(residual(result.x)).max() < 1e-8


def test_scalar_constraints_cost_about_what_one_vector_constraint_costs():
    n = 600
    t = 2 * np.sin(np.arange(n) / 10)

    def row(x, i):
        gradient = np.zeros(n)
        gradient[i : i + 2] = -2 * x[i : i + 2]
        return gradient

    def seconds(constraints):
        start = time.process_time()
        solve(
            lambda x: (x - t) @ (x - t),
            np.zeros(n),
            jac=lambda x: 2 * (x - t),
            constraints=constraints,
            options={"maxiter": 3},
        )
        return time.process_time() - start

    one = {
        "type": "ineq",
        "fun": lambda x: 2 - x[1:] ** 2 - x[:-1] ** 2,
        "jac": lambda x: np.array([row(x, i) for i in range(n - 1)]),
    }
    many = [
        {
            "type": "ineq",
            "fun": lambda x, i: 2 - x[i] ** 2 - x[i + 1] ** 2,
            "jac": row,
            "args": (i,),
        }
        for i in range(n - 1)
    ]
    assert seconds(many) < 10 * seconds(one)


def test_equations_alone_end_when_they_hold():
    """Bratu's problem, whose ends are held at zero by rows."""
    n = 400
    inner = np.r_[0.0, np.ones(n - 2), 0.0]
    second = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    matrix = sparse.diags_array(inner) @ second + sparse.diags_array(1 - inner)
    source = 2 * inner / n**2
    rows = NonlinearConstraint(
        lambda u: matrix @ u - source * np.exp(u),
        0,
        0,
        lambda u: matrix - sparse.diags_array(source * np.exp(u)),
    )
    result = solve(lambda u: 0.0, np.zeros(n), jac=np.zeros_like, constraints=rows)
    assert result.success and result.nit <= 6
    assert result.x.max() == pytest.approx(0.328, abs=5e-3)


def test_the_flattest_modes_of_a_beam_are_not_held_back():
    n = 1500
    second = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n)).tocsr()
    wanted = np.sin(np.pi * np.arange(1, n + 1) / (n + 1))
    result = solve(
        lambda x: np.sum((second @ (x - wanted)) ** 2),
        np.ones(n),
        jac=lambda x: 2 * second @ (second @ (x - wanted)),
        hess=lambda x: 2 * second @ second,
    )
    assert result.success and result.nit <= 15
    assert result.fun < 1e-12  # the flattest curvature is 4e-11, so this fixes x to 1e-2
