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
    ],
)
def test_spoiled_values_give_no_false_success(way, family, seed):
    row = restated.run("glad_polak", way, family, seed, models.FAMILIES, "values")
    assert not row["false"] and not row["crashed"]
