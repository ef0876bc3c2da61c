"""The six-hump camel has six minima, and one solve finds only the one near its start."""

from scipy.optimize import minimize

from scipy_glad_polak import glad_polak


def camel(point):
    x, y = point
    return (4 - 2.1 * x**2 + x**4 / 3) * x**2 + x * y + (4 * y**2 - 4) * y**2


result = minimize(
    camel,
    [1.6, 0.6],
    method=glad_polak,
    bounds=[(-2, 2), (-1, 1)],
    options={"starts": 12, "verbose": 1},
)
for minimum in result.minima:
    print(f"f = {minimum.fun:7.4f} at {minimum.x.round(4)}")
