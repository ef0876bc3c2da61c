"""`glad_polak`, SLSQP and trust-constr on the same problems: points, values and multipliers."""

import warnings
from functools import cache
from importlib.util import find_spec

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.common.judge import judge_against
from benchmarks.common.solvers import Meter, prepare
from benchmarks.small.cutest import Problem
from benchmarks.small.referee import best_values, residuals

pytestmark = pytest.mark.skipif(not find_spec("optiprofiler"), reason="it holds the problems")
BEST = best_values()
COSTLY = {f"HS{number}" for number in range(88, 93)}  # to evaluate; left to the referee
HOCK_SCHITTKOWSKI = [name for name in BEST if name.startswith("HS") and name not in COSTLY]
# Each has one nearby solution, with unique multipliers, which all three solvers reach.
REGULAR = [
    f"HS{number}"
    for number in (6, 7, 10, 11, 12, 14, 21, 22, 28, 35, 39, 42, 43, 48, 52, 65, 71, 76, 100, 113)
]


@cache
def solved_by(solver, name, given):
    meter = Meter(Problem(name))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return meter, prepare(solver)(meter, given)


def verdict(solver, name, given):
    meter, result = solved_by(solver, name, given)
    violation, kkt = residuals(meter.problem, result.x)
    row = {"f": meter.problem.f(result.x), "violation": violation, "kkt": kkt}
    return judge_against(row | {"success": result.success, "outside": meter.outside}, BEST[name])


@pytest.mark.parametrize(
    ("given", "least"), [("hessians", 100), ("gradients", 100), ("values", 100)]
)
def test_hock_schittkowski(given, least):
    rows = {name: verdict("glad_polak", name, given) for name in HOCK_SCHITTKOWSKI}
    assert [name for name, row in rows.items() if row["false"] or row["outside"]] == []
    assert sum(row["solved"] for row in rows.values()) >= least


def test_solves_as_many_as_slsqp():
    ours, theirs = (
        sum(verdict(solver, name, "gradients")["best"] for name in HOCK_SCHITTKOWSKI)
        for solver in ("glad_polak", "SLSQP")
    )
    assert ours >= theirs


@pytest.mark.parametrize("name", REGULAR)
def test_agrees_with_slsqp(name):
    ours, theirs = (solved_by(solver, name, "gradients")[1] for solver in ("glad_polak", "SLSQP"))
    assert_allclose(ours.x, theirs.x, atol=1e-3)
    assert ours.fun == pytest.approx(theirs.fun, rel=1e-6, abs=1e-6)
    if "multipliers" in theirs:  # from SciPy 1.16
        assert_allclose(ours.multipliers, theirs.multipliers, atol=1e-3)


@pytest.mark.parametrize("name", REGULAR)
def test_agrees_with_trust_constr(name):
    ours, theirs = (solved_by(s, name, "hessians")[1] for s in ("glad_polak", "trust-constr"))
    # trust-constr stops with its barrier still felt, a little inside each active limit.
    assert_allclose(ours.x, theirs.x, atol=1e-2)
    assert ours.fun == pytest.approx(theirs.fun, rel=5e-3, abs=5e-3)
    assert_allclose(np.concatenate(ours.v), np.concatenate(theirs.v), atol=1e-2)
