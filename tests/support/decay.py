"""A decay with a background, measured with noise: the model that most tests of fits use."""

import numpy as np
import scipy.optimize

TIMES = np.linspace(0, 4, 40)
NOISE = np.random.default_rng(0).normal(size=len(TIMES))
TRUTH = np.array([2.0, 1.3, 0.5])
START = [1.0, 1.0, 1.0]


def model(p):
    return p[0] * np.exp(-p[1] * TIMES) + p[2]


def jacobian(p):
    decay = np.exp(-p[1] * TIMES)
    return np.column_stack((decay, -p[0] * TIMES * decay, np.ones(len(TIMES))))


DATA = model(TRUTH) + 0.02 * NOISE


def residuals(p):
    return model(p) - DATA


def by_scipy(fun, x0, **arguments):
    """SciPy's answer to every digit that it can give."""
    tight = {"ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15}
    return scipy.optimize.least_squares(fun, x0, **{"jac": "cs", **tight, **arguments})


BEST = by_scipy(residuals, TRUTH).x
