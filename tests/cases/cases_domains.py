"""Bounds, and functions that are singular or undefined beyond them."""

import expect
import numpy as np
from problems import eq, ineq
from scipy.optimize import Bounds, LinearConstraint


def case_entropy_never_leaves_bounds(minimize):
    """Probabilities passed to a logarithm stay within their bounds, differencing included."""
    level = np.arange(6.0)
    gibbs = np.exp(-2.0 * level) / np.exp(-2.0 * level).sum()
    with expect.Domain(lambda p: np.all((p >= 1e-12) & (p <= 1.0)), "within the bounds") as box:
        result = minimize(
            box.guard(lambda p: p @ np.log(p)),
            np.full(6, 1 / 6),
            bounds=[(1e-12, 1.0)] * 6,
            constraints=[eq(lambda p: p.sum() - 1.0), eq(lambda p: level @ (p - gibbs))],
        )
    expect.solved(result, gibbs)


def case_nan_outside_undeclared_domain(minimize):
    """A trial step that returns NaN is shortened rather than ending the run."""
    best = np.array([0.66, 0.66, -0.33])
    pull = 2.0 * best / (1.0 - best @ best)  # cancels the gradient of the logarithm at `best`

    def cost(x):
        room = 1.0 - x @ x
        return -np.log(room) - pull @ x if room > 0.0 else np.nan

    result = minimize(cost, [-0.3, 0.2, 0.5], constraints=eq(lambda x: x[0] - x[1]))
    expect.solved(result, best)


def case_fixed_variable(minimize):
    """A variable with equal bounds keeps exactly that value while the others are optimised."""
    with expect.Domain(lambda x: x[1] == 0.5, "at the fixed value") as fixed:
        result = minimize(
            fixed.guard(lambda x: (x[0] - 4.0 * x[1]) ** 2 + (x[2] - 3.0) ** 2 + x[1] ** 3),
            [0.0, 0.5, 0.0],
            bounds=[(-5.0, 5.0), (0.5, 0.5), (None, None)],
            constraints=ineq(fixed.guard(lambda x: 3.5 - x.sum())),
        )
    expect.solved(result, [1.0, 0.5, 2.0])
    expect.that(result.x[1] == 0.5, f"the fixed variable came back as {result.x[1]!r}")


def case_keep_feasible_linear(minimize):
    """Knots declared to stay ordered are never passed to the model out of order."""
    differences = np.diff(np.eye(4), axis=0)
    best = np.array([0.0, 1.0, 1.0, 5.0])

    def spacing_gradient(x):
        return differences.T @ (2.5 * np.maximum(np.diff(x), 0.0) ** 1.5)

    # Stationary at `best` with multiplier 30 on the middle gap; strictly convex.
    target = best + spacing_gradient(best) - 30.0 * differences[1]

    def cost(x):
        return 0.5 * np.sum((x - target) ** 2) + np.sum(np.maximum(np.diff(x), 0.0) ** 2.5)

    with expect.Domain(lambda x: np.all(np.diff(x) >= -1e-10), "in increasing order") as ordered:
        result = minimize(
            ordered.guard(cost),
            [-3.0, -1.0, 2.0, 2.5],
            jac=ordered.guard(lambda x: x - target + spacing_gradient(x)),
            constraints=LinearConstraint(differences, 0.0, np.inf, keep_feasible=True),
        )
    expect.solved(result, best)


def case_keep_feasible_start_on_boundary(minimize):
    """A start exactly on a bound that must be kept does not freeze the solver."""
    target = np.array([0.7, 1.4, 0.2])
    with expect.Domain(lambda x: np.all((x >= 0.0) & (x <= 1.0)), "within the bounds") as box:
        result = minimize(
            box.guard(lambda x: np.sum(np.cosh(2.0 * (x - target)))),
            [0.0, 0.5, 1.0],
            bounds=Bounds(np.zeros(3), np.ones(3), keep_feasible=True),
        )
    expect.solved(result, [0.7, 1.0, 0.2])


def case_production_from_nothing(minimize):
    """Buying no inputs is not called optimal when any small purchase of both makes a profit."""
    price, share = np.array([1.0, 2.0]), np.array([0.3, 0.4])
    result = minimize(
        lambda x: price @ x - 10.0 * np.prod(x**share), [0.0, 0.0], bounds=[(0, None)] * 2
    )
    # Convex. Each input costs its share of the revenue.
    revenue = (10.0 * np.prod((share / price) ** share)) ** (1 / (1 - share.sum()))
    expect.solved(result, revenue * share / price, scale=10.0)


