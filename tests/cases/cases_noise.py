"""Single precision, rounded output and adaptive integrators."""

import expect
import numpy as np
from problems import eq, ineq
from scipy.integrate import solve_ivp
from scipy.optimize import LinearConstraint


def case_float32_objective(minimize):
    """A model computed in single precision is minimised, whichever type it returns."""
    weight = np.array([1.0, 2.0, 4.0], dtype=np.float32)
    centre = np.array([2.0, 1.5, 1.25], dtype=np.float32)
    for returned_type in (np.float32, float):

        def loss(x, returned_type=returned_type):
            return returned_type(weight @ (x.astype(np.float32) - centre) ** 2)

        result = minimize(loss, [0.6, 0.7, 1.7], constraints=eq(lambda x: x.sum() - 3.0))
        expect.solved(result, [1.0, 1.0, 1.0], tol=1e-2)


def case_equality_read_to_four_decimals(minimize):
    """A sphere whose equation comes back rounded to 1e-4 is not called infeasible."""
    weight, centre = np.array([1.0, 2.0, 4.0]), np.array([2.0, 1.5, 1.25])
    result = minimize(
        lambda x: weight @ (x - centre) ** 2,
        [0.6, 0.7, 1.2],
        constraints=eq(lambda x: round(x @ x, 4) - 3.0),
    )
    expect.near(result, np.ones(3), tol=2e-2)


def case_shooting_with_adaptive_steps(minimize):
    """A spring is steered to rest through `solve_ivp`, to the accuracy that the integrator has."""
    knots = np.linspace(0.0, 2.0, 3)

    def end(force, **tolerances):
        def motion(t, y):
            return [y[1], np.interp(t, knots, force) - y[0]]

        return solve_ivp(motion, (0.0, 2.0), [0.0, 0.0], **tolerances).y[:, -1]

    response = np.array([end(force, rtol=1e-11, atol=1e-12) for force in np.eye(3)]).T
    for start in (0.0, 0.5, 1.0):
        result = minimize(
            expect.at_most(450, lambda u: u @ u),
            np.full(3, start),
            constraints=eq(lambda u: end(u, rtol=1e-6) - [1.0, 0.0]),
        )
        expect.solved(result, np.linalg.pinv(response) @ [1.0, 0.0], tol=2e-2)


def case_float32_value_and_gradient(minimize):
    """JAX's default precision: f, its gradient and the constraint are all float32."""

    def both(x):
        x = x.astype(np.float32)
        bend, miss = x[1:] - x[:-1] ** 2, 1 - x[:-1]
        gradient = np.zeros_like(x)
        gradient[1:] += 200 * bend
        gradient[:-1] -= 400 * x[:-1] * bend + 2 * miss
        return np.sum(100 * bend**2 + miss**2), gradient.astype(float)

    for limit in (3, 4, 5, 6):
        ball = ineq(
            lambda x, limit=limit: float(limit - np.sum(x.astype(np.float32) ** 2)),
            jac=lambda x: (-2 * x.astype(np.float32)).astype(float),
        )
        result = minimize(both, np.zeros(10), jac=True, constraints=ball)
        expect.that(result.success, f"limit {limit}: {result.message}")


def case_shooting_through_an_adaptive_integrator(minimize):
    """solve_ivp's default tolerance leaves small jumps in f (python-control's shooting)."""
    times = np.linspace(0, 10, 5)

    def cost(u):
        def rate(t, x):
            return [x[1], -0.1 * x[0] - 0.01 * x[1] + np.interp(t, times, u)]

        x = solve_ivp(rate, (0, 10), [1.0, 1.0], t_eval=times).y
        stage = (x**2).sum(axis=0) + 10 * u**2
        return np.trapezoid(stage, times) + x[:, -1] @ [[2.6, 2.3], [2.3, 7.4]] @ x[:, -1]

    result = minimize(cost, np.zeros(5), constraints=LinearConstraint(np.eye(5), -1, 1))
    expect.that(result.success, f"f={result.fun:.5f} after {result.nfev} calls: {result.message}")
