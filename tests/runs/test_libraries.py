"""Large solves with rslab and without, after a fork, and where SciPy deprecates `spmatrix`."""

import multiprocessing
import sys
import warnings

import numpy as np
import pytest
import scipy
from problems import solve
from scipy import sparse
from scipy.optimize import LinearConstraint


def projection():
    """A sparse QP whose factors fill in."""
    random = np.random.default_rng(0)
    places = random.integers(500, size=4000), random.integers(1000, size=4000)
    matrix = sparse.csr_array((random.random(4000), places), shape=(500, 1000))
    target = random.normal(size=1000)
    return solve(
        lambda x: (x - target) @ (x - target),
        np.zeros(1000),
        jac=lambda x: 2 * (x - target),
        constraints=LinearConstraint(matrix, -np.inf, 0.1),
    )


def test_the_answer_is_the_same_with_rslab_and_without(monkeypatch):
    rslab, calls = pytest.importorskip("rslab"), []
    real = rslab.analyze
    monkeypatch.setattr(rslab, "analyze", lambda *a, **k: calls.append(1) or real(*a, **k))
    with_it = projection()
    assert with_it.success and calls
    monkeypatch.setitem(sys.modules, "rslab", None)
    assert projection().x == pytest.approx(with_it.x, abs=1e-8)


def test_rslab_is_not_needed(monkeypatch):
    monkeypatch.setitem(sys.modules, "rslab", None)
    assert projection().success


@pytest.mark.skipif(sys.platform != "linux", reason="it needs a safe fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_child_can_solve_after_its_parent():
    in_parent = projection()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        in_child = pool.apply_async(projection).get(120)
    assert in_child.success and in_child.x == pytest.approx(in_parent.x, abs=1e-8)


def test_no_warning_about_spmatrix_reaches_the_user(monkeypatch):
    """SciPy warns like this after 1.18, and qdldl calls both functions."""
    warned = []

    def deprecated(function):
        def call(*arguments, **keywords):
            warned.append(function)
            message = "It is being replaced.\n\nThe spmatrix classes will be removed."
            warnings.warn(message, DeprecationWarning, stacklevel=2)
            return function(*arguments, **keywords)

        return call

    for name in ("csc_matrix", "isspmatrix_csc"):
        monkeypatch.setattr(sparse, name, deprecated(getattr(sparse, name)))
    monkeypatch.setattr(scipy, "__version__", "2.0.0.dev0")
    with warnings.catch_warnings():
        warnings.simplefilter("error", DeprecationWarning)
        assert projection().success and warned
