"""An efficient frontier by warm starts, and how the weights move with the risk cap."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize

from scipy_glad_polak import glad_polak

random = np.random.default_rng(0)
assets = 12
returns = np.linspace(0.02, 0.12, assets)
exposure = random.normal(0.05, 0.05, (assets, 3))
covariance = exposure @ exposure.T + np.diag((2 * returns) ** 2)

result = None
for risk in np.linspace(0.09, 0.13, 5):
    result = minimize(
        lambda w: -returns @ w,
        np.full(assets, 1 / assets) if result is None else result.x,
        method=glad_polak,
        jac=lambda w: -returns,
        bounds=Bounds(0, 0.3),
        constraints=[
            LinearConstraint(np.ones(assets), 1, 1),
            NonlinearConstraint(
                lambda w: w @ covariance @ w, -np.inf, risk**2, jac=lambda w: 2 * covariance @ w
            ),
        ],
        options={"warm_start": result, "sensitivity": True},
    )
    print(f"risk {risk:.2f}: return {-result.fun:.4f} in {result.nit} iterations")

print("weights          ", result.x.round(2))
print("per unit variance", result.dx_dlimit[1][0].round(1))
