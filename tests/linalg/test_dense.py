"""The dense linear algebra and QPs, each against a reference."""

from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import null_space
from scipy.optimize import lsq_linear

from scipy_glad_polak._linalg.convexify import is_convex, make_convex
from scipy_glad_polak._linalg.cutting_planes import solve_with_planes
from scipy_glad_polak._linalg.dense import DenseAlgebra
from scipy_glad_polak._problem.rows import Rows

seeds = pytest.mark.parametrize("seed", range(8))


def definite(random, n):
    root = random.normal(size=(n, n))
    return root @ root.T + 0.1 * np.eye(n)


def linearised(random, n, equalities, inequalities, box=np.inf):
    """The layout, Jacobian and values of random rows that can hold together."""
    m = equalities + inequalities
    matrix = np.vstack([np.zeros(n), random.normal(size=(m, n)), np.eye(n)])
    upper = matrix @ random.uniform(-0.3, 0.3, n)
    lower = np.r_[-np.inf, upper[1 : 1 + equalities], np.full(inequalities, -np.inf), [-box] * n]
    upper[1 + equalities :] += random.uniform(0, 0.5, inequalities + n)
    upper[0], upper[1 + m :] = np.inf, box
    layout = Rows(lower, upper, n)
    return layout, matrix[layout.source] * layout.sign[:, None], layout.of(np.zeros(1 + m + n))


def by_enumeration(hessian, gradient, jacobian, rows, equalities):
    """Try every active set, until one meets the optimality conditions."""
    n, count = len(gradient), len(rows)
    for size in range(n - equalities + 1):
        for chosen in combinations(range(equalities, count), size):
            active = [*range(equalities), *chosen]
            normals, y = jacobian[active], np.zeros(count)
            matrix = np.block([[hessian, normals.T], [normals, np.zeros((len(active),) * 2)]])
            if np.linalg.cond(matrix) > 1e12:
                continue
            step, y[active] = np.split(np.linalg.solve(matrix, -np.r_[gradient, rows[active]]), [n])
            if (y[equalities:] >= 0).all() and (rows + jacobian @ step <= 1e-10).all():
                return step, y
    raise AssertionError("no active set is optimal")


@seeds
@pytest.mark.parametrize("stiffness", [1, 1e3])
def test_the_dense_qp_agrees_with_enumeration(seed, stiffness):
    random = np.random.default_rng(seed)
    layout, jacobian, rows = linearised(random, 4, seed % 3, 3, box=0.5)
    stretch = np.array([stiffness, 1, 1, 1])
    hessian = definite(random, 4) * np.outer(stretch, stretch)
    gradient = 5 * random.normal(size=4) * stretch
    quadratic = DenseAlgebra(layout).quadratic(hessian, jacobian, np.zeros(len(rows)))
    step, multipliers = quadratic.solve(gradient, rows, np.inf)
    expected = by_enumeration(hessian, gradient, jacobian, rows, layout.equalities)
    assert_allclose(step, expected[0], atol=1e-9)
    assert_allclose(multipliers, expected[1], rtol=1e-6, atol=1e-8)
    assert not quadratic.is_modified


@seeds
@pytest.mark.parametrize("m", [6, 150], ids=["with slacks", "piecewise"])
def test_the_regularised_qp_agrees_with_bounded_least_squares(seed, m):
    random, n, regularisation = np.random.default_rng(seed), 3, 0.01
    layout, jacobian, rows = linearised(random, n, 2, m - 2)
    rows = rows + random.normal(size=m)  # they now conflict
    hessian, gradient = definite(random, n), random.normal(size=n)
    quadratic = DenseAlgebra(layout).quadratic(hessian, jacobian, np.zeros(m))
    step, multipliers = quadratic.solve(gradient, rows, 0.4, regularisation)
    # The unknowns are the step, and a slack for each inequality.
    root, weight = np.linalg.cholesky(hessian), regularisation**-0.5
    matrix = np.block([[root.T, np.zeros((n, m - 2))], [weight * jacobian, np.eye(m)[:, 2:]]])
    right = -np.r_[np.linalg.solve(root, gradient), weight * rows]
    limits = np.r_[[-0.4] * n, [0] * (m - 2)], np.r_[[0.4] * n, [np.inf] * (m - 2)]
    expected = lsq_linear(matrix, right, limits, "bvls", tol=1e-13, max_iter=1000).x[:n]
    assert_allclose(step, expected, atol=1e-8)
    assert_allclose(multipliers * regularisation, layout.excess(rows + jacobian @ step), atol=1e-8)


