"""The factorisations of saddle-point matrices, against numpy.linalg."""

import tracemalloc

import numpy as np
import pytest
import qdldl
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import LaplacianNd

from scipy_glad_polak._linalg import bordered
from scipy_glad_polak._linalg.ldl import Fill
from scipy_glad_polak._linalg.saddle import INACTIVE
from scipy_glad_polak._linalg.saddle_dense import DenseSaddle
from scipy_glad_polak._linalg.saddle_sparse import SparseSaddle

N, GENERAL, BOUNDS = 30, 12, 8
STORAGES = ["sparse", "supernodal", "bordered", "dense"]


def matrices(seed, lowest_curvature):
    random = np.random.default_rng(seed)
    hessian = random.normal(size=(N, N)) * (random.random((N, N)) < 0.1)
    hessian += hessian.T
    hessian += (lowest_curvature - np.linalg.eigvalsh(hessian)[0]) * np.eye(N)
    general = random.normal(size=(GENERAL, N)) * (random.random((GENERAL, N)) < 0.3)
    bounds = np.eye(N)[:BOUNDS] * random.choice([-1, 1], (BOUNDS, 1))
    return hessian, np.vstack((general, bounds)), random


@pytest.fixture(params=STORAGES)
def storage(request, monkeypatch):
    if request.param == "bordered":  # these matrices are too small to need it
        monkeypatch.setattr(bordered, "LEAST_BORDER", 1)
        monkeypatch.setattr(bordered, "LEAST_OPERATIONS", 1)
    return request.param


def new_saddle(storage):
    if storage == "dense":
        return DenseSaddle(N, GENERAL + BOUNDS, GENERAL, lambda: None)
    if storage == "supernodal":
        pytest.importorskip("rslab")
    fill = Fill()
    fill.is_heavy = storage == "supernodal"
    return SparseSaddle(N, GENERAL + BOUNDS, GENERAL, lambda: None, fill)


def load(saddle, hessian, jacobian):
    is_dense = isinstance(saddle, DenseSaddle)
    saddle.load(hessian if is_dense else sparse.csr_array(hessian), sparse.csr_array(jacobian))


def test_solves_agree_with_numpy_as_values_and_patterns_change(storage):
    saddle = new_saddle(storage)
    for seed in range(10):
        hessian, jacobian, random = matrices(seed, 0.1)
        diagonal = random.choice([1e-12, 1e-3, 10.0, INACTIVE], len(jacobian))
        shift, right = random.random(N), random.normal(size=saddle.size)
        load(saddle, hessian, jacobian)
        assert saddle.factorise(shift, diagonal)
        whole = np.block([[hessian + np.diag(shift), jacobian.T], [jacobian, -np.diag(diagonal)]])
        solution = saddle.refine(right, saddle.solve(right), 1e-13)
        assert_allclose(solution, np.linalg.solve(whole, right), rtol=1e-7, atol=1e-8)


def test_convexity_is_that_of_the_eigenvalues(storage):
    saddle, verdicts = new_saddle(storage), []
    for seed in range(40):
        hessian, jacobian, random = matrices(seed, -1.0)
        diagonal = random.choice([1e-6, INACTIVE], len(jacobian))
        load(saddle, hessian, jacobian)
        verdicts.append(saddle.factorise(0.0, diagonal))
        lowest = np.linalg.eigvalsh(hessian + jacobian.T / diagonal @ jacobian)[0]
        assert verdicts[-1] == (lowest > 0)
    assert 5 < sum(verdicts) < 35


@pytest.mark.parametrize("entry", [0.0, np.nan])
def test_a_broken_pivot_is_noticed_after_good_factors(storage, entry):
    saddle, hessian, jacobian = new_saddle(storage), np.eye(N), np.eye(N)[: GENERAL + BOUNDS]
    load(saddle, hessian, jacobian)
    assert saddle.factorise(0.0, np.ones(len(jacobian)))
    shift = np.zeros(N)
    shift[-1] = entry - 1
    assert not saddle.factorise(shift, np.ones(len(jacobian)))


def test_many_sparse_rows_beside_a_dense_hessian_stay_sparse():
    n, count, random = 200, 20_000, np.random.default_rng(0)
    first = random.integers(n - 1, size=count)
    arrays = random.normal(size=2 * count), np.c_[first, first + 1].ravel(), 2 * np.r_[: count + 1]
    jacobian, right = sparse.csr_array(arrays), random.normal(size=n)
    saddle = DenseSaddle(n, count, count, lambda: None)
    tracemalloc.start()
    try:
        saddle.load(np.eye(n), jacobian)
        assert saddle.factorise(0.0, np.ones(count))
        step = saddle.solve(np.r_[right, np.zeros(count)])[:n]
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert_allclose(step, np.linalg.solve(np.eye(n) + (jacobian.T @ jacobian).toarray(), right))
    assert peak < 8 * n * count / 4


@pytest.mark.parametrize(("shape", "is_heavy"), [((2000,), False), ((13, 13, 13), True)])
def test_only_a_mesh_moves_to_supernodes_and_tiny_pivots_survive_it(shape, is_heavy):
    laplacian = sparse.csr_array(LaplacianNd(shape, boundary_conditions="dirichlet").tosparse() / 6)
    m, fill, random = laplacian.shape[0], Fill(), np.random.default_rng(0)
    jacobian = sparse.csr_array(sparse.hstack((laplacian, sparse.eye_array(m) / 100)))
    saddle = SparseSaddle(2 * m, m, m, lambda: None, fill)
    saddle.load(sparse.csr_array(sparse.eye_array(2 * m)), jacobian)
    for _ in range(2):
        shift, solution = random.choice([0.0, 1e10], 2 * m), random.normal(size=3 * m)
        shift[m:] = 0.0
        assert saddle.factorise(shift, np.full(m, 1e-12))
        right = saddle.times(solution)
        assert_allclose(saddle.refine(right, saddle.solve(right), 1e-22), solution, atol=1e-6)
    assert fill.is_heavy == is_heavy


@pytest.mark.parametrize("band", [0.0, 0.4])
@pytest.mark.parametrize(("n", "count"), [(400, 150), (120, 700)])
def test_dense_rows_never_reach_the_sparse_factors(n, count, band, monkeypatch):
    sizes, real = [], qdldl.Solver
    monkeypatch.setattr(qdldl, "Solver", lambda a, **k: sizes.append(a.nnz) or real(a, **k))
    random = np.random.default_rng(0)
    hessian = np.eye(n) + band * (np.eye(n, k=1) + np.eye(n, k=-1))
    jacobian, diagonal = random.normal(size=(count, n)), random.choice([0.1, INACTIVE], count)
    saddle, right = SparseSaddle(n, count, count, lambda: None), random.normal(size=n + count)
    load(saddle, hessian, jacobian)
    assert saddle.factorise(0.0, diagonal)
    whole = np.block([[hessian, jacobian.T], [jacobian, -np.diag(diagonal)]])
    assert_allclose(saddle.solve(right), np.linalg.solve(whole, right), atol=1e-9)
    assert max(sizes) < 2 * (n + count)
