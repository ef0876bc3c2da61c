"""Raw units, and starts of the wrong size."""

import expect
import numpy as np
from problems import eq, ineq


def case_tiny_objective_and_mixed_units(minimize):
    """A decay curve measured in nanoamperes is fitted as well as one in amperes."""
    t = np.linspace(0.0, 5.0, 40)
    truth = np.array([3e-9, 0.8])

    def curve(p):
        return p[0] * np.exp(-p[1] * t)

    result = minimize(
        lambda p: np.sum((curve(p) - curve(truth)) ** 2),
        [5e-9, 2.0],
        bounds=[(0.0, 1e-7), (0.05, 5.0)],
    )
    expect.solved(result, truth, scale=truth)


def case_huge_objective(minimize):
    """Multiplying the objective by 1e12 does not move the nearest point of a ball."""
    target = np.array([3.0, 4.0, 12.0])
    result = minimize(
        lambda x: 1e12 * np.sum((x - target) ** 2),
        [0.1, -0.2, 0.3],
        jac=lambda x: 2e12 * (x - target),
        bounds=[(-2.0, 2.0)] * 3,
        constraints=ineq(lambda x: 1.0 - x @ x, jac=lambda x: -2.0 * x),
    )
    expect.solved(result, target / 13.0)
    expect.feasible(result.x @ result.x - 1.0)


def case_large_variables_gentle_slope(minimize):
    """A budget of 90000 is shared out properly although each unit adds very little."""
    weight = np.array([1.0, 2.0, 3.0])
    result = minimize(
        lambda x: -weight @ np.log1p(x / 1e4),
        [3e4, 3e4, 3e4],
        bounds=[(0.0, 9e4)] * 3,
        constraints=eq(lambda x: x.sum() - 9e4),
    )
    # Equal marginal gains: x + 1e4 is proportional to the weight.
    expect.solved(result, [1e4, 3e4, 5e4], scale=3e4)


def case_minimum_variance_of_daily_returns(minimize):
    """Long-only minimum variance weights are found from daily data without derivatives."""
    beta = np.array([0.4, 0.6, 0.7, 0.9, 1.5, 1.8])
    own_risk = np.array([0.006, 0.008, 0.005, 0.009, 0.007, 0.012])
    covariance = 0.006**2 * np.outer(beta, beta) + np.diag(own_risk**2)
    result = minimize(
        lambda w: w @ covariance @ w,
        np.full(6, 1 / 6),
        bounds=[(0.0, 1.0)] * 6,
        constraints=eq(lambda w: w.sum() - 1.0),
    )
    # The two assets of highest beta get no weight; the rest have equal marginal variance.
    best = np.zeros(6)
    best[:4] = np.linalg.solve(covariance[:4, :4], np.ones(4))
    expect.solved(result, best / best.sum())
    expect.feasible(abs(result.x.sum() - 1.0))


def case_rising_cubic_in_raw_units(minimize):
    """A convex fit of a rising cubic to readings at up to 5000 rpm reaches the exact curve."""
    speed = np.linspace(250.0, 5000.0, 20)
    truth = np.array([20.0, -60.0, 150.0, 30.0]) / 5000.0 ** np.arange(3, -1, -1)
    readings = np.polyval(truth, speed)
    result = minimize(
        lambda p: np.sum((np.polyval(p, speed) - readings) ** 2),
        np.ones(4),
        constraints=ineq(lambda p: np.polyval(np.polyder(p), speed)),
    )
    expect.solved(result, truth, scale=abs(truth), tol=1e-2)


def case_regressor_in_millions(minimize):
    """Least squares with four non-negative coefficients is solved with a column in millions."""
    random = np.random.default_rng(0)
    columns = [random.uniform(*limits, 40) for limits in ((5e5, 2e6), (0, 1), (10, 50))]
    data = np.column_stack([np.ones(40), *columns])
    truth = np.array([2.0, 3e-6, 1.5, 0.05])
    result = minimize(
        lambda p: np.sum((data @ (p - truth)) ** 2), np.ones(4), bounds=[(0, None)] * 4
    )
    expect.solved(result, truth, scale=truth, tol=1e-2)
