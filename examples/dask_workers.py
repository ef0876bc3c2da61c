"""Spread the differences of a costly model over a Dask cluster. Needs `distributed`."""

import time

import numpy as np
from scipy.optimize import minimize

from scipy_glad_polak import glad_polak

try:
    from distributed import Client, LocalCluster
except ImportError:
    raise SystemExit('This example needs Dask: pip install "dask[distributed]"') from None


def simulation(x):
    time.sleep(0.005)
    return np.sum(np.cosh(x - np.linspace(0, 1, len(x))))


if __name__ == "__main__":
    # For other machines, give `Client` their scheduler's address instead.
    cluster = LocalCluster(n_workers=2, host="127.0.0.1", dashboard_address="127.0.0.1:0")
    with cluster, Client(cluster) as client:
        result = minimize(
            simulation,
            np.ones(8),
            method=glad_polak,
            constraints={"type": "ineq", "fun": lambda x: 1 - x @ x},
            options={"workers": client.map},
        )
    print(result.message, result.x.round(4))