def test_a_qp_whose_rows_conflict_has_no_solution():
    layout = Rows(
        np.array([-np.inf, 1, -np.inf, -np.inf]), np.array([np.inf, np.inf, 0, np.inf]), 1
    )
    quadratic = DenseAlgebra(layout).quadratic(np.eye(1), np.array([[-1.0], [1.0]]), np.zeros(2))
    assert quadratic.solve(np.zeros(1), layout.of(np.zeros(4)), np.inf) is None


@seeds
def test_curvature_that_is_negative_only_across_the_equalities_leaves_newtons_step(seed):
    random = np.random.default_rng(seed)
    layout, jacobian, rows = linearised(random, 5, 2, 0)
    hessian, gradient = definite(random, 5) - 30 * jacobian.T @ jacobian, random.normal(size=5)
    quadratic = DenseAlgebra(layout).quadratic(hessian, jacobian, np.zeros(2))
    step, _ = quadratic.solve(gradient, rows, np.inf)
    assert np.linalg.eigvalsh(hessian)[0] < 0 and not quadratic.is_modified
    assert_allclose(step, by_enumeration(hessian, gradient, jacobian, rows, 2)[0], atol=1e-7)


@seeds
@pytest.mark.parametrize("m", [5, 150])
def test_the_normal_equations(seed, m):
    random = np.random.default_rng(seed)
    layout, jacobian, right = linearised(random, 4, 0, m)
    diagonal = 10.0 ** random.uniform(-4, 1, m)
    expected = np.linalg.solve(jacobian @ jacobian.T + np.diag(diagonal), right)
    assert_allclose(DenseAlgebra(layout).normal(jacobian, diagonal)(right), expected, atol=1e-6)


@seeds
@pytest.mark.parametrize("active", [0, 2, 5])
def test_convexifying_flips_the_eigenvalues_along_the_active_rows(seed, active):
    random = np.random.default_rng(seed)
    hessian, normals = definite(random, 5) - 3 * np.eye(5), random.normal(size=(active, 5))
    along = null_space(normals) if active else np.eye(5)
    values, vectors = np.linalg.eigh(along.T @ hessian @ along)
    convex, is_indefinite = make_convex(hessian, normals, 1e-8)
    assert np.linalg.eigvalsh(convex)[0] > 0 and is_convex(convex, 0.0)
    assert is_convex(hessian, 0.0) == (np.linalg.eigvalsh(hessian)[0] > 0)
    assert is_indefinite == (values < 0).any()
    assert_allclose(along.T @ convex @ along, vectors * abs(values) @ vectors.T, atol=1e-10)


@seeds
def test_the_qp_of_cutting_planes_meets_its_optimality_conditions(seed):
    random = np.random.default_rng(seed)
    layout, jacobian, rows = linearised(random, 4, 1, 2, box=0.8)
    hessian = definite(random, 4)
    slopes, errors = random.normal(size=(6, 4)), random.uniform(0, 0.1, 6)
    step, y, weights = solve_with_planes(layout, hessian, slopes, errors, jacobian, rows)
    planes, reached = slopes @ step - errors, rows + jacobian @ step
    assert weights.sum() == pytest.approx(1) and min(*weights, *y[1:]) >= 0
    assert layout.violation(reached) < 1e-10 and abs(y @ reached) < 1e-10
    assert weights @ planes == pytest.approx(planes.max(), abs=1e-10)
    # The level's own slight curvature rescales the Hessian's part.
    assert_allclose(weights @ slopes + y @ jacobian, -hessian @ step, rtol=2e-3, atol=1e-10)
