"""Fit two decays to a current in amperes, with a known total charge and ordered time constants."""

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

from scipy_glad_polak import least_squares

times = np.linspace(0, 5e-3, 200)  # s
names = ["fast current (A)", "fast time (s)", "slow current (A)", "slow time (s)"]
truth = np.array([4e-9, 2e-4, 1e-9, 1.5e-3])


def current(p):
    return p[0] * np.exp(-times / p[1]) + p[2] * np.exp(-times / p[3])


def charge(p):
    return p[0] * p[1] + p[2] * p[3]


def fast_share(p):
    return p[0] * p[1] / charge(p)


measured = current(truth) + np.random.default_rng(1).normal(0, 2e-11, len(times))
result = least_squares(
    lambda p: current(p) - measured,
    [2e-9, 5e-4, 2e-9, 1e-3],
    bounds=([0, 1e-6, 0, 1e-6], np.inf),
    constraints=[
        NonlinearConstraint(charge, charge(truth), charge(truth)),
        LinearConstraint([0, -1, 0, 1], 0, np.inf, keep_feasible=True),
    ],
    variable_names=names,
    intervals=0.95,
    derived={"fast share": fast_share},
)
print(result.report())
low, high = result.intervals["fast share"]
print(f"\nFast share of the charge: {low:.3f} to {high:.3f} (true: {fast_share(truth):.3f})")
