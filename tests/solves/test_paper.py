"""The paper's own claims, on seeded random problems."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import HS71, convex_case, eq, every_mode, solve
from scipy.optimize import Bounds

from scipy_glad_polak import ExactPenalty, Status

seeds = pytest.mark.parametrize("seed", range(8))


def penalty_of(case, mode="hessians", **changes):
    arguments = case.arguments(mode) | changes
    del arguments["x0"]
    return ExactPenalty(**arguments)


def g_and_h(case, x):
    rows = case.c[0](x) - case.limits[1]
    return rows[1:], rows[:1]


@seeds
def test_multipliers_minimise_7_and_value_is_14_as_printed(seed):
    case, c = convex_case(seed), 3.0
    x, penalty = case.x0, penalty_of(case)
    (g, h), jacobian = g_and_h(case, x), case.c[1](x)
    system = np.vstack([jacobian.T, np.diag(np.r_[0, g])])
    y = np.linalg.lstsq(system, np.r_[-case.f[1](x), np.zeros(3)])[0]
    lam, psi = penalty.multipliers(x)
    assert_allclose(np.r_[psi, lam], y, atol=1e-10)
    positive = np.maximum(c * g + lam, 0)
    printed = case.f[0](x) + psi @ h + (positive @ positive - lam @ lam) / (2 * c) + c / 2 * h @ h
    assert penalty.value(x, c) == pytest.approx(printed, rel=1e-12)


@seeds
@every_mode
@pytest.mark.parametrize("bounds", [None, Bounds(-1.0, 2.0)], ids=["free", "bounded"])
def test_gradient_matches_differences_of_the_value(seed, mode, bounds):
    case, c = convex_case(seed), 0.5 * 2.0**seed
    x, exact = case.x0 / 2, penalty_of(case, bounds=bounds)
    differences = [(exact.value(x + e, c) - exact.value(x - e, c)) / 2e-6 for e in 1e-6 * np.eye(4)]
    gradient = penalty_of(case, mode, bounds=bounds).gradient(x, c)
    assert_allclose(gradient, differences, atol=1e-4 * np.abs(differences).max())


@seeds
def test_proposition_1_and_lemma_2_at_a_kuhn_tucker_point(seed):
    case = convex_case(seed)
    penalty = penalty_of(case)
    lam, psi = penalty.multipliers(case.answer)
    assert_allclose(np.r_[psi, lam], case.v, atol=1e-10)
    for c in (0.01, 1, 100):
        assert_allclose(penalty.gradient(case.answer, c), 0, atol=1e-8)
        assert penalty.value(case.answer, c) == pytest.approx(case.f[0](case.answer))


@seeds
def test_lemmas_1_and_2_a_and_h_vanish_only_at_a_kuhn_tucker_point(seed):
    case, c = convex_case(seed), 2.0
    penalty = penalty_of(case)
    for x in (case.answer, case.x0, (case.answer + case.x0) / 2):
        (g, h), (lam, _) = g_and_h(case, x), penalty.multipliers(x)
        gradient = penalty.gradient(x, c)
        squared_residual = c * (penalty.test(x, c) + gradient @ gradient)
        a = np.maximum(g + lam / c, 0) - lam / c
        assert squared_residual == pytest.approx(a @ a + h @ h, abs=1e-9)
        is_complementary = g.max() < 1e-9 and lam.min() > -1e-9 and abs(lam @ g) < 1e-9
        assert (a @ a < 1e-18) == is_complementary == (x is case.answer)


@seeds
def test_t_is_not_positive_for_every_large_enough_c(seed):
    case = convex_case(seed)
    penalty, random = penalty_of(case), np.random.default_rng(seed)
    for radius in (1e-4, 1e-2, 1):
        x = case.answer + radius * random.normal(size=4)
        assert all(penalty.test(x, 2.0**k) <= 0 for k in range(8, 30, 3))


def test_t_is_positive_where_f_is_stationary_but_the_point_is_infeasible():
    # For min -x^2 with x = 0, F = (1 + c / 2) x^2; for min x^2, F = (c / 2 - 1) x^2.
    penalty = ExactPenalty(lambda x: x @ x, constraints=eq(lambda x: x[0]))
    assert penalty.test([1.0], 2.0) == pytest.approx(0.5, abs=1e-6)
    assert penalty.test([1.0], 4.0) == pytest.approx(0.25 - 4, abs=1e-4)


@seeds
@pytest.mark.parametrize("variant", ["default", "paper"])
def test_penalty_stays_bounded_and_convergence_is_quadratic(seed, variant):
    case, errors = convex_case(seed), []
    first = 1
    if variant == "paper":
        # Theorem 1 needs bounded iterates and Assumption 2. Far from the answer, these problems
        # break the assumption, and for a small c their F has no lower bound.
        first, case.x0 = 32, case.answer + 0.1 * (case.x0 - case.answer)
    result = solve(
        options={
            "variant": variant,
            "history": True,
            "tol": 1e-11,
            "initial_constr_penalty": first,
        },
        callback=lambda x: errors.append(abs(x - case.answer).max()),
        **case.arguments(),
    )
    assert result.success
    assert_allclose(result.v[0], case.v, atol=1e-7)
    penalties = result.history["penalty"]
    assert penalties[-1] == penalties[-2] <= 1024
    assert np.all(np.diff(penalties) >= 0)
    assert sum(1e-9 < error < 1e-2 for error in errors) <= 3


def test_paper_variant_only_doubles_the_penalty():
    options = {"variant": "paper", "initial_constr_penalty": 0.003, "history": True}
    result = solve(lambda x: x @ x / 100, [1.0, 3.0], options, constraints=eq(lambda x: x[0] - 2))
    doublings = np.log2(result.history["penalty"] / 0.003)
    assert_allclose(doublings, doublings.round())
    assert result.success and doublings[-1] > 0


@every_mode
def test_paper_variant_with_bounds_and_any_derivatives(mode):
    arguments = HS71.arguments(mode) | {"x0": [1.2, 4.5, 3.9, 1.5]}
    result = solve(options={"variant": "paper"}, **arguments)
    assert result.success
    assert_allclose(result.x, HS71.answer, atol=1e-5)


def test_assumption_2_fails_at_the_start_of_hs71():
    result = HS71.solve(variant="paper")
    assert result.status == Status.DEPENDENT_CONSTRAINTS
    assert "Assumption 2" in result.message
    with pytest.raises(np.linalg.LinAlgError, match="Assumption 2"):
        penalty_of(HS71).value(HS71.x0, 1.0)


def test_exact_penalty_refuses_a_bad_penalty():
    with pytest.raises(ValueError, match="`c`"):
        penalty_of(HS71).value(HS71.answer, 0)
