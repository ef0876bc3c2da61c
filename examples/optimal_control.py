"""Bring a pendulum to rest with a limited torque: 15,000 variables and sparse derivatives."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize

from scipy_glad_polak import glad_polak

STEPS, SECONDS = 5000, 8.0
# x holds the angle at every time, then the speed, then the torque.
weights = np.repeat([1.0, 1.0, 0.1], STEPS) * SECONDS / STEPS
shape = STEPS - 1, STEPS
rate = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=shape) * (STEPS - 1) / SECONDS
mean = sparse.diags_array([0.5, 0.5], offsets=[0, 1], shape=shape)


def imbalance(x):
    angle, speed, torque = np.split(x, 3)
    return rate @ speed + mean @ (np.sin(angle) - torque)


def imbalance_jacobian(x):
    return sparse.hstack([mean @ sparse.diags_array(np.cos(x[:STEPS])), rate, -mean])


def imbalance_hessian(x, v):
    return sparse.diags_array(np.r_[-np.sin(x[:STEPS]) * (mean.T @ v), np.zeros(2 * STEPS)])


lower, upper = np.repeat([[-np.inf, -np.inf, -0.6], [np.inf, np.inf, 0.6]], STEPS, axis=1)
lower[[0, STEPS]] = upper[[0, STEPS]] = 2.0, 0.0  # it starts high, and still
result = minimize(
    lambda x: weights @ x**2,
    np.zeros(3 * STEPS),
    method=glad_polak,
    jac=lambda x: 2 * weights * x,
    hess=lambda x: sparse.diags_array(2 * weights),
    bounds=Bounds(lower, upper),
    constraints=[
        LinearConstraint(sparse.hstack([rate, -mean, sparse.csr_array(shape)]), 0, 0),
        NonlinearConstraint(imbalance, 0, 0, imbalance_jacobian, imbalance_hessian),
    ],
    options={"verbose": 2},
)
print(f"the torque is at its limit {np.mean(abs(result.x[2 * STEPS :]) == 0.6):.0%} of the time")
