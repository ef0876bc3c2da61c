"""Kinks at the start, at the solution and near it."""

import expect
import numpy as np
from problems import eq, ineq
from scipy.optimize import linprog


def case_kinks_at_start_only(minimize):
    """Starting exactly where a surcharge sets in does not hide the smooth optimum beyond."""
    running = np.array([1.0, 2.0, 8.0])
    result = minimize(
        lambda x: 0.5 * running @ x**2 + 2.0 * np.sum(np.maximum(x - 2.0, 0.0)),
        [2.0, 2.0, 2.0],
        bounds=[(0.0, 10.0)] * 3,
        constraints=eq(lambda x: x.sum() - 10.0),
    )
    # Convex; every marginal cost equals 8.
    expect.solved(result, [6.0, 3.0, 1.0])


def case_kink_at_solution(minimize):
    """A cap on the sum of absolute positions gives the right point, one position being zero."""
    wanted = np.array([0.9, -0.7, 0.1, 0.5])
    result = minimize(
        lambda w: np.sum((w - wanted) ** 2),
        [0.2, -0.2, 0.2, 0.2],
        constraints=ineq(lambda w: 1.2 - np.abs(w).sum()),
    )
    # Each position shrinks by 0.3. No gradient certifies a kink, so `success` is not checked.
    expect.near(result, [0.6, -0.4, 0.0, 0.2], tol=5e-3)
    expect.feasible(np.abs(result.x).sum() - 1.2, tol=1e-4)


def case_arm_within_a_millimetre(minimize):
    """The least bending that brings an arm's tip within 1 mm of a target is called a success."""
    links, target = np.array([1.0, 0.8, 0.6, 0.4]), np.array([1.2, 1.1])

    def miss(q):
        angles = np.cumsum(q)
        return np.linalg.norm([links @ np.cos(angles), links @ np.sin(angles)] - target)

    for start in (0.2, 0.3, 0.4, 0.6):
        result = minimize(
            lambda q: q @ q, np.full(4, start), constraints=ineq(lambda q: 1e-3 - miss(q))
        )
        expect.solved(result, [-0.2671, 0.9163, 1.1429, 0.5178], tol=3e-3)  # by IPOPT


def case_minimax_filter_with_abs(minimize):
    """A low-pass filter with |error| <= ripple on a grid; no active row is at its kink."""
    grid = np.pi * np.concatenate([np.linspace(0, 0.4, 500), np.linspace(0.5, 1, 500)])
    wanted, basis = 1.0 * (grid < 0.45 * np.pi), np.cos(np.outer(grid, np.arange(32)))
    ripple = np.eye(33)[-1]
    rows = np.column_stack([np.vstack([basis, -basis]), -np.ones(2000)])
    best = linprog(ripple, rows, np.concatenate([wanted, -wanted]), bounds=(None, None)).x
    result = minimize(
        lambda x: x[-1], ripple, constraints=ineq(lambda x: x[-1] - abs(basis @ x[:-1] - wanted))
    )
    expect.solved(result, best, tol=1e-4)


def case_lasso_penalty(minimize):
    """An L1 penalty puts the minimum on a kink (lifelines with l1_ratio=1; EGARCH in arch)."""
    centre, weight = np.array([1.0, -0.05, 0.6, 0.02, -0.8]), np.array([1.0, 2.0, 3.0, 4.0, 5.0])
    result = minimize(
        lambda x: 0.5 * weight @ (x - centre) ** 2 + 0.3 * abs(x).sum(),
        np.full(5, 0.1),
        jac=lambda x: weight * (x - centre) + 0.3 * np.sign(x),
        tol=1e-10,
    )
    expect.solved(result, np.sign(centre) * np.maximum(abs(centre) - 0.3 / weight, 0))
