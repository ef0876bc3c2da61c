"""`conflicts` names a few constraints that cannot hold together."""

import numpy as np
import pytest
from problems import eq, ineq, solve
from scipy import sparse
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    linprog,
    lsq_linear,
)

from scipy_glad_polak import Status
from scipy_glad_polak._result.conflicts import find_conflict


def can_hold(matrix, values, equalities, rows):
    equal, other = rows[rows < equalities], rows[rows >= equalities]
    cost = np.zeros(matrix.shape[1])
    sides = matrix[other], -values[other], matrix[equal], -values[equal]
    status = linprog(cost, *sides, bounds=(None, None)).status
    assert status in (0, 2)
    return status == 0


def least_violation(matrix, values, equalities, weights):
    """The rows' values where their weighted squares are least, with each variable in [-1, 1]."""
    m, n = matrix.shape
    system = weights[:, None] * np.hstack((matrix, np.eye(m)[:, equalities:]))
    lower, upper = np.zeros(system.shape[1]), np.full(system.shape[1], np.inf)
    lower[:n], upper[:n] = -1, 1
    x = lsq_linear(system, -weights * values, (lower, upper), "bvls", 1e-14).x[:n]
    return np.vstack((matrix, np.eye(n), -np.eye(n))), np.r_[values + matrix @ x, x - 1, -1 - x]


@pytest.mark.parametrize("known_linear", [True, False])
@pytest.mark.parametrize("seed", range(15))
def test_linear_conflicts_in_mixed_units_are_true_and_irreducible(seed, known_linear):
    random = np.random.default_rng(seed)
    n = random.integers(2, 8)
    m, equalities = 4 * n + 4, random.integers(0, n)
    matrix = random.normal(size=(m, n)) * (random.random((m, n)) < 0.7)
    matrix[:, 0] += ~matrix.any(axis=1)
    weights = 10 ** random.uniform(-1.5, 1.5, m)
    matrix, values = least_violation(matrix, random.normal(size=m), equalities, weights)
    units = 10 ** random.uniform(-12, 12, len(values))
    storage = sparse.csr_array if seed % 2 else np.array
    is_linear = np.full(len(values), known_linear)

    rows = find_conflict(storage(matrix * units[:, None]), values * units, equalities, m, is_linear)
    assert not can_hold(matrix, values, equalities, rows)
    assert all(can_hold(matrix, values, equalities, rows[rows != row]) for row in rows)


def test_few_of_many_rows_are_named():
    t = np.linspace(0, 1, 1000)
    basis = np.vander(t, 3)
    miss = basis @ np.linalg.lstsq(basis, np.sin(40 * t))[0] - np.sin(40 * t)
    matrix, values = np.vstack((basis, -basis)), np.r_[miss, -miss] - 0.01
    rows = find_conflict(matrix, values, 0, 2000)
    assert len(rows) <= 4 and not can_hold(matrix, values, 0, rows)


@pytest.mark.parametrize("x", [0.0, 1e-300, 1e-12, 1e-8, 1e-6, 1e-3])
def test_a_row_whose_gradient_vanishes_is_named_alone(x):
    # x0**2 + 1 = 0, x1 = 0, and -5 <= x0 <= 5
    matrix = np.array([[2 * x, 0], [0, 1], [1, 0], [-1, 0]])
    assert find_conflict(matrix, np.array([x * x + 1, 1e-16, x - 5, -5 - x]), 2, 2).tolist() == [0]


@pytest.mark.parametrize("angle", [0, 1e-9, 1e-6, 1e-4])
def test_tangents_that_nearly_balance_conflict(angle):
    # A disc and a half-plane beyond it, a row that plays no part, and bounds that are not active.
    matrix = np.array([[1, angle, 0], [-1, 0, 0], [0, 0, 1], [0, 1, 0], [0, -1, 0]])
    assert find_conflict(matrix, np.array([0.3, 0.5, 0, -7, -7]), 0, 3).tolist() == [0, 1]


def test_a_distant_row_conflicts_only_with_the_bound_in_its_way():
    assert find_conflict(np.array([[-1.0], [1.0]]), np.array([1e6, 0]), 0, 1).tolist() == [0, 1]


def chain(n, start):
    """x[i + 1] = x[i] for all i, with x[start] >= 1 and x[-1] <= 0, at its least violation."""
    links = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n))
    ends = sparse.csr_array(([-1.0, 1.0], ([0, 1], [start, n - 1])), shape=(2, n))
    values = np.r_[-1.0 * (np.arange(n - 1) >= start), 1, 1] / (n - start + 1)
    return sparse.csr_array(sparse.vstack((links, ends))), values, n - 1, n + 1


def test_a_long_conflict_in_a_large_sparse_system():
    assert find_conflict(*chain(3000, 2000)).tolist() == list(range(2000, 3001))


