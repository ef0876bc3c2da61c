"""A large problem is solved or refused, but does not exhaust the memory."""

import textwrap

import numpy as np
import pytest
from child import in_child
from problems import solve

TOO_LARGE = {
    "numdifftools_many_rows": """
        A = np.random.default_rng(0).normal(size=(30000, 5))
        solve(lambda x: (x - 1) @ (x - 1), np.zeros(5), jac=lambda x: 2 * (x - 1),
              constraints=LinearConstraint(A, -np.inf, 1), options={"hessian": "numdifftools"})""",
    "pattern_with_a_full_row": """
        n = 20000
        pattern = sparse.vstack([sparse.eye(n), np.ones((1, n))])
        calls = iter(range(n + 100, -1, -1))  # one whole Jacobian is enough
        def fun(x): return np.r_[x * x, x @ x / n] if next(calls) else os._exit(0)
        rows = NonlinearConstraint(fun, -np.inf, 1, finite_diff_jac_sparsity=pattern)
        solve(lambda x: x @ x, np.ones(n) / 2, jac=lambda x: 2 * x, constraints=rows,
              options={"maxiter": 0})""",
    "dense_hessian_sparse_rows": """
        n, m, g = 2000, 150000, np.random.default_rng(0)
        i = g.integers(0, n - 1, m)
        A = sparse.csr_array((g.normal(size=2 * m), np.c_[i, i + 1].ravel(), 2 * np.arange(m + 1)))
        solve(lambda x: (x - 1) @ (x - 1), np.zeros(n), jac=lambda x: 2 * (x - 1),
              hess=lambda x: 2 * np.eye(n), constraints=LinearConstraint(A, -np.inf, 3))""",
    "check_derivatives": """
        check_derivatives(lambda x: os._exit(0) if (x != 1).sum() == 1 else x @ x,
                          np.ones(30000), jac=lambda x: 2 * x)  # reaching one column is enough""",
}


@pytest.mark.parametrize("name", TOO_LARGE)
def test_large_is_done_or_refused_but_does_not_run_out_of_memory(name):
    body = textwrap.indent(textwrap.dedent(TOO_LARGE[name]), "    ")
    in_child(f"limit(1.5)\ntry:{body}\nexcept ValueError as e: assert 'dense' in str(e)", 60)


def test_the_refusal_adds_up_the_differenced_constraints():
    class Called(Exception):
        pass

    def f(x):
        raise Called("it was not refused")

    rows = [{"type": "ineq", "fun": lambda x, i=i: x[i]} for i in range(3000)]
    with pytest.raises(ValueError, match="dense"):
        solve(f, np.ones(100_000), jac=lambda x: 2 * x, constraints=rows)
