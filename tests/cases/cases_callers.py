"""What programs and other libraries expect of a method of `minimize`."""

import expect
import numpy as np
import scipy.linalg
from problems import ineq
from scipy.optimize import NonlinearConstraint


def case_functions_overwrite_x(minimize):
    """Functions that use their argument as scratch space disturb neither the answer nor x0."""

    def distance(x):
        x -= [4.0, 5.0]
        return x @ x

    def inside_disc(x):
        x -= 1.0
        x **= 2
        return 1.0 - x.sum()

    start = np.array([1.2, 0.7])
    result = minimize(distance, start, constraints=ineq(inside_disc))
    expect.solved(result, [1.6, 1.8])
    expect.that(np.array_equal(start, [1.2, 0.7]), f"x0 was changed to {expect.show(start)}")


def case_eigenvalues_of_complex_type(minimize):
    """`scipy.linalg.eigvals` returns real eigenvalues in a complex array; that is accepted."""

    def eigenvalues(x):
        return np.sort(scipy.linalg.eigvals([[2.0, x[0]], [x[0], x[1]]]))

    result = minimize(
        lambda x: (x[0] - 4.0) ** 2 + (x[1] - 1.0) ** 2, [0.5, 1.0], constraints=ineq(eigenvalues)
    )
    expect.solved(result, [2.0, 2.0])


def case_nan_for_no_bound(minimize):
    """A table of bounds in which `None` has become NaN means "no bound", as it does to SLSQP."""
    bounds = np.array([(0, None), (None, 0.5)], dtype=float)
    result = minimize(lambda x: (x[0] - 3) ** 2 + (x[1] - 4) ** 2, [0.1, 0.1], bounds=bounds)
    expect.solved(result, [3.0, 0.5])


class Simulation:
    """Only the objective runs the model. The constraint reads what the last run left."""

    def __init__(self, x0):
        self.cost(np.array(x0, dtype=float))

    def cost(self, x):
        self.x = x.copy()
        return (x[0] - 3) ** 2 + (x[1] - 4) ** 2

    def gradient(self, _):
        return 2 * (self.x - [3, 4])

    def margin(self, _):
        return 1 - self.x @ self.x

    def margin_gradient(self, _):
        return -2 * self.x

    def solve(self, minimize):
        row = ineq(self.margin, jac=self.margin_gradient)
        return minimize(self.cost, self.x.copy(), jac=self.gradient, constraints=row)


def case_constraint_reads_what_the_objective_left(minimize):
    """SLSQP calls f first at each point, and OpenMDAO's driver relies on that."""
    expect.solved(Simulation([0.1, 0.1]).solve(minimize), [0.6, 0.8])


def case_model_is_left_at_the_answer(minimize):
    """Frameworks read the design from the model, so the last call must be at `result.x`."""
    seen = []

    def cost(x):
        seen.append(x.copy())
        return np.sum((x - 1) ** 2 * [1, 2, 3, 4])

    def gradient(x):
        seen.append(x.copy())
        return 2 * (x - 1) * [1, 2, 3, 4]

    # The last three start at their best values, so that no step explores them.
    result = minimize(cost, [3.0, 1.0, 1.0, 1.0], jac=gradient, bounds=[(0, 5)] * 4)
    expect.solved(result, np.ones(4))
    gap = np.max(abs(seen[-1] - result.x))
    expect.that(gap == 0, f"the last call was {gap:.1e} from the answer")


def case_fun_is_a_numpy_scalar(minimize):
    """pysyncon calls `result.fun.item()`, which works with SLSQP, trust-constr and L-BFGS-B."""
    result = minimize(lambda x: x @ x, [1.0, 2.0], bounds=[(0.5, 3)] * 2)
    expect.that(abs(result.fun.item() - 0.5) < 1e-6, "wrong value")


class Foreign:
    """Like CasADi's DM: a sparse matrix that NumPy can make dense, and `tocsc` keeps sparse."""

    def __init__(self, matrix):
        self.matrix, self.shape = matrix, matrix.shape

    def tocsc(self):
        return self.matrix.tocsc()

    def __array__(self, *_, **__):
        return self.matrix.toarray()


def case_foreign_sparse_jacobian_stays_sparse(minimize):
    """SLSQP cannot do this either."""
    from scipy.sparse import diags_array

    n = 3000
    target = 2 * np.sin(np.arange(n) / 10)
    pairs = NonlinearConstraint(
        lambda x: x[1:] ** 2 + x[:-1] ** 2,
        -np.inf,
        2,
        jac=lambda x: Foreign(
            diags_array([2 * x[:-1], 2 * x[1:]], offsets=[0, 1], shape=(n - 1, n))
        ),
    )
    with expect.budget(seconds=10, megabytes=50):
        result = minimize(
            lambda x: (x - target) @ (x - target),
            np.zeros(n),
            jac=lambda x: 2 * (x - target),
            constraints=pairs,
        )
    expect.that(result.success, result.message)
