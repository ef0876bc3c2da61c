"""The lightest steel tube that carries a load, in SI units, and why a slimmer one cannot."""

import numpy as np
from scipy.optimize import NonlinearConstraint, minimize

from scipy_glad_polak import glad_polak

LOAD, LENGTH = 2e5, 4.0  # N, m
DENSITY, STIFFNESS, STRENGTH = 7850.0, 210e9, 250e6  # kg / m^3, Pa, Pa


def mass(x):
    radius, wall = x
    return DENSITY * LENGTH * 2 * np.pi * radius * wall


def stress(x):
    return LOAD / (2 * np.pi * x[0] * x[1])


def buckling_load(x):
    return np.pi**3 * STIFFNESS * x[0] ** 3 * x[1] / LENGTH**2


constraints = [
    NonlinearConstraint(stress, -np.inf, STRENGTH),
    NonlinearConstraint(buckling_load, 3 * LOAD, np.inf),
    NonlinearConstraint(lambda x: x[0] / x[1], -np.inf, 25),  # or the wall crumples
]
for constraint, name in zip(constraints, ["stress", "buckling", "slenderness"], strict=True):
    constraint.name = name


def design(largest_radius):
    bounds = [(0.01, largest_radius), (0.001, 0.01)]
    return minimize(
        mass,
        [0.03, 0.008],
        method=glad_polak,
        bounds=bounds,
        constraints=constraints,
        options={"variable_names": ["radius", "wall"]},
    )


result = design(0.2)
print(f"radius {1e3 * result.x[0]:.1f} mm, wall {1e3 * result.x[1]:.2f} mm, {result.fun:.1f} kg")
print(f"each further kN of buckling load costs {-1e3 * result.v[1][0]:.3f} kg")
print(result.report())
slim = design(0.04)
print(slim.report())
