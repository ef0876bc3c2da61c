"""Time `autodiff="jax"` from bare functions: a large control problem, and one of 4 variables.

    python -m benchmarks.usage.autodiff --size 30000

The pendulum is that of scale.py. `set_up_s` runs until the end of the first iteration, and so holds
the search for sparsity, the compilation and the import of asdex.
"""

import time

import jax.numpy as jnp
import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint, minimize

from scipy_glad_polak import glad_polak

from ..common.command import parser_for, save
from ..common.table import print_table


def hs71():
    return {
        "fun": lambda x: x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2],
        "x0": np.array([1.0, 5, 5, 1]),
        "bounds": Bounds(1, 5),
        "constraints": [
            {"type": "ineq", "fun": lambda x: x.prod() - 25},
            {"type": "eq", "fun": lambda x: x @ x - 40},
        ],
    }


def pendulum(n):
    """Bring a pendulum to rest with a limited torque."""
    k = n // 3
    h = 6 / (k - 1)

    def cost(x):
        angle, speed, torque = jnp.split(x, 3)
        return angle @ angle + speed @ speed + 0.1 * torque @ torque

    def defects(x):
        angle, speed, torque = jnp.split(x, 3)
        push = torque - jnp.sin(angle)
        return jnp.hstack(
            [
                angle[0] - 2,
                speed[0],
                jnp.diff(angle) / h - (speed[1:] + speed[:-1]) / 2,
                jnp.diff(speed) / h - (push[1:] + push[:-1]) / 2,
            ]
        )

    limit = np.repeat([np.inf, np.inf, 0.6], k)
    return {
        "fun": cost,
        "x0": np.zeros(3 * k),
        "bounds": Bounds(-limit, limit),
        "constraints": NonlinearConstraint(defects, 0, 0),
    }


def run(problem):
    start, ends = time.perf_counter(), []
    result = minimize(
        **problem,
        method=glad_polak,
        callback=lambda x: ends.append(time.perf_counter()),
        options={"autodiff": "jax"},
    )
    figures = {"n": len(result.x), "solved": int(result.success), "nit": result.nit}
    return figures | {"set_up_s": ends[0] - start, "total_s": time.perf_counter() - start}


if __name__ == "__main__":
    parser = parser_for(__doc__, without=["solvers", "--only", "--misses", "--workers"])
    parser.add_argument("--size", type=int, default=30_000)
    args = parser.parse_args()
    print_table(lines := {"hs71": run(hs71()), "pendulum": run(pendulum(args.size))})
    save(args.json, [], lines)
