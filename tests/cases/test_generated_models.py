"""Generated models in raw units: success is true, and owes nothing to the path that led there."""

from dataclasses import replace

import pytest

from benchmarks.common.judge import SOLVED
from benchmarks.generated import models, restated
from scipy_glad_polak import glad_polak

MOST_VARIABLES = 40  # the larger draws are left to the benchmark


def small_model(family, first_seed):
    drawn = (
        models.instance(models.FAMILIES, family, seed)
        for seed in range(first_seed, first_seed + 100)
    )
    return next(model for model in drawn if len(model.x0) <= MOST_VARIABLES)


@pytest.mark.filterwarnings("ignore::RuntimeWarning:<run_path>")
@pytest.mark.parametrize("gradients", [True, False], ids=["gradients", "values"])
@pytest.mark.parametrize("first_seed", [5000, 5100, 5200])
@pytest.mark.parametrize("family", models.families(models.FAMILIES))
def test_solving_again_from_a_success_gains_nothing(family, first_seed, gradients):
    model, seen = small_model(family, first_seed), {"fun_calls": 0, "outside": False}
    first = models.as_posed(model, glad_polak, gradients, seen)
    assert first.success and SOLVED.is_met_by(models.measure(model, first.x))
    again = models.as_posed(replace(model, x0=first.x), glad_polak, gradients, seen)
    assert again.success and first.fun - again.fun <= 1e-6 * model.f_size
    assert not seen["outside"]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("way", "family", "seed", "given"),
    [
        pytest.param("repeated", "signed_regression", 702, "values", id="a length far too short"),
        pytest.param(
            "noisy", "rising_curve", 718, "gradients", id="a variable that f hardly feels"
        ),
        pytest.param("shifted", "economic_dispatch", 718, "values", id="a lower point far behind"),
        pytest.param("digits", "minimax_fit", 711, "values", id="a jump that is not noise"),
        pytest.param("repeated", "minimax_fit", 711, "gradients", id="a column that HiGHS drops"),
    ],
)
def test_restated_models_are_solved_despite(way, family, seed, given):
    assert restated.run("glad_polak", way, family, seed, models.FAMILIES, given)["solved"]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("way", "family", "seed", "given"),
    [
        pytest.param("rotated", "chemical_equilibrium", 716, "values", id="an oblique pole"),
        pytest.param("monotone", "minimax_fit", 700, "gradients", id="lengths far too long"),
    ],
)
def test_no_verdict_is_false_despite(way, family, seed, given):
    row = restated.run("glad_polak", way, family, seed, models.FAMILIES, given)
    assert not row["false"] and not row["infeasible"]
