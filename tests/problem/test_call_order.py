"""Functions are called in SLSQP's order, at finite points inside the bounds, within the limits."""

import zlib
from dataclasses import replace

import numpy as np
import pytest
from problems import HS71, chain_case, convex_case, solve
from scipy.optimize import Bounds, NonlinearConstraint

from scipy_glad_polak import Status, check_derivatives

# How many of (function, first derivative, second derivative) f and the constraint each give.
GIVEN = [(3, 3), (2, 2), (1, 1), (2, 1), (1, 2), (3, 2), (2, 3)]
every_mix = pytest.mark.parametrize("given", GIVEN, ids=lambda given: "f{}-c{}".format(*given))


class Simulation:
    """One model behind every function: f runs it, and the gradient runs its adjoint."""

    def __init__(self, case, given):
        self.case, self.given, self.calls = case, given, 0
        self.run_at = self.adjoint_at = None

    def check(self, x):
        bounds = self.case.bounds or Bounds()
        assert np.isfinite(x).all() and (bounds.lb <= x).all() and (x <= bounds.ub).all()

    def reading(self, function, needs_adjoint=False):
        def read(x, *rest):
            assert np.array_equal(x, self.run_at), "f was last called elsewhere"
            assert not needs_adjoint or np.array_equal(x, self.adjoint_at), "no gradient yet"
            return function(x, *rest)

        return read

    def fun(self, x):
        self.check(x)
        self.run_at, self.adjoint_at, self.calls = x.copy(), None, self.calls + 1
        return self.case.f[0](x)

    def jac(self, x):
        self.adjoint_at = x.copy()
        return self.reading(self.case.f[1])(x)

    def differenced_row(self, x):
        self.check(x)
        return self.case.c[0](x)

    def arguments(self):
        case, (of_f, of_c) = self.case, self.given
        f = {"fun": self.fun, "jac": self.jac, "hess": self.reading(case.f[2])}
        c = [self.reading(case.c[0]), self.reading(case.c[1], of_f > 1), self.reading(case.c[2])]
        if of_c == 1:  # as in SLSQP, a costly f does not pay for the differences of a cheap row
            c[0] = self.differenced_row
        row = NonlinearConstraint(c[0], *case.limits, *c[1:of_c])
        given = dict(list(f.items())[:of_f])
        return given | {"x0": case.x0, "bounds": case.bounds, "constraints": row}

    def solve(self, **options):
        result = solve(options=options, **self.arguments())
        assert np.array_equal(self.run_at, result.x), "the model was not left at the answer"
        assert result.nfev == self.calls <= options.get("maxfev", np.inf)
        assert result.nit <= options.get("maxiter", 3000)
        return result


def with_f(case, value, slope=lambda x: 0.0, **changes):
    """The case with a term added to f."""
    fun, jac, hess = case.f
    return replace(
        case, f=(lambda x: fun(x) + value(x), lambda x: jac(x) + slope(x), hess), **changes
    )


def scatter(x):
    """A number in [0, 1) that is fixed for each x, and unrelated to those of its neighbours."""
    return zlib.crc32(x.tobytes()) / 2**32


ZERO = replace(convex_case(0, from_zero=True), bounds=Bounds(-3, 3))
KINK = convex_case(1)
SADDLE = replace(
    ZERO,
    f=(
        lambda x: x @ (x * [1, 2, 3, -1]),
        lambda x: 2 * x * [1, 2, 3, -1],
        lambda x: np.diag([2.0, 4, 6, -2]),
    ),
    limits=(-np.inf, 100),
)
# Each takes another of the solver's paths, and ends with the status beside it.
PATHS = {
    "plain": (HS71, Status.SUCCESS),
    "fixed variable": (replace(HS71, bounds=Bounds(1, [1, 5, 5, 5])), Status.SUCCESS),
    "units": (ZERO.in_units(np.array([1e-6, 1, 1e5, 1e-3])), Status.SUCCESS),
    "saddle": (SADDLE, Status.SUCCESS),
    "kink": (
        with_f(KINK, lambda x: 9 * abs(x[0] - 0.3), lambda x: [9 * np.sign(x[0] - 0.3), 0, 0, 0]),
        Status.SUCCESS,
    ),
    "noise": (with_f(convex_case(2), lambda x: 1e-7 * scatter(x)), Status.SUCCESS),
    "failing": (
        with_f(convex_case(3), lambda x: np.nan if scatter(x) < 0.05 else 0.0),
        Status.SUCCESS,
    ),
    "singular start": (
        with_f(HS71, lambda x: np.inf if x[0] == x[3] == 1 else 0.0),
        Status.SUCCESS,
    ),
    "restoration": (replace(HS71, limits=([200, 40], [np.inf, 40])), Status.INFEASIBLE),
}


