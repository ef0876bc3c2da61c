"""Sparse Hessians from Jacobians and from products, against ones that are known exactly."""

from functools import partial
from unittest.mock import Mock

import numpy as np
import pytest
from scipy import optimize, sparse

from scipy_glad_polak._arrays import irregular
from scipy_glad_polak._derivatives.colouring import Colouring
from scipy_glad_polak._derivatives.sparse_hessian import SparseHessian, probe_length

EPS = np.finfo(float).eps
ONE = np.ones(1)


def symmetric(rows, columns, n):
    values = np.random.default_rng(0).uniform(0.5, 2, len(rows))
    half = sparse.csr_array((values, (rows, columns)), (n, n))
    return half + half.T


def band(n, width):
    return sparse.csr_array(sparse.diags([1.0] * (2 * width + 1), range(-width, width + 1), (n, n)))


def laplacian(side):
    line = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (side, side))
    return sparse.csr_array(sparse.kronsum(line, line))


def scattered(n, per_row):
    return symmetric(*np.random.default_rng(n).integers(n, size=(2, per_row * n // 2)), n)


def arrow(n, full):
    return band(n, 0) + symmetric(np.repeat(full, n), np.tile(np.arange(n), len(full)), n)


class Estimate:
    """An estimator at work on one function, whose probes must stay within their steps."""

    def __init__(self, jacobian, n, rows=1, error=EPS, wanted=None):
        self.jacobian, self.error = jacobian, error
        self.estimator = SparseHessian(np.ones(rows, bool) if wanted is None else wanted, n)
        self.steps = probe_length(error) * np.resize([1.0, -1.0, 1.0], n)

    def __call__(self, x, weights=ONE):
        self.probes = 0

        def probe(move):
            assert ((move / self.steps >= 0) & (move / self.steps <= 1)).all()
            self.probes += 1
            return self.jacobian(x + move)

        return self.estimator.at(x, self.jacobian(x), weights, probe, self.steps, self.error)


def points(n, count):
    return np.random.default_rng(1).uniform(0.5, 1.5, (count, n))


def assert_close(found, exact, tolerance):
    exact = sparse.csr_array(exact)
    assert abs(found - exact).max() <= tolerance * abs(exact).max()
    assert abs(found - found.T).max() <= 1e-14 * abs(exact).max()


@pytest.mark.parametrize(
    ("matrix", "most"), [(band(50, 2), 5), (arrow(50, [0, 7]), 3), (scattered(300, 4), 20)]
)
def test_a_colouring_recovers_its_matrix(matrix, most):
    n = matrix.shape[0]
    colouring = Colouring(sparse.csr_array(matrix != 0), np.arange(n), n)
    assert colouring.count <= most
    assert_close(colouring.measure(matrix.dot, points(n, 1)[0]), matrix, 1e-14)


@pytest.mark.parametrize(
    ("matrix", "most"),
    [
        (band(1000, 0), 4),
        (band(1000, 3), 10),
        (laplacian(40), 12),
        (laplacian(40) @ laplacian(40), 25),
        (scattered(1500, 6), 120),
        (arrow(1000, [0, 500, 999]), 60),
        (arrow(1000, [int(1000 * abs(irregular(1)[0]))]), 60),
    ],
    ids=["diagonal", "band", "mesh", "plate", "scattered", "arrow", "arrow on a scout"],
)
def test_a_quadratic_is_measured_once(matrix, most):
    n = matrix.shape[0]
    estimate = Estimate(lambda x: (matrix @ x + 1)[None], n)
    for x, allowed in zip(points(n, 3), [most, 0, 0], strict=True):
        found = estimate(x)
        assert_close(found, matrix, 1e-9)
        assert found.nnz == matrix.count_nonzero()
        assert estimate.probes <= allowed


def test_a_changing_hessian_costs_its_colours_and_one_check():
    estimate = Estimate(lambda x: optimize.rosen_der(x)[None], 200)
    first, *others = points(200, 3)
    assert_close(estimate(first), optimize.rosen_hess(first), 1e-3)
    for x in others:
        assert_close(estimate(x), optimize.rosen_hess(x), 1e-6)
        assert estimate.probes == 4
    estimate(x, 2 * ONE)
    assert estimate.probes == 0


def mixed_jacobian(x):
    """Of log(sum(exp(x))), x'x / 2, sum(x), and each x[i] x[i + 1] x[i + 2]."""
    n, (a, b, c) = len(x), (x[:-2], x[1:-1], x[2:])
    products = sparse.diags([b * c, a * c, a * b], [0, 1, 2], (n - 2, n)).toarray()
    return np.vstack([np.exp(x) / np.exp(x).sum(), x, np.ones(n), products])


def mixed_hessian(x, weights):
    """Without the first row's, which is dense."""
    hessian = weights[1] / 2 * np.eye(len(x))
    for i, weight in enumerate(weights[3:]):
        hessian[[i, i, i + 1], [i + 1, i + 2, i + 2]] += weight * x[[i + 2, i + 1, i]]
    return hessian + hessian.T


@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
def test_rows_are_measured_together_and_a_dense_one_is_left(storage):
    """At zero the products' entries are all absent, so the Jacobian's pattern grows."""
    n = 200
    estimate = Estimate(lambda x: storage(mixed_jacobian(x)), n, n + 1)
    estimate(np.zeros(n), np.ones(n + 1))
    assert estimate.probes <= 10
    assert estimate.estimator.covers.tolist() == [False] + [True] * n
    for x, weights in zip(points(n, 2), points(n + 1, 2) - 1, strict=True):
        assert_close(estimate(x, weights), mixed_hessian(x, weights), 1e-6)
        assert estimate.probes <= 4


def test_rows_that_are_not_wanted_are_left_out():
    n = 200
    wanted, (x,) = np.arange(n + 1) > 1, points(n, 1)
    estimate = Estimate(mixed_jacobian, n, wanted=wanted)
    assert_close(estimate(x, np.ones(n + 1)), mixed_hessian(x, 1.0 * wanted), 1e-3)
    assert estimate.probes == 4


def test_short_rows_that_overlap_everywhere():
    """Every pair of 80 variables has a row, its product."""
    n = 80
    i, j = np.triu_indices(n, 1)
    places = np.tile(np.arange(len(i)), 2), np.r_[i, j]
    estimate = Estimate(lambda x: sparse.csr_array((np.r_[x[j], x[i]], places)), n, len(i))
    weights = points(len(i), 1)[0]
    half = sparse.csr_array((weights, (i, j)), (n, n))
    assert_close(estimate(points(n, 1)[0], weights), half + half.T, 1e-9)
    assert estimate.probes < n / 2


def test_a_dense_hessian_is_given_up_at_once():
    estimate = Estimate(lambda x: (x + x.sum())[None], 300)
    for x, most in zip(points(300, 2), [3, 0], strict=True):
        assert estimate(x).nnz == 0
        assert estimate.probes <= most
    assert not estimate.estimator.covers[0]


def test_many_colours_are_not_paid_for_again_and_again():
    matrix = band(160, 11)
    estimate = Estimate(lambda x: (x * (matrix @ x**2))[None], 160)
    for x in points(160, 2):
        estimate(x)
    assert estimate.probes == 0
    assert not estimate.estimator.covers[0]


def test_a_pattern_that_grows_is_extended():
    """A penalty on x[0] + x[150] > 1, which is slight beside the other terms."""
    n, row = 300, np.isin(np.arange(300), [0, 150]) * 1.0
    diagonal = np.where(row, 1.0, 1e3)
    estimate = Estimate(lambda x: (diagonal * x + row * max(row @ x - 1, 0))[None], n)
    assert_close(estimate(np.zeros(n)), np.diag(diagonal), 1e-9)
    assert_close(estimate(np.ones(n)), np.diag(diagonal) + np.outer(row, row), 1e-9)


def test_differenced_gradients():
    def gradient(x):
        return optimize.approx_fprime(x, optimize.rosen)[None]

    estimate = Estimate(gradient, 160, error=EPS**0.5)
    for x in points(160, 3):
        assert_close(estimate(x), optimize.rosen_hess(x), 3e-2)
        assert estimate.probes <= 6


def test_an_undefined_probe_keeps_the_last_values():
    x, *others = points(200, 6)
    known = [x, *others]

    def gradient(z):
        is_defined = abs(z - x).max() < 1e-3 or any(z is point for point in known)
        return optimize.rosen_der(z)[None] * (1 if is_defined else np.nan)

    estimate = Estimate(gradient, 200)
    first = estimate(x)
    assert_close(estimate(others[0]), first, 0)
    for z in others[1:]:
        estimate(z)
    assert not estimate.estimator.covers[0]


def test_gradients_far_rougher_than_stated_are_given_up():
    estimate = Estimate(lambda x: optimize.rosen_der(x.astype("f4")).astype(float)[None], 200)
    for x in points(200, 6):
        estimate(x)
    assert not estimate.estimator.covers[0]


def test_a_singularity_within_a_step_is_borne():
    """The gradient of x log x, with variables far nearer to zero than a step is long."""
    estimate = Estimate(lambda x: np.log(x)[None], 200)
    estimate.steps = abs(estimate.steps)
    for x in points(200, 12):
        x[::10] *= 1e-10
        found = estimate(x).diagonal()
    assert found[x > 0.1] == pytest.approx(1 / x[x > 0.1], rel=1e-3)
    assert (found[::10] > 1e4).all()


def test_a_matrix_from_its_products():
    """At zero it is diagonal."""
    estimator = SparseHessian(np.ones(1, bool), 200)
    for x in np.zeros(200), *points(200, 2):
        times = Mock(side_effect=partial(optimize.rosen_hess_prod, x))
        assert_close(estimator.from_products(times, 1 + x), optimize.rosen_hess(x), 1e-12)
    assert times.call_count == 4


def test_products_of_a_dense_matrix_are_left_alone():
    estimator, times = SparseHessian(np.ones(1, bool), 200), Mock(side_effect=lambda p: p + p.sum())
    for _ in range(2):
        assert estimator.from_products(times, np.ones(200)) is None
    assert times.call_count == 3
