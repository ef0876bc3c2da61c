"""Fit two decays to a current in amperes, with a known total charge and ordered time constants."""

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize

from scipy_glad_polak import glad_polak

times = np.linspace(0, 5e-3, 200)  # s
truth = np.array([4e-9, 2e-4, 1e-9, 1.5e-3])  # A, s, A, s


def current(p):
    return p[0] * np.exp(-times / p[1]) + p[2] * np.exp(-times / p[3])


def charge(p):
    return p[0] * p[1] + p[2] * p[3]


measured = current(truth) + np.random.default_rng(0).normal(0, 2e-11, len(times))
result = minimize(
    lambda p: np.sum((current(p) - measured) ** 2),
    [2e-9, 5e-4, 2e-9, 1e-3],
    method=glad_polak,
    bounds=[(0, None), (1e-6, None)] * 2,
    constraints=[
        NonlinearConstraint(charge, charge(truth), charge(truth)),
        LinearConstraint([0, -1, 0, 1], 0, np.inf, keep_feasible=True),
    ],
)
print(result.message)
print("fitted", result.x)
print("true  ", truth)
