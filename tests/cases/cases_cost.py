"""Problems on which calls or iterations are easily wasted."""

import expect
import numpy as np
from problems import eq, ineq
from scipy.optimize import NonlinearConstraint, nnls


def case_donor_weights_on_a_simplex(minimize):
    """Least squares over 120 weights that sum to one takes some tens of gradients at most."""
    random = np.random.default_rng(1)
    trends = np.cumsum(random.normal(size=(40, 3)), axis=0) @ random.normal(size=(3, 120))
    donors = 100.0 + 3.0 * trends + random.normal(size=(40, 120))
    treated = donors[:, :4].mean(axis=1) + random.normal(size=40)
    best = nnls(np.vstack([donors - treated[:, None], np.ones(120)]), np.eye(41)[-1])[0]
    result = minimize(
        expect.at_most(8000, lambda w: np.mean((donors @ w - treated) ** 2)),
        np.full(120, 1 / 120),
        bounds=[(0, 1)] * 120,
        constraints=eq(lambda w: w.sum() - 1.0),
    )
    expect.solved(result, best / best.sum(), tol=3e-3)


def field_at_most(result, field, limit):
    expect.that(result[field] <= limit, f"{field}={result[field]}, expected at most {limit}")


def regulator(minimize, steps, decay, **extra):
    """Steer x' = sin x + u from 1 to 0. The guess is a feasible trajectory that dies away."""

    def defects(z):
        x = np.r_[1, z[:steps]]
        return np.diff(x) - 0.5 * (np.sin(x[:-1]) + z[steps:])

    def jacobian(z):
        by_state = np.eye(steps) - np.diag(1 + 0.5 * np.cos(z[: steps - 1]), -1)
        return np.hstack([by_state, -0.5 * np.eye(steps)])

    x = decay ** np.arange(steps + 1)
    guess = np.r_[x[1:], 2 * np.diff(x) - np.sin(x[:-1])]
    rows = eq(defects, jac=jacobian)
    return minimize(lambda z: z @ z, guess, jac=lambda z: 2 * z, constraints=rows, **extra)


def case_guess_that_decays_to_zero(minimize):
    """Small values in a trajectory's tail are not small units. SLSQP takes 5 iterations."""
    result = regulator(minimize, 40, 0.7)
    expect.that(result.success and abs(result.fun - 4.9684916) < 1e-5, result.message)
    field_at_most(result, "nit", 30)


def case_infeasible_from_a_corner(minimize):
    """Two variables in a box cannot add up to 3. Saying so should not take 1,700 calls."""
    rows = ineq(lambda x: x.sum() - 3)
    result = minimize(lambda x: x @ x, [1, 1], bounds=[(0, 1)] * 2, constraints=rows)
    expect.unsolved(result, "the box is too small")
    field_at_most(result, "nfev", 200)


def case_norm_ball_from_the_origin(minimize):
    """A logistic fit in a ball takes 10 iterations from 0.01, and should from 0 as well."""
    rng = np.random.default_rng(0)
    data = rng.normal(size=(500, 20))
    sign = np.sign(data @ rng.normal(size=20) + rng.normal(size=500))
    result = minimize(
        lambda w: np.mean(np.log1p(np.exp(-sign * (data @ w)))),
        np.zeros(20),
        constraints=NonlinearConstraint(lambda w: w @ w, -np.inf, 4),
    )
    expect.that(result.success and abs(result.fun - 0.266842) < 1e-5, result.message)
    field_at_most(result, "nit", 25)
