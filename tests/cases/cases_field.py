"""Models from several fields: far origins, codes for failure, narrow domains and norms."""

import expect
import numpy as np
from problems import ineq
from scipy.optimize import LinearConstraint
from scipy.stats import genextreme


def succeeded(result):
    """The solver reports success at a point that the case has already accepted."""
    expect.that(result.success, f"right point, but reported as a failure ({result.message})")


# Variables that move very little beside their size. With the origin moved, each is solved.


def case_timetable_in_unix_time(minimize):
    """Four departures are kept a minute apart, a convex QP with an exact gradient."""
    now = 1.7e9
    wanted = now + np.array([0.0, 20.0, 30.0, 200.0])
    result = minimize(
        lambda t: np.sum((t - wanted) ** 2),
        now + np.array([0.0, 100.0, 200.0, 300.0]),
        jac=lambda t: 2 * (t - wanted),
        constraints=LinearConstraint(np.diff(np.eye(4), axis=0), 60.0),
    )
    expect.solved(result, now + np.array([-130.0, 50.0, 230.0, 600.0]) / 3, scale=60.0)


def case_flare_at_a_julian_date(minimize):
    """A peak is fitted from a close guess, and success is not claimed far above the start's f."""
    date, width = 2.46e6, 0.05
    days = date + width * np.linspace(-5.0, 5.0, 60)
    truth = np.array([3.0, date + 0.4 * width, width])

    def flux(p):
        return p[0] * np.exp(-0.5 * ((days - p[1]) / p[2]) ** 2)

    seen = flux(truth)
    result = minimize(
        lambda p: np.sum((flux(p) - seen) ** 2),
        [2.0, date, 1.5 * width],
        bounds=[(0, None), (None, None), (width / 10, None)],
    )
    expect.solved(result, truth, scale=np.array([3.0, width, width]), tol=1e-2)


def case_ranges_in_map_coordinates(minimize):
    """A tag is located among beacons 5 m apart from eastings and northings, without gradients."""
    corner = np.array([512_000.0, 5_403_000.0])
    beacons = corner + 5.0 * np.array([[0.0, 0.0], [1.0, 0.0], [0.2, 1.0], [1.0, 0.9]])
    truth = corner + np.array([1.5, 3.0])
    ranges = np.linalg.norm(beacons - truth, axis=1)
    result = minimize(
        lambda p: np.sum((np.linalg.norm(beacons - p, axis=1) - ranges) ** 2),
        beacons.mean(axis=0),
        constraints=ineq(lambda p: 10.0 - np.linalg.norm(p - corner)),
    )
    expect.solved(result, truth, tol=1e-2)


# Large numbers that stand for something else


def case_1e20_for_no_limit(minimize):
    """An upper limit of 1e20 on a row, as IPOPT's users write "none", does not change a QP."""
    cost = np.array([2.0, 3.0, 5.0])
    result = minimize(
        lambda x: cost @ x**2, np.zeros(3), constraints=LinearConstraint(np.ones(3), 100.0, 1e20)
    )
    expect.solved(result, 100.0 / cost / np.sum(1 / cost), scale=50.0)


def case_1e10_beyond_an_active_row(minimize):
    """A model that returns 1e10 where its constraint fails is solved on that constraint."""
    wanted, weight = np.array([1.0, 2.0, 0.5]), np.array([1.0, 1.0, 5.0])
    result = minimize(
        lambda x: 1e10 if x.sum() > 1 else weight @ (x - wanted) ** 2,
        np.full(3, 0.1),
        constraints=ineq(lambda x: 1.0 - x.sum()),
    )
    expect.solved(result, wanted - 2.5 / weight / np.sum(1 / weight), tol=5e-3)


def case_1e10_at_the_start_is_not_noise(minimize):
    """A likelihood that starts at its failure value is either maximised or reported unsolved."""
    floods = genextreme.rvs(0.2, 300.0, 4.0, size=80, random_state=0)

    def misfit(p):
        shape, place, spread = p
        z = 1 - shape * (floods - place) / spread
        if z.min() <= 0:
            return 1e10
        return 80 * np.log(spread) - (1 / shape - 1) * np.log(z).sum() + np.sum(z ** (1 / shape))

    result = minimize(
        misfit,
        [0.5, floods.mean(), floods.std() / 2],
        bounds=[(-0.9, 0.9), (None, None), (1e-6, None)],
        constraints=ineq(lambda p: p[2] - p[0] * (floods - p[1]) - 1e-6),
    )
    planted = misfit([0.2, 300.0, 4.0])
    if result.fun > planted:
        expect.unsolved(result, f"f is {result.fun:.3g} there and {planted:.3g} at the truth")


# Models that raise far from the start and from the answer


def case_water_properties_in_kelvin(minimize):
    """Going from 350 K and 400 K to about 310 K never asks for liquid water below freezing."""
    with expect.Domain(lambda t: t.min() >= 273.16 and t.max() <= 647, "for a liquid") as domain:
        result = minimize(
            domain.guard(lambda t: np.sum((t - [310.0, 315.0]) ** 2) / 100),
            [350.0, 400.0],
            constraints=ineq(lambda t: t[1] - t[0] - 20.0),
        )
    expect.solved(result, np.array([302.5, 322.5]), scale=10.0)


# Norms and eigenvalues


def case_smile_fitted_by_the_norm_of_its_errors(minimize):
    """An exact fit is called a success when f is the norm of the errors, not its square."""
    strikes = np.linspace(-0.3, 0.3, 15)

    def variance(p):
        return p[0] + p[1] * (p[2] * (strikes - p[3]) + np.sqrt((strikes - p[3]) ** 2 + p[4] ** 2))

    quotes = variance([0.02, 0.15, -0.4, 0.03, 0.12])
    result = minimize(
        lambda p: np.linalg.norm(variance(p) - quotes),
        [0.0, 0.5, 0.0, 0.0, 0.5],
        bounds=[(-1, 1), (1e-4, 1), (-0.999, 0.999), (-1, 1), (1e-3, 2)],
        constraints=[
            ineq(lambda p: p[0] + p[1] * p[4] * np.sqrt(1 - p[2] ** 2)),
            ineq(lambda p: 2 - p[1] * (1 + abs(p[2]))),
        ],
    )
    error = np.max(abs(variance(result.x) / quotes - 1))
    expect.that(error < 1e-3, f"the fit is off by {error:.1e} ({result.message})")
    succeeded(result)


# Objectives that cannot be settled to eight digits


def case_simulation_with_fresh_noise(minimize):
    """A bowl of depth 38 with random noise of 0.01 ends in success, as it does with COBYQA."""
    centre = np.array([1.0, -1.0, 2.0])
    for seed in range(3):
        random = np.random.default_rng(seed)
        result = minimize(
            lambda x, random=random: np.sum((x - centre) ** 2) + 0.01 * random.normal(),
            np.full(3, 4.0),
            bounds=[(-5, 5)] * 3,
        )
        expect.solved(result, centre, tol=0.3)
