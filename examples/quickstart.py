"""Hock and Schittkowski's problem 71, with no derivatives given."""

import numpy as np
from scipy.optimize import minimize

from scipy_glad_polak import glad_polak

result = minimize(
    lambda x: x[0] * x[3] * x[:3].sum() + x[2],
    x0=[1, 5, 5, 1],
    method=glad_polak,
    bounds=[(1, 5)] * 4,
    constraints=[
        {"type": "eq", "fun": lambda x: x @ x - 40},
        {"type": "ineq", "fun": lambda x: np.prod(x) - 25},
    ],
)
print(result.message)
print("x           ", result.x.round(6))
print("f           ", round(result.fun, 6))
print("multipliers ", result.multipliers.round(6))
print("penalty     ", result.penalty)
