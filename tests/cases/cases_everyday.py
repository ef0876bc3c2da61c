"""Ordinary problems that solvers have been known to give up on."""

import expect
import numpy as np
from problems import ineq
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint


def case_feasible_start_is_not_incompatible(minimize):
    """Pipes are sized in metres from a feasible start, with no 'constraints incompatible'."""
    friction = np.array([1.0, 32.0, 243.0])
    result = minimize(
        lambda d: np.sum(friction / d**4),
        [0.03, 0.03, 0.03],
        bounds=[(0.005, 0.1)] * 3,
        constraints=ineq(lambda d: 0.12 - d.sum()),
    )
    # Convex; each diameter is proportional to the fifth root of its friction.
    expect.solved(result, [0.02, 0.04, 0.06], scale=0.04)


def case_likelihood_peak_on_constraint(minimize):
    """Rates fitted to large counts end on their cap, with no 'positive directional derivative'."""
    counts, exposure = np.array([9000.0, 27000.0, 54000.0]), 3e4
    result = minimize(
        lambda rate: np.sum(exposure * rate - counts * np.log(rate)),
        [0.3, 0.3, 0.3],
        bounds=[(1e-3, None)] * 3,
        constraints=ineq(lambda rate: 1.0 - rate.sum()),
    )
    # Convex; the rates are proportional to the counts.
    expect.solved(result, [0.1, 0.3, 0.6])
    expect.feasible(result.x.sum() - 1.0)


@expect.time_limit(90)
def case_large_problem(minimize):
    """2000 bounded variables and two dense constraints take under 60 s and at most 200 MB."""
    n = 2000
    index = np.arange(n)
    wave = 0.4 + 0.8 * np.sin(index / 37.0)
    best = np.clip(wave, 0.0, 1.0)
    stiffness = 10.0 ** (1.0 + np.cos(index))
    size = 1.0 + 0.5 * np.sin(1.7 * index)

    def curved_gradient(x):
        return stiffness * x + np.exp(x) - 5.0 * np.diff(np.diff(x), prepend=0.0, append=0.0)

    # Strictly convex, and stationary at `best` with constraint multipliers 2 and 1.5.
    bound_multipliers = np.sign(best - wave) + (best - wave)
    price = curved_gradient(best) + 2.0 * size + 1.5 * 2.0 * best - bound_multipliers

    def cost(x):
        smoothness = 2.5 * np.sum(np.diff(x) ** 2)
        return 0.5 * stiffness @ x**2 + np.exp(x).sum() + smoothness - price @ x

    with expect.budget(seconds=60, megabytes=200):
        result = minimize(
            cost,
            np.full(n, 0.5),
            jac=lambda x: curved_gradient(x) - price,
            bounds=Bounds(np.zeros(n), np.ones(n)),
            constraints=[
                LinearConstraint(size[None, :], size @ best, size @ best),
                NonlinearConstraint(
                    lambda x: x @ x, -np.inf, best @ best, jac=lambda x: 2.0 * x[None, :]
                ),
            ],
        )
    expect.solved(result, best)
