"""A limit on time may fall at any check, and the result is still whole."""

import itertools
import pickle
import time

import numpy as np
import pytest
from problems import solve
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from scipy_glad_polak import Status


def heating(side):
    """The control of a semilinear elliptic equation on a square grid."""
    n = side * side
    line = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(side, side))
    mesh, one = (side + 1) ** 2 * sparse.csr_array(sparse.kronsum(line, line)), sparse.eye_array(n)
    rows = NonlinearConstraint(
        lambda x: mesh @ x[:n] + x[:n] ** 3 - x[n:],
        0,
        0,
        jac=lambda x: sparse.hstack([mesh + sparse.diags_array(3 * x[:n] ** 2), -one]),
        hess=lambda x, v: sparse.diags_array(np.r_[6 * x[:n] * v, np.zeros(n)]),
    )
    weight, target = np.repeat([1, 1e-3], n), np.repeat([1.0, 0.0], n)
    return {
        "fun": lambda x: weight @ (x - target) ** 2,
        "x0": np.repeat([0.0, 3.0], n),
        "jac": lambda x: 2 * weight * (x - target),
        "hess": lambda x: sparse.diags_array(2 * weight),
        "bounds": Bounds(np.repeat([-np.inf, 1.5], n), np.repeat([0.185, 4.5], n)),
        "constraints": rows,
    }


def dense_rows(n):
    y, matrix = 2 * np.sin(np.arange(n) / 10), np.random.default_rng(0).normal(size=(n // 2, n))
    return {
        "fun": lambda x: np.sum(np.cosh(x - y)),
        "x0": np.zeros(n),
        "jac": lambda x: np.sinh(x - y),
        "bounds": Bounds(-1, 1),
        "constraints": LinearConstraint(matrix, -np.inf, 1),
    }


@pytest.mark.parametrize(
    "problem", [heating(3), heating(14), dense_rows(320)], ids=["dense", "sparse", "dense rows"]
)
def test_a_time_limit_may_fall_anywhere(problem, monkeypatch):
    """The clock ticks once each time that it is read, so every check gets its turn."""
    whole, ticks, statuses = solve(**problem), itertools.count(), set()
    monkeypatch.setattr(time, "perf_counter", lambda: float(next(ticks)))
    for limit in range(1, 60 if "hess" in problem else 15):
        result = solve(**problem, options={"maxtime": limit})
        statuses.add(result.status)
        assert set(pickle.loads(pickle.dumps(result))) == set(whole)
        assert result.fun == problem["fun"](result.x) and np.isfinite(result.multipliers).all()
    assert whole.success and statuses - {Status.SUCCESS} == {Status.TIME_LIMIT}


def test_many_dense_rows_are_kept_from_the_sparse_factors(monkeypatch):
    """One sparse factorisation of them takes seconds, and no limit can cut it short."""
    import qdldl

    sizes, real = [0], qdldl.Solver
    monkeypatch.setattr(qdldl, "Solver", lambda a, **k: sizes.append(a.nnz) or real(a, **k))
    assert solve(**dense_rows(400)).success and max(sizes) < 2000
