"""The dense linear algebra and QPs, each against a reference."""

from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import null_space
from scipy.optimize import lsq_linear

from scipy_glad_polak._linalg.convexify import is_convex, make_convex
from scipy_glad_polak._linalg.cutting_planes import solve_with_cuts
from scipy_glad_polak._linalg.dense import DenseAlgebra
from scipy_glad_polak._linalg.sides import Sides
from scipy_glad_polak._problem.limits import Limits

seeds = pytest.mark.parametrize("seed", range(8))


def definite(random, n):
    root = random.normal(size=(n, n))
    return root @ root.T + 0.1 * np.eye(n)


def linearised(random, n, equalities, inequalities, box=np.inf):
    """The limits of a step, and the Jacobian, of random rows that can hold together."""
    jacobian = random.normal(size=(equalities + inequalities, n))
    upper = jacobian @ random.uniform(-0.3, 0.3, n)
    lower = np.r_[upper[:equalities], np.full(inequalities, -np.inf)]
    upper[equalities:] += random.uniform(0, 0.5, inequalities)
    return Limits(np.r_[[-box] * n, lower], np.r_[[box] * n, upper], n), jacobian


def room(limits):
    return np.maximum(limits.lower, -1e30), np.minimum(limits.upper, 1e30)


def quadratic_of(limits, hessian, jacobian):
    return DenseAlgebra(limits).quadratic(hessian, jacobian, np.zeros(len(limits.lower)))


def enumerated(limits, hessian, gradient, jacobian):
    sides = Sides(limits)
    rows = sides.jacobian(jacobian), sides.values(*room(limits))
    step, y = by_enumeration(hessian, gradient, *rows, sides.equalities)
    return step, sides.signed(y)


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
    limits, jacobian = linearised(random, 4, seed % 3, 3, box=0.5)
    stretch = np.array([stiffness, 1, 1, 1])
    hessian = definite(random, 4) * np.outer(stretch, stretch)
    gradient = 5 * random.normal(size=4) * stretch
    quadratic = quadratic_of(limits, hessian, jacobian)
    step, multipliers = quadratic.solve(gradient, *room(limits), np.inf)
    expected = enumerated(limits, hessian, gradient, jacobian)
    assert_allclose(step, expected[0], atol=1e-9)
    assert_allclose(multipliers, expected[1], rtol=1e-6, atol=1e-8)
    assert not quadratic.is_modified


@seeds
@pytest.mark.parametrize("m", [6, 150], ids=["with slacks", "piecewise"])
def test_the_regularised_qp_agrees_with_bounded_least_squares(seed, m):
    random, n, regularisation = np.random.default_rng(seed), 3, 0.01
    limits, jacobian = linearised(random, n, 2, m - 2)
    shift = np.r_[np.zeros(n), random.normal(size=m)]
    limits = Limits(limits.lower + shift, limits.upper + shift, n)  # they now conflict
    rows = -limits.upper[n:]
    hessian, gradient = definite(random, n), random.normal(size=n)
    quadratic = quadratic_of(limits, hessian, jacobian)
    step, multipliers = quadratic.solve(gradient, *room(limits), 0.4, regularisation)
    # The unknowns are the step, and a slack for each inequality.
    root, weight = np.linalg.cholesky(hessian), regularisation**-0.5
    matrix = np.block([[root.T, np.zeros((n, m - 2))], [weight * jacobian, np.eye(m)[:, 2:]]])
    right = -np.r_[np.linalg.solve(root, gradient), weight * rows]
    box = np.r_[[-0.4] * n, [0] * (m - 2)], np.r_[[0.4] * n, [np.inf] * (m - 2)]
    expected = lsq_linear(matrix, right, box, "bvls", tol=1e-13, max_iter=1000).x[:n]
    assert_allclose(step, expected, atol=1e-8)
    excess = jacobian @ step - (jacobian @ step).clip(limits.lower[n:], limits.upper[n:])
    assert_allclose(multipliers[n:] * regularisation, excess, atol=1e-8)


def test_a_qp_whose_rows_conflict_has_no_solution():
    limits = Limits(np.array([-np.inf, 1, -np.inf]), np.array([np.inf, np.inf, 0]), 1)
    quadratic = quadratic_of(limits, np.eye(1), np.ones((2, 1)))
    assert quadratic.solve(np.zeros(1), *room(limits), np.inf) is None


@seeds
def test_curvature_that_is_negative_only_across_the_equalities_leaves_newtons_step(seed):
    random = np.random.default_rng(seed)
    limits, jacobian = linearised(random, 5, 2, 0)
    hessian, gradient = definite(random, 5) - 30 * jacobian.T @ jacobian, random.normal(size=5)
    quadratic = quadratic_of(limits, hessian, jacobian)
    step, _ = quadratic.solve(gradient, *room(limits), np.inf)
    assert np.linalg.eigvalsh(hessian)[0] < 0 and not quadratic.is_modified
    assert_allclose(step, enumerated(limits, hessian, gradient, jacobian)[0], atol=1e-7)


@seeds
@pytest.mark.parametrize("m", [5, 150])
def test_the_normal_equations(seed, m):
    random = np.random.default_rng(seed)
    limits, jacobian = linearised(random, 4, 0, m)
    rows, right = np.vstack((np.eye(4), jacobian)), random.normal(size=4 + m)
    diagonal = 10.0 ** random.uniform(-4, 1, 4 + m)
    expected = np.linalg.solve(rows @ rows.T + np.diag(diagonal), right)
    assert_allclose(DenseAlgebra(limits).normal(rows, diagonal)(right), expected, atol=1e-6)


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
    limits, jacobian = linearised(random, 4, 1, 2, box=0.8)
    hessian = definite(random, 4)
    slopes, errors = random.normal(size=(6, 4)), random.uniform(0, 0.1, 6)
    cuts = slopes, errors, np.ones(6, bool)
    step, y, weights = solve_with_cuts(limits, hessian, *cuts, jacobian, *room(limits))
    rows, (below, above) = np.vstack((np.eye(4), jacobian)), room(limits)
    planes, reached = slopes @ step - errors, rows @ step
    assert weights.sum() == pytest.approx(1) and weights.min() >= 0
    assert_allclose(reached, reached.clip(below, above), atol=1e-10)
    assert abs(y * (reached - np.where(y > 0, above, below))).max() < 1e-10
    assert weights @ planes == pytest.approx(planes.max(), abs=1e-10)
    # The level's own slight curvature rescales the Hessian's part.
    assert_allclose(weights @ slopes + y @ rows, -hessian @ step, rtol=2e-3, atol=1e-10)
