"""Solves that end badly: with a wrong verdict, as failures at the right point, or far too late."""

import functools

import expect
import numpy as np
import scipy.optimize
from problems import ineq
from scipy.optimize import LinearConstraint

INFEASIBLE, UNBOUNDED = 4, 12


def within(result, calls):
    expect.that(result.nfev <= calls, f"{result.nfev} evaluations, allowed {calls}")


# False successes


def case_maximum_beside_a_kink(minimize):
    """With x[0] ** 2 in place of the kink, the maximum of the cosine is left."""
    result = minimize(
        lambda x: abs(x[0]) + np.cos(x[1]) + 2,
        [1.3, 0],
        jac=lambda x: np.array([np.sign(x[0]), -np.sin(x[1])]),
    )
    expect.that(result.success and result.fun < 1.0001, f"f={result.fun:g}, expected 1")


def case_gradient_that_forgets_a_term_beside_a_kink(minimize):
    """Without the kink, the gradient is blamed."""
    result = minimize(
        lambda x: abs(x[0] - 1) + (x[1] - 2) ** 2 + 1,
        [3.3, 0],
        jac=lambda x: np.array([np.sign(x[0] - 1), 0.0]),
    )
    expect.that(not result.success or result.fun < 1.0001, f"success at f={result.fun:g}, not 1")


def case_quartic_saddle_where_f_is_zero(minimize):
    """With 1 added to f, the saddle is left."""
    result = minimize(lambda x: x[0] ** 6 - x[0] ** 4 + (x[1] - 1) ** 2, [0, 0])
    expect.that(
        not result.success or result.fun < -0.148, f"success at f={result.fun:g}, not -4/27"
    )


def case_limits_that_clash_in_small_units(minimize):
    limits = LinearConstraint([[1], [1]], [2e-8, -np.inf], [np.inf, 1e-8])
    result = minimize(lambda x: (x[0] - 1) ** 2, [1e-8], constraints=limits)
    expect.unsolved(result, "x >= 2e-8 and x <= 1e-8")


# False "unbounded" and "infeasible"


def case_large_product_on_a_simplex(minimize):
    """f falls by 1e40, but the feasible set is compact."""
    budget = LinearConstraint(np.ones(20), ub=2000)
    result = minimize(
        lambda x: -np.prod(x), np.ones(20), bounds=[(0, None)] * 20, constraints=budget
    )
    expect.solved(result, np.full(20, 100.0), scale=100.0)


def case_linear_program_with_a_huge_limit(minimize):
    limit = LinearConstraint([1, 2], ub=1e20)
    result = minimize(lambda x: -x.sum(), [0, 0], bounds=[(0, None)] * 2, constraints=limit)
    expect.that(result.status != UNBOUNDED, "a finite limit was called unbounded")


def case_linear_system_with_a_negligible_coefficient(minimize):
    """HiGHS refuses the scaled model, and SciPy gives that the status of an infeasible one."""
    matrix, right = [[1, 1e-10, 1e-80], [1, 0, 0], [0, 1, 1]], [1, 0, 0]
    result = minimize(
        lambda x: 1e-20 * x @ x, np.zeros(3), constraints=LinearConstraint(matrix, right, right)
    )
    expect.that(result.status != INFEASIBLE, "a regular system was called infeasible")


# The right point or the right conflict, but no verdict


def case_vessel_too_heavy_for_its_crane_in_pascals(minimize):
    """The lightest vessel weighs 5,110 kg. With the stress in MPa, each conflict is named."""

    def mass(x):
        radius, length, wall = x
        return 7850 * wall * 2 * np.pi * radius * (length + 2 * radius)

    for crane in (4800, 4000, 3000, 1000):
        constraints = [
            ineq(lambda x: 140e6 - 2e6 * x[0] / x[2]),
            ineq(lambda x: np.pi * x[0] ** 2 * (x[1] + 4 / 3 * x[0]) - 20),
            ineq(lambda x: 6 - x[1] - 2 * x[0]),
            ineq(lambda x, crane=crane: crane - mass(x)),
        ]
        result = minimize(
            mass, [1, 3, 0.02], bounds=[(0.3, 2), (0.5, 10), (0.003, 0.05)], constraints=constraints
        )
        expect.that(
            result.status == INFEASIBLE and (3, 0) in result.conflicts,
            f"{crane} kg: {result.message}",
        )


