"""Sums of powers started at zero, and chains.

Every case uses default options and has an answer in closed form. A limit on evaluations is at
least ten times what SLSQP uses.
"""

import itertools

import expect
import numpy as np
from problems import eq, ineq
from scipy.optimize import brentq


def at_most(calls, function):
    """`function`, but the case fails once it has been called more often than this."""
    count = itertools.count(1)

    def counted(x):
        expect.that(next(count) <= calls, f"not finished after {calls} evaluations")
        return function(x)

    return counted


def hanging(links, span, length):
    """The joints' x and then y at rest, a start with a slight sag, and the links' lengths."""
    link, load = length / links, np.arange(links) - (links - 1) / 2
    pull = brentq(lambda h: np.sum(link * h / np.hypot(h, load)) - span, 1e-6, 1e6)
    steps = link * np.array([np.full(links, pull), load]) / np.hypot(pull, load)
    across = np.linspace(0, span, links + 1)[1:-1]

    def lengths(z):
        x, y = z.reshape(2, -1)
        return np.hypot(np.diff(np.r_[0, x, span]), np.diff(np.r_[0, y, 0]))

    start = np.r_[across, -np.sin(np.pi * across / span)]
    return steps.cumsum(axis=1)[:, :-1].ravel(), start, lengths


# f, its slope and its curvature all vanish at a start on the bounds. From 1e-3 it is no trouble.


def case_fourth_powers_of_loads_from_zero(minimize):
    """A demand is shared among three lines. The one linear row is not "infeasible"."""
    capacity = np.array([1800.0, 1200.0, 900.0])
    result = minimize(
        lambda q: np.sum((q / capacity) ** 4),
        np.zeros(3),
        bounds=[(0, None)] * 3,
        constraints=ineq(lambda q: q.sum() - 3000),
    )
    share = capacity ** (4 / 3)
    expect.solved(result, 3000 * share / share.sum(), scale=3000.0, tol=5e-3)


def case_fourth_powers_of_activations_from_rest(minimize):
    """Three muscles supply one moment."""
    arms = np.array([1.0, 2.0, 3.0])
    result = minimize(
        lambda a: np.sum(a**4),
        np.zeros(3),
        bounds=[(0, 1)] * 3,
        constraints=eq(lambda a: arms @ a - 3),
    )
    expect.solved(result, 3 * np.cbrt(arms) / (arms @ np.cbrt(arms)))


def case_cubes_of_activations_from_rest(minimize):
    """The same with cubes, within a limit on evaluations."""
    arms = np.array([1.0, 2.0, 3.0])
    result = minimize(
        at_most(220, lambda a: np.sum(a**3)),
        np.zeros(3),
        bounds=[(0, 1)] * 3,
        constraints=eq(lambda a: arms @ a - 3),
    )
    expect.solved(result, 3 * np.sqrt(arms) / (arms @ np.sqrt(arms)))


# A linear f, with all the curvature in the rows


def case_taut_cable_of_short_links(minimize):
    """A cable 1% longer than its span, whose links may be slack: a convex problem."""
    rest, start, lengths = hanging(24, 400.0, 404.0)
    result = minimize(
        at_most(25_000, lambda z: 9.81 * z[23:].sum()),
        start,
        constraints=ineq(lambda z: (404 / 24) ** 2 - lengths(z) ** 2),
    )
    expect.solved(result, rest, scale=25.0)


# Rows with no gradient at the solution


def case_equalities_folded_into_one_norm(minimize):
    """With |tip - target| = 0 as its one row, an arm's least bending is found in good time."""
    links = np.array([0.4, 0.3, 0.2])

    def miss(q):
        angles = np.cumsum(q)
        return np.linalg.norm([links @ np.cos(angles) - 0.3, links @ np.sin(angles) - 0.5])

    result = minimize(at_most(5000, lambda q: q @ q), np.full(3, 0.5), constraints=eq(miss))
    expect.near(result, np.array([0.1159, 1.3583, 0.7796]), tol=1e-2)  # IPOPT, given two rows


def case_covariance_with_two_zero_eigenvalues(minimize):
    """The nearest semidefinite matrix is found through `eigvalsh` when two eigenvalues meet."""
    basis = np.linalg.qr(np.random.default_rng(1).normal(size=(4, 4)))[0]
    spectrum, upper = np.array([-0.5, -0.2, 1.0, 2.0]), np.triu_indices(4)
    estimate = (basis * spectrum) @ basis.T

    def matrix(x):
        half = np.zeros((4, 4))
        half[upper] = x
        return half + np.triu(half, 1).T

    result = minimize(
        at_most(3000, lambda x: np.sum((matrix(x) - estimate) ** 2)),
        np.eye(4)[upper],
        constraints=ineq(lambda x: np.linalg.eigvalsh(matrix(x))),
    )
    expect.solved(result, ((basis * np.maximum(spectrum, 0)) @ basis.T)[upper], tol=3e-3)
