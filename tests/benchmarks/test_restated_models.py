"""Generated models with known optima, on which a wrong measurement invites a false success."""

import signal

import pytest

from benchmarks.generated import models, restated

pytestmark = pytest.mark.skipif(
    not hasattr(signal, "setitimer"), reason="the benchmarks' time limit needs it"
)


@pytest.mark.parametrize(
    ("way", "family", "seed", "given"),
    [
        pytest.param("digits", "congested_transport", 7006, "values", id="f looks constant at x0"),
        pytest.param("rotated", "mixture_weights", 8001, "values", id="curvature beside a pole"),
        pytest.param("float32", "rising_curve", 7009, "gradients", id="curvature of rounding"),
        pytest.param("noisy", "minimax_fit", 8018, "gradients", id="lengths far too long"),
        pytest.param("shifted", "economic_dispatch", 12001, "values", id="a push within its error"),
        pytest.param("noisy", "cart_control", 12011, "values", id="a value that is low by chance"),
    ],
)
def test_it_is_solved(way, family, seed, given):
    row = restated.run("glad_polak", way, family, seed, models.FAMILIES, given)
    assert row["solved"] and not row["false"]


@pytest.mark.parametrize(
    ("way", "family", "seed"),
    [
        pytest.param("digits", "rising_curve", 9011, id="slopes that rounding hides"),
        pytest.param("float32", "rising_curve", 9011, id="a gain that their errors hide"),
        pytest.param("noisy", "chemical_equilibrium", 9007, id="a violation that buys much"),
        pytest.param("noisy", "chemical_equilibrium", 8012, id="long steps beside a log's bound"),
        pytest.param("noisy", "rising_curve", 1018, id="a valley that differences miss"),
    ],
)
def test_spoiled_values_give_no_false_success(way, family, seed):
    row = restated.run("glad_polak", way, family, seed, models.FAMILIES, "values")
    assert not row["false"] and not row["crashed"]


@pytest.mark.parametrize(
    ("family", "seed", "given"),
    [
        pytest.param("mixture_weights", 12007, "gradients", id="at the start"),
        pytest.param("chemical_equilibrium", 12011, "values", id="on the way"),
    ],
)
def test_a_pole_is_no_minimum(family, seed, given):
    row = restated.run("glad_polak", "rotated", family, seed, models.FAMILIES, given)
    assert not row["false"] and not row["crashed"]