def case_slsqps_step_on_printed_output(minimize):
    """A welded beam, printed to six digits. SLSQP needs this `eps`, and then takes some 50 runs."""

    @functools.cache
    def simulate(weld, seam, depth, width):
        load, span, young, shear = 26689, 0.3556, 2.0684e11, 8.274e10
        arm = np.hypot(seam, weld + depth) / 2
        polar = 2**1.5 * weld * seam * (seam**2 / 12 + (weld + depth) ** 2 / 4)
        direct, turning = load / (2**0.5 * weld * seam), load * (span + seam / 2) * arm / polar
        buckling = 4.013 * young * depth * width**3 / (6 * span**2)
        outputs = (
            (1.10471 * weld**2 * seam + 0.04811 * depth * width * (span + seam)) / 0.0254**3,
            9.377e7 - np.sqrt(direct**2 + direct * turning * seam / arm + turning**2),
            2.0684e8 - 6 * load * span / (width * depth**2),
            0.00635 - 4 * load * span**3 / (young * depth**3 * width),
            buckling * (1 - depth / (2 * span) * np.sqrt(young / (4 * shear))) - load,
        )
        limits = np.array([0, 9.377e7, 2.0684e8, 0.00635, -load])
        return limits - [float(f"{value:.6g}") for value in limits - outputs]

    for x0 in (
        [0.01, 0.1, 0.2, 0.01],
        [0.02, 0.15, 0.15, 0.02],
        [0.008, 0.12, 0.22, 0.012],
        [0.015, 0.05, 0.2, 0.03],
    ):
        result = minimize(
            lambda x: simulate(*x)[0],
            x0,
            bounds=[(0.003, 0.05), (0.003, 0.25), (0.003, 0.25), (0.003, 0.05)],
            constraints=[ineq(lambda x: simulate(*x)[1:]), ineq(lambda x: x[3] - x[0])],
            options={"eps": 1e-5},
        )
        expect.that(
            result.success and abs(result.fun - 1.72485) < 2e-4,
            f"f={result.fun:g}: {result.message}",
        )
        within(result, 500)


def case_slopes_that_wobble_at_every_scale(minimize):
    """Each variable is warped by 8%, however close it comes to the vertex."""

    def warped(x):
        return (x - 0.3) * (1 + 0.08 * np.sin(9 * np.log(abs(x - 0.3) + 1e-300)))

    for n in (2, 3, 5):
        for seed in range(3):
            rng, weights = np.random.default_rng(seed), np.geomspace(1, 1e3, n)
            rows = rng.normal(size=(n, n)) * weights**0.5
            pull = rng.uniform(1, 3, n) @ rows / weights
            result = minimize(
                lambda x, weights=weights, pull=pull: weights @ (warped(x) + pull) ** 2,
                np.full(n, 2.0),
                constraints=ineq(lambda x, rows=rows: rows @ warped(x)),
            )
            expect.solved(result, np.full(n, 0.3))


def case_far_plane_by_the_papers_method(minimize):
    """Each step is cut by the box, and each lowers F."""
    result = minimize(
        lambda x: x @ x,
        [0, 0],
        jac=lambda x: 2 * x,
        hess=lambda x: 2 * np.eye(2),
        constraints=LinearConstraint([1, 1], 1000, 1000),
        options={"variant": "paper"},
    )
    expect.solved(result, [500, 500])


# Far too late


def case_turnover_limit(minimize):
    """Convex, with a kink in each weight. A failure will do, if it comes soon and has this f."""
    for seed in range(3):
        rebalance(minimize, 25, np.random.default_rng(seed))


def rebalance(minimize, n, rng):
    returns = rng.normal(0, 0.008, (252, 3)) @ rng.normal(0.5, 0.4, (3, n))
    returns += rng.normal(0, 1, (252, n)) * rng.uniform(0.005, 0.02, n) + 4e-4
    risk, gain, held = 252 * np.cov(returns.T), 252 * returns.mean(0), np.full(n, 1 / n)

    def loss(w):
        return 5 * w @ risk @ w - 0.2 * gain @ w

    split = np.c_[np.eye(n), -np.eye(n)]  # purchases and sales make it smooth
    best = scipy.optimize.minimize(
        lambda z: loss(held + split @ z),
        np.zeros(2 * n),
        bounds=[(0, 0.15 - 1 / n)] * n + [(0, 1 / n)] * n,
        constraints=LinearConstraint([split.sum(0), np.ones(2 * n)], 0, [0, 0.2]),
        tol=1e-14,
    ).fun
    constraints = [
        {"type": "eq", "fun": lambda w: w.sum() - 1},
        ineq(lambda w: 0.2 - abs(w - held).sum()),
    ]
    result = minimize(loss, held, bounds=[(0, 0.15)] * n, constraints=constraints)
    expect.that(abs(result.fun - best) <= 1e-4 * abs(best), f"f={result.fun:g}, expected {best:g}")
    within(result, 15_000)


def case_greatest_of_two_stresses(minimize):
    """With both stresses as a vector it takes 75 evaluations."""

    def stresses(x):
        return np.array([20e3, 80e3]) * np.hypot([4, 1], x[2]) / (x[2] * x[:2])

    for limit in (1e8, 5e7, 2e7, 1e7):
        result = minimize(
            lambda x: x[:2] @ np.hypot([4, 1], x[2]),
            [0.005, 0.005, 1.5],
            bounds=[(1e-6, 0.01)] * 2 + [(1, 3)],
            constraints=ineq(lambda x, limit=limit: limit - stresses(x).max()),
        )
        expect.that(result.success and abs(result.fun * limit / 4e5 - 1) < 1e-4, result.message)
        within(result, 1500)