@every_mix
@pytest.mark.parametrize("path", PATHS)
def test_every_path(path, given):
    case, status = PATHS[path]
    assert Simulation(case, given).solve().status is status


@every_mix
@pytest.mark.parametrize(
    "options",
    [
        {"sensitivity": True, "history": True},
        {"hessian": "numdifftools"},
        {"finite_diff_scheme": "3-point"},
    ],
    ids=lambda options: next(iter(options)),
)
def test_every_option(options, given):
    case = convex_case(0)
    result = Simulation(case, given).solve(**options)
    assert result.success and np.allclose(result.x, case.answer, atol=1e-5)


@every_mix
def test_the_papers_variant(given):
    assert Simulation(convex_case(0), given).solve(variant="paper", maxiter=5).nit == 5


@pytest.mark.parametrize("given", [(3, 3), (2, 2), (3, 2), (1, 2)])
def test_sparse_storage(given):
    assert Simulation(chain_case(160), given).solve().success


@pytest.mark.parametrize("part", ["f", "c"])
def test_differences_stand_in_for_a_wrong_derivative_in_order(part):
    price = np.arange(1.0, 5.0)  # f is linear, so it need not be differenced for its own sake
    ball = replace(
        ZERO,
        f=(price.dot, lambda x: price, None),
        c=(lambda x: x @ x, lambda x: 2 * x, None),
        limits=(-np.inf, 1),
    )
    fun, jac, _ = getattr(ball, part)
    result = Simulation(replace(ball, **{part: (fun, lambda x: 2 * jac(x), None)}), (2, 2)).solve()
    assert result.success and "probably wrong" in result.message
    assert np.allclose(result.x, -price / np.linalg.norm(price), atol=1e-6)


@every_mix
def test_check_derivatives(given):
    assert not check_derivatives(**Simulation(HS71, given).arguments())


@pytest.mark.parametrize("given", GIVEN[:3])
@pytest.mark.parametrize("path", PATHS)
def test_a_limit_may_fall_anywhere(path, given):
    case, _ = PATHS[path]
    whole = Simulation(case, given).solve()
    for maxfev in np.unique(np.linspace(1, whole.nfev - 1, 7, dtype=int)).tolist():
        result = Simulation(case, given).solve(maxfev=maxfev, sensitivity=True)
        assert result.status in (Status.EVALUATION_LIMIT, whole.status)
    for maxiter in {0, whole.nit // 2, max(whole.nit - 1, 0)}:
        result = Simulation(case, given).solve(maxiter=maxiter)
        assert result.status in (Status.ITERATION_LIMIT, whole.status)


def hostile(seed):
    """A convex problem whose functions overflow, jump or fail over much of the space."""
    random, case = np.random.default_rng(seed), convex_case(seed)
    normal, level = random.normal(size=4), random.uniform(0, 2)
    bad = random.choice([np.nan, np.inf, -np.inf, 1e300, -1e300, 1e150, 1e3])

    def spoilt(function):
        if random.random() < 0.6:
            return function
        return lambda x, *rest: (
            function(x, *rest) + (bad if abs(normal @ (x - case.x0)) > level else 0.0)
        )

    lower = case.x0 - random.choice([0, 1e-9, 1, np.inf], 4)
    bounds = Bounds(lower, case.x0 + random.choice([1e-9, 1, np.inf], 4))
    return replace(case, f=tuple(map(spoilt, case.f)), c=tuple(map(spoilt, case.c)), bounds=bounds)


@pytest.mark.filterwarnings("ignore:overflow:RuntimeWarning:problems")
@pytest.mark.parametrize("seed", range(40))
def test_hostile_functions_see_only_legal_points_and_every_solve_ends(seed):
    result = Simulation(hostile(seed), GIVEN[seed % 3]).solve(maxiter=60)
    assert result.nfev < 20_000 and np.isfinite(result.x).all()


@pytest.mark.parametrize("seed", [169, 174, 264])
def test_the_papers_variant_ends_where_no_step_helps(seed):
    result = Simulation(hostile(seed), GIVEN[seed % 7]).solve(variant="paper", maxiter=100)
    assert result.status in (Status.STALLED, Status.SUCCESS) and result.nit < 100