def test_without_time_the_violated_rows_and_their_active_bounds_are_named():
    matrix = np.array([[-1.0, 0], [-2, 0], [0, 1], [1, 0], [-1, 0], [0, 1]])
    rows = find_conflict(matrix, np.array([1.0, 1, -1, 0, -3, 0]), 0, 3, seconds=0)
    assert rows.tolist() == [0, 1, 3]


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_two_differenced_rows_that_contradict_each_other_are_named_alone(seed):
    a = np.random.default_rng(seed).uniform(0, 1, 5)
    rows = [
        ineq(lambda x: a @ x - 9 * a.mean()),
        ineq(lambda x: 1.1 * a.mean() - a @ x),
        eq(lambda x: x.sum() - 1),
    ]
    result = solve(np.arange(5).dot, np.full(5, 0.2), bounds=[(0, 0.5)] * 5, constraints=rows)
    assert result.status is Status.INFEASIBLE and result.conflicts == [(0, 0), (1, 0)]


@pytest.mark.parametrize("n", [10, 120])
def test_rows_that_only_balance_the_errors_of_differences_are_dropped(n):
    random = np.random.default_rng(n)
    row = random.uniform(0.5, 1, n)
    pair = np.array([row, -row]) * (1 + 1e-8 * random.normal(size=(2, n)))
    matrix = np.vstack((pair, np.eye(n), -np.eye(n)))
    values = np.r_[1.0, 1.0, np.zeros(n), -np.ones(n)]
    assert find_conflict(matrix, values, 0, 2).tolist() == [0, 1]


def square(x):
    return x @ x


def test_conflicts_leave_out_the_constraints_that_play_no_part():
    constraints = [
        eq(lambda x: x[2] - 1),
        ineq(lambda x: [9 - x[0], 1 - x[:2] @ x[:2]]),
        LinearConstraint([[0, 0, 1], [1, 1, 0]], [-5, 3], np.inf),
    ]
    result = solve(square, [0, 0, 0], constraints=constraints, bounds=Bounds(-7, 7))
    assert result.conflicts == [(1, 1), (2, 1)]
    assert "entry 1 of constraint 1 and entry 1 of constraint 2" in result.message


def test_conflicts_name_the_bounds_last():
    row = LinearConstraint([[1, 0, 1]], 5, np.inf)
    result = solve(square, [0, 0, 0], constraints=[ineq(lambda x: x[1]), row], bounds=[(0, 1)])
    assert result.conflicts == [(1, 0), (2, 0), (2, 2)]
    assert "bounds of x[2]" in result.message


def test_conflicts_name_a_fixed_variable():
    row = LinearConstraint([[1, 1, 0]], 5, np.inf)
    result = solve(square, [0, 0, 0], constraints=row, bounds=[(1, 1), (0, 1), (2, 2)])
    assert result.conflicts == [(0, 0), (1, 0), (1, 1)]


@pytest.mark.parametrize("seed", range(10))
def test_no_row_can_be_dropped_from_linear_conflicts(seed):
    random = np.random.default_rng(seed)
    matrix, lower = random.normal(size=(14, 3)), random.uniform(0.1, 1, 14)

    matrix[-1] = -matrix[:-1].sum(axis=0)  # so the rows cannot all be positive

    def with_rows(rows):
        return solve(square, np.zeros(3), constraints=LinearConstraint(matrix[rows], lower[rows]))

    rows = [row for _, row in with_rows(slice(None)).conflicts]
    assert 2 <= len(rows) <= 4 and with_rows(rows).status == 4
    assert all(with_rows([row for row in rows if row != left_out]).success for left_out in rows)


@pytest.mark.parametrize("size", [1e4, 1e6])
def test_conflicts_really_conflict_when_rows_have_other_units(size):
    rows = [
        LinearConstraint([[size, size]], 3 * size, np.inf),
        LinearConstraint([[1, 0]], -np.inf, 1),
        LinearConstraint([[0, 1]], -np.inf, 1),
    ]
    r = solve(lambda x: x @ x, [0, 0], jac=lambda x: 2 * x, constraints=rows)
    assert r.conflicts == [(0, 0), (1, 0), (2, 0)]


def test_conflicts_stay_small_beyond_300_rows():
    t = np.linspace(0, 1, 1000)
    band = LinearConstraint(np.vander(t, 3), np.sin(40 * t) - 0.01, np.sin(40 * t) + 0.01)
    r = solve(lambda x: x @ x, np.zeros(3), jac=lambda x: 2 * x, constraints=band)
    assert r.status is Status.INFEASIBLE and len(r.conflicts) <= 10  # 4 are enough


def test_the_message_says_how_far_each_limit_alone_would_have_to_move():
    # 10 x + y >= 50 cannot hold with x <= 2 and y <= 5: it is short by 25.
    result = solve(
        lambda x: x @ x, [0, 0], bounds=[(0, 2), (0, 5)], constraints=LinearConstraint([10, 1], 50)
    )
    moves = "25 for constraint 0, 2.5 for the bounds of x[0], 25 for the bounds of x[1]"
    assert moves in result.message
