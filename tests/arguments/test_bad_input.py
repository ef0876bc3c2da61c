"""Bad input gets an error that names the argument, before any iteration."""

import numpy as np
import pytest
from problems import eq, ineq
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from scipy_glad_polak import glad_polak

GOOD = ineq(lambda x: 9 - x[0])


def second(constraint):
    return {"constraints": [GOOD, constraint]}


def rows(**extra):
    return second(NonlinearConstraint(lambda x: x[:2], -9, 9, **extra))


@pytest.mark.parametrize(
    ("changes", "kind", "words"),
    [
        ({"x0": []}, ValueError, "`x0`"),
        ({"x0": [1j, 0, 0]}, ValueError, "`x0`.*complex"),
        ({"x0": [np.nan, 0, 0]}, ValueError, "`x0`.*finite"),
        ({"fun": 3}, TypeError, "`fun`"),
        ({"fun": lambda x: x}, ValueError, r"`fun`.*\(3,\).*scalar"),
        ({"fun": lambda x: None}, TypeError, "`fun`"),
        ({"jac": lambda x: x[:2]}, ValueError, r"`jac`.*\(2,\).*3"),
        ({"hess": lambda x: np.eye(2)}, ValueError, r"`hess`.*\(2, 2\).*\(3, 3\)"),
        ({"hess": lambda x: np.ones(3)}, ValueError, r"`hess`.*\(3,\)"),
        ({"hess": "exact"}, ValueError, "`hess`"),
        ({"hessp": lambda x, p: p[:2]}, ValueError, r"`hessp`.*\(2,\)"),
        ({"bounds": []}, ValueError, "`bounds`"),
        ({"bounds": [(0, 1)] * 2}, ValueError, r"`bounds`.*\(2,\).*\(3,\)"),
        ({"bounds": [(1, 0)] * 3}, ValueError, "upper bound is less.*`bounds`"),
        ({"bounds": [(np.inf, None)] * 3}, ValueError, "wrong side.*`bounds`"),
        (second(NonlinearConstraint(np.sum, np.nan, 1)), ValueError, "NaN.*constraint 1"),
        ({"fun": lambda x: x @ x + 1e-30j}, ValueError, "`fun`.*complex"),
        ({"jac": lambda x: x + 1j}, ValueError, "`jac`.*complex"),
        ({"hess": lambda x: 1j * sparse.eye(3)}, ValueError, "`hess`.*complex"),
        ({"jac": True}, TypeError, "`jac=True`, `fun` must return a pair"),
        (rows(jac=True), TypeError, "`fun` of constraint 1 must return a pair"),
        ({"autodiff": "tape"}, ValueError, "`autodiff`"),
        ({"bounds": [0, 1, 2]}, TypeError, "`bounds`.*pair"),
        ({"bounds": Bounds([None] * 3, [1] * 3)}, TypeError, "`bounds`"),
        (second({"fun": np.sum}), KeyError, "constraint 1.*type"),
        (second({"type": 1, "fun": np.sum}), TypeError, "type.*constraint 1"),
        (second({"type": "le", "fun": np.sum}), ValueError, "type.*constraint 1"),
        (second({"type": "eq"}), ValueError, "constraint 1.*fun"),
        (second(eq(np.sum, args=1)), TypeError, "args.*constraint 1"),
        (second("x > 0"), TypeError, "constraint 1.*str"),
        (second(LinearConstraint(np.eye(2), 0, 1)), ValueError, r"constraint 1.*\(2, 2\).*\(3,\)"),
        (second(NonlinearConstraint(np.sum, 1, 0)), ValueError, "constraint 1"),
        (second(NonlinearConstraint(np.sum, [0, 0], 1)), ValueError, r"`lb` of constraint 1.*\(2,"),
        (rows(jac=lambda x: np.eye(3, 2)), ValueError, r"constraint 1.*\(3, 2\).*\(2, 3\)"),
        (rows(jac=lambda x: np.ones(6)), ValueError, r"`jac` of constraint 1.*\(6,\)"),
        (rows(jac="5-point"), ValueError, "`jac` of constraint 1"),
        (rows(hess=lambda x, v: np.eye(2)), ValueError, r"`hess` of constraint 1.*\(2, 2\)"),
        (rows(finite_diff_jac_sparsity=np.eye(3)), ValueError, "sparsity` of constraint 1"),
        ({"callback": 3}, TypeError, "`callback`"),
        ({"maxiter": -1}, ValueError, "`maxiter`"),
        ({"tol": "small"}, ValueError, "`tol`"),
        ({"variant": "1977"}, ValueError, "`variant`"),
        ({"workers": 0}, ValueError, "`workers`"),
        ({"eps": [1e-6, 1e-6]}, ValueError, "`eps`"),
        ({"initial_constr_penalty": 0}, ValueError, "`initial_constr_penalty`"),
        ({"warm_start": [1, 2, 3]}, TypeError, "`warm_start`"),
    ],
)
def test_bad_input(changes, kind, words):
    def callback(x):
        pytest.fail("an iteration ended")

    arguments = {"fun": lambda x: x @ x, "x0": [1.0, 2.0, 3.0], "callback": callback}
    with pytest.raises(kind, match=words):
        glad_polak(**arguments | changes)
