"""The result's fields, with SLSQP's and trust-constr's orders and signs."""

import numpy as np
from numpy.testing import assert_allclose
from problems import HS71, eq, every_mode, ineq, solve
from scipy.optimize import LinearConstraint, NonlinearConstraint


def half_square(x):
    return x @ x / 2


def test_signs():
    constraints = [
        ineq(lambda x: x[0] - 1),
        eq(lambda x: x[1] - 2),
        NonlinearConstraint(lambda x: x[2], -np.inf, -3),
    ]
    bounds = [(None, None)] * 3 + [(4, None)]
    result = solve(half_square, np.zeros(4), bounds=bounds, constraints=constraints)
    assert_allclose(result.multipliers, [2, 1, 3], atol=1e-6)
    assert_allclose(np.concatenate(result.v), [-1, -2, 3, 0, 0, 0, -4], atol=1e-6)
    assert_allclose(np.concatenate(result.constr), [0, 0, -3, 1, 2, -3, 4], atol=1e-8)


def test_order_of_multipliers():
    mixed = LinearConstraint(np.eye(5)[:2], [1, 2], [np.inf, 2])
    two_sided = LinearConstraint(np.eye(5)[2:4], [-9, 4], [-3, 9])
    result = solve(half_square, np.ones(5), constraints=[mixed, two_sided, eq(lambda x: x[4] + 5)])
    assert_allclose(result.multipliers, [2, -5, 0, 4, 3, 0, 1], atol=1e-6)


@every_mode
def test_fields_agree_with_the_problem(mode):
    result = HS71.solve(mode)
    x = result.x
    residual = HS71.f[1](x) + result.v[0] @ HS71.c[1](x) + result.v[1]
    assert result.fun == HS71.f[0](x)
    assert_allclose([result.jac, result.grad], [HS71.f[1](x)] * 2, rtol=1e-7)
    assert_allclose([residual, result.lagrangian_grad], 0, atol=2e-6)
    assert result.optimality == abs(result.lagrangian_grad).max()
    violation = max(25 - np.prod(x), abs(x @ x - 40))
    assert result.constr_violation == result.maxcv == violation <= 1e-8
    assert result.penalty == result.constr_penalty >= 1
    assert result.conflicts == result.redundant == []


def test_printing_stays_short():
    text = str(HS71.solve("gradients", history=True, sensitivity=True))
    assert "Optimization terminated successfully" in text
    assert len(text.splitlines()) < 70
