"""Ends of profile intervals by a root finder, as a truth that shares no code with the product."""

from scipy.optimize import brentq


def profile_ends(least_cost_at, best, limit, reach):
    """Where `least_cost_at(value)` crosses `limit`, within `reach` of `best` on each side."""
    return tuple(
        brentq(lambda value: least_cost_at(value) - limit, best, best + side * reach, xtol=1e-13)
        for side in (-1, 1)
    )


def assert_same_interval(found, expected, share=1e-3):
    width = expected[1] - expected[0]
    assert abs(found[0] - expected[0]) <= share * width, (found, expected)
    assert abs(found[1] - expected[1]) <= share * width, (found, expected)
