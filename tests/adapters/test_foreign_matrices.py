"""CasADi's and JAX's sparse matrices are read as they are, and stay sparse."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import solve
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

from scipy_glad_polak._arguments.matrices import real_matrix

MATRIX = np.array([[1.0, 0, 2], [0, 0, 3]])


def jax_sparse():
    return pytest.importorskip("jax.experimental.sparse")


class OnlyCsc:
    def __init__(self, matrix):
        self.tocsc = lambda: sparse.csc_array(matrix)


FORMS = {
    "DM": lambda a: pytest.importorskip("casadi").DM(sparse.csc_matrix(a)),
    "BCOO": lambda a: jax_sparse().BCOO.from_scipy_sparse(sparse.coo_matrix(a)),
    "tocsc": OnlyCsc,
}
LAYOUTS = {
    "BCSR": lambda a: jax_sparse().BCSR.fromdense(a),
    "padded": lambda a: jax_sparse().BCOO.fromdense(a, nse=5),
    "batched": lambda a: jax_sparse().BCOO.fromdense(a, n_batch=1),
    "duplicates": lambda a: FORMS["BCOO"](a / 2) + FORMS["BCOO"](a / 2),
}


@pytest.mark.parametrize("form", FORMS | LAYOUTS)
def test_it_stays_sparse(form):
    matrix = real_matrix((FORMS | LAYOUTS)[form](MATRIX), "it")
    assert isinstance(matrix, sparse.csr_array) and matrix.dtype == float
    assert_array_equal(matrix.toarray(), MATRIX)


@pytest.mark.parametrize("form", FORMS)
def test_every_derivative_and_a_linear_constraint_may_be_foreign(form):
    foreign = FORMS[form]
    plane = LinearConstraint([[0, 0, 0]], 2, 2)
    plane.A = foreign([[0.0, 0, 1]])  # SciPy's constructor would make it dense
    disc = NonlinearConstraint(
        lambda x: x[:2] @ x[:2],
        -np.inf,
        2,
        lambda x: foreign([2 * x * [1, 1, 0]]),
        lambda x, v: foreign(np.diag(2 * v * [1, 1, 0])),
    )
    result = solve(
        lambda x: (x - 3) @ (x - 3),
        [0.5, 0.2, 0],
        {"tol": 1e-5},  # JAX rounds to single precision
        jac=lambda x: foreign([2 * (x - 3)]),
        hess=lambda x: foreign(2 * np.eye(3)),
        constraints=[plane, disc],
    )
    assert result.success
    assert_allclose(result.x, [1, 1, 2], atol=1e-4)


@pytest.mark.filterwarnings("error")
def test_casadi_functions_need_no_wrapping():
    casadi = pytest.importorskip("casadi")
    x = casadi.SX.sym("x", 2)
    f, c = casadi.sumsqr(x - 3), x * x
    fun, jac, both = (
        casadi.Function("f", [x], outputs)
        for outputs in ([f], [casadi.gradient(f, x)], [c, casadi.jacobian(c, x)])
    )
    result = solve(fun, [0.5, 0.5], jac=jac, constraints=NonlinearConstraint(both, 0, [1, 4], True))
    assert_allclose(result.x, [1, 2], atol=1e-7)


def test_a_flat_bcoo_is_a_gradient():
    assert_array_equal(real_matrix(jax_sparse().BCOO.fromdense(MATRIX[0]), "it"), MATRIX[0])
