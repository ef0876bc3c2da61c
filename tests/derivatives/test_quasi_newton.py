"""The quasi-Newton updates, against SciPy's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import BFGS, SR1

from scipy_glad_polak._derivatives.quasi_newton import FullMemory, LimitedMemory, RankOne, Secant

seeds = pytest.mark.parametrize("seed", range(8))


def definite(random, n):
    root = random.normal(size=(n, n))
    return root @ root.T + 0.1 * np.eye(n)


def secant(s, y):
    return Secant(s, y, np.ones(len(s)), np.linalg.norm(s), 0.0)


def reference(strategy, first, pairs):
    """SciPy's update of the identity times `first`."""
    model = strategy(init_scale=first)
    model.initialize(len(pairs[0][0]), "hess")
    for s, y in pairs:
        model.update(s, y)
    return model.get_matrix()


@seeds
def test_rank_one_updates_agree_with_scipy_and_recover_an_indefinite_matrix(seed):
    random = np.random.default_rng(seed)
    hessian = definite(random, 5) - 2 * np.eye(5)
    pairs = [(s, hessian @ s) for s in random.normal(size=(5, 5))]
    fresh, recalled = RankOne(np.ones(5)), RankOne(np.ones(5))
    recalled.start_from(2 * np.eye(5))  # it then keeps its first matrix
    for k, pair in enumerate(pairs, 1):
        fresh.learn(secant(*pair))
        recalled.learn(secant(*pair))
        assert_allclose(recalled.matrix, reference(SR1, 2.0, pairs[:k]), rtol=1e-8, atol=1e-8)
    assert_allclose(fresh.matrix, hessian, atol=1e-7)


@seeds
def test_a_diagonal_hessian_is_known_after_two_steps(seed):
    random, model = np.random.default_rng(seed), FullMemory(np.ones(40))
    diagonal = random.uniform(-1, 30, 40)
    for s in random.uniform(0.1, 1, size=(2, 40)):
        model.learn(secant(s, diagonal * s))
    assert_allclose(model.matrix, np.diag(diagonal), atol=1e-6)


@seeds
def test_a_full_hessian_is_not_taken_for_a_diagonal_one(seed):
    random, model = np.random.default_rng(seed), FullMemory(np.ones(5))
    hessian = definite(random, 5)
    for s in random.normal(size=(6, 5)):
        model.learn(secant(s, hessian @ s))
    assert_allclose(model.matrix, hessian, atol=1e-7)


@seeds
def test_limited_memory_agrees_with_scipys_bfgs_and_stays_definite(seed):
    random, model = np.random.default_rng(seed), LimitedMemory(np.ones(6))
    hessian = definite(random, 6)
    pairs = [(s, hessian @ s) for s in random.normal(size=(4, 6))]
    for pair in pairs:
        model.learn(secant(*pair))
    matrix = np.array([model.matrix(e) for e in np.eye(6)])
    assert_allclose(matrix, reference(BFGS, model.diagonal[0], pairs), atol=1e-9)
    for s in random.normal(size=(12, 6)):
        model.learn(secant(s, -s))
        assert np.linalg.eigvalsh([model.matrix(e) for e in np.eye(6)])[0] > 0
