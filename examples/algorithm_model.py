"""The paper's Algorithm Model, with SciPy's BFGS as its unconstrained method."""

import numpy as np
from scipy.optimize import NonlinearConstraint, minimize

from scipy_glad_polak import ExactPenalty

# The point of the unit disc that is nearest to (2, 1), which is (2, 1) / sqrt(5).
target = np.array([2.0, 1.0])
disc = NonlinearConstraint(
    lambda x: x @ x, -np.inf, 1, jac=lambda x: 2 * x, hess=lambda x, v: 2 * v[0] * np.eye(2)
)
penalty = ExactPenalty(
    lambda x: (x - target) @ (x - target),
    jac=lambda x: 2 * (x - target),
    hess=lambda x: 2 * np.eye(2),
    constraints=disc,
)

x, c = np.array([0.2, -0.5]), 0.1  # Step 0
for _ in range(100):
    while penalty.test(x, c) > 1e-14:  # Step 1, with room for rounding
        c *= 2  # Step 2
    if abs(penalty.gradient(x, c)).max() < 1e-7:  # Step 3
        break
    options = {"maxiter": 3, "gtol": 1e-8}
    result = minimize(penalty.value, x, (c,), "BFGS", penalty.gradient, options=options)
    x = result.x

lam, psi = penalty.multipliers(x)
print(f"x = {x.round(6)}, lambda = {lam.round(6)}, c = {c}")