def case_given_gradient_infinite_on_starting_bound(minimize):
    """Square-root returns are maximised from zero spending, as IPOPT does by starting inside."""
    gain = np.array([1.0, 2.0, 3.0])
    result = minimize(
        lambda x: -gain @ np.sqrt(x),
        np.zeros(3),
        jac=lambda x: -0.5 * gain / np.sqrt(x),
        bounds=[(0, None)] * 3,
        constraints=ineq(lambda x: 1.0 - x.sum()),
    )
    expect.solved(result, gain**2 / 14.0)


def case_poisson_mixture_from_a_vertex(minimize):
    """Success is not claimed while a weight that has shrunk to 1e-14 would still pay to raise."""
    counts, rates = np.arange(41), np.array([1.0, 3.0, 6.0, 10.0, 15.0, 22.0])
    mass = np.exp(counts[:, None] * np.log(rates) - rates)
    mass /= np.cumprod(np.maximum(counts, 1.0))[:, None]
    mass /= mass.sum(axis=0)
    truth = np.arange(6.0, 0.0, -1.0) / 21.0
    seen = 1000.0 * mass @ truth
    result = minimize(
        lambda w: -seen @ np.log(mass @ w),
        np.eye(6)[0],
        jac=lambda w: -(seen / (mass @ w)) @ mass,
        bounds=[(0, 1)] * 6,
        constraints=eq(lambda w: w.sum() - 1.0),
    )
    expect.solved(result, truth)


def case_mixture_weights_from_a_vertex(minimize):
    """A concave likelihood on the simplex is maximised from all the weight on one component."""
    random = np.random.default_rng(0)
    sample = random.normal(size=500) * random.choice([1, 2, 5], 500)
    widths = np.geomspace(1.0, 12.0, 60)
    density = np.exp(-0.5 * (sample[:, None] / widths) ** 2) / widths
    result = minimize(
        expect.at_most(20_000, lambda w: -np.log(density @ w).sum()),
        np.eye(60)[0],
        bounds=[(0, 1)] * 60,
        constraints=eq(lambda w: w.sum() - 1.0),
    )
    # By concavity, this is at least the distance of the likelihood from its maximum.
    gap = np.max((1 / (density @ result.x)) @ density) - 500
    expect.feasible(abs(result.x.sum() - 1.0))
    expect.that(gap < 0.1, f"the duality gap is {gap:.2g} ({result.message})")
    expect.that(result.success, f"right point, but reported as a failure ({result.message})")


def gibbs_energy(amounts):
    """Return the energy and the atom balances of a mixture with this equilibrium."""
    atoms = np.array([[1, 0, 1, 1, 0, 0, 2, 2], [4, 2, 0, 0, 2, 0, 4, 2], [0, 1, 1, 2, 0, 2, 0, 0]])
    standard = atoms.T @ [-2.0, -6.0, -20.0] - np.log(amounts / amounts.sum())
    return (
        lambda n: n @ (standard + np.log(n / n.sum())),
        eq(lambda n: atoms @ n - atoms @ amounts),
    )


def case_trace_species_ends(minimize):
    """With n >= 0 as a constraint, the solve ends and never passes NaN to the model."""
    amounts = np.array([0.2, 1.5, 0.5, 0.3, 2.5, 1e-9, 1e-6, 1e-8])
    energy, balances = gibbs_energy(amounts)
    with expect.Domain(lambda n: np.isfinite(n).all(), "at a finite point") as domain:
        result = minimize(
            expect.at_most(10_000, domain.guard(energy)),
            np.ones(8),
            constraints=[balances, ineq(lambda n: n)],
        )
    expect.near(result, amounts, tol=1e-2)


def case_minor_species_kept_positive_by_constraint(minimize):
    """Equilibrium is found from each plain start when n >= 0 is a constraint, not a bound."""
    amounts = np.array([0.2, 1.5, 0.5, 0.3, 2.5, 1e-5, 1e-3, 1e-4])
    energy, balances = gibbs_energy(amounts)
    for start in (0.5, 0.1, 1.0):
        result = minimize(energy, np.full(8, start), constraints=[balances, ineq(lambda n: n)])
        expect.solved(result, amounts, tol=3e-3)


def case_model_undefined_beyond_its_constraint(minimize):
    """A model that gives NaN outside the feasible disc is led along the rim without crawling."""
    target = np.array([3.0, 4.0])
    result = minimize(
        expect.at_most(2000, lambda x: (x - target) @ (x - target) if x @ x <= 1 else np.nan),
        [-0.5, 0.6],
        constraints=ineq(lambda x: 1.0 - x @ x),
    )
    expect.near(result, target / 5.0)
