"""`result.report()`."""

import pickle
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import HS71, eq, ineq, solve
from scipy.optimize import LinearConstraint


def test_each_line():
    constraints = [
        ineq(lambda x: x[0] - 1, jac=lambda x: np.eye(4)[0], name="floor"),
        LinearConstraint(np.eye(4)[1:3], -9, [-2, 9]),
    ]
    bounds = [(None, None), (None, 7), (3, 3), (4, 5)]
    result = solve(
        lambda x: x @ x / 2, np.zeros(4), jac=np.copy, bounds=bounds, constraints=constraints
    )
    expected = [
        ("x[0]", "inactive", 1, -np.inf, np.inf, np.inf, 0),
        ("x[1]", "inactive", -2, -np.inf, 7, 9, 0),
        ("x[2]", "fixed", 3, 3, 3, 0, 3),
        ("x[3]", "active", 4, 4, 5, 0, 4),
        ("floor", "active", 0, 0, np.inf, 0, 1),
        ("constraint 1[0]", "active", -2, -9, -2, 0, -2),
        ("constraint 1[1]", "inactive", 3, -9, 9, 6, 0),
    ]
    for line, (name, state, *numbers) in zip(result.report(), expected, strict=True):
        assert (line.name, line.state) == (name, state)
        found = line.value, line.lower, line.upper, line.slack, line.multiplier
        assert_allclose(found, numbers, atol=1e-6)


def test_a_small_variable_is_not_at_its_bound():
    result = solve(lambda x: (1e9 * x[0] - 5) ** 2, [2e-9], bounds=[(0, 1e-8)])
    assert str(result.report()).split()[-6:] == ["x[0]", "5e-09", "0", "1e-08", "5e-09", "inactive"]


def test_a_multiplier_is_the_change_in_f():
    result, step = HS71.solve(), 1e-4
    moved = replace(HS71, limits=([25, 40 + step], [np.inf, 40 + step])).solve()
    assert result.report()[-1].multiplier == pytest.approx((moved.fun - result.fun) / step, 1e-3)


def test_after_failures():
    clash = solve(
        np.sum, [0, 0], bounds=[(0, 1)] * 2, constraints=ineq(lambda x: x[0] - 3)
    ).report()
    assert [line.in_conflict for line in clash] == [True, False, True]
    assert clash[-1].state == "violated" and clash[-1].slack == pytest.approx(-2)
    assert "violated, in conflict" in str(clash) and "infeasible" in str(clash)
    assert solve(np.sum, [0], constraints=eq(lambda x: np.nan)).report()[-1].state == "not finite"
    assert HS71.solve(maxiter=0).report()[-1].state == "violated"
    assert [line.state for line in solve(np.sum, [1], bounds=[(1, 1)]).report()] == ["fixed"]


def test_after_pickling_and_in_a_callback():
    seen = []
    result = solve(callback=lambda x, so_far: seen.append(so_far), **HS71.arguments())
    stored = pickle.dumps(result)
    assert b"scipy_glad_polak._" not in stored
    assert str(pickle.loads(stored).report()) == str(result.report())
    assert [line.value for line in seen[0].report()[:4]] == list(seen[0].x)


def test_an_old_result_says_why_it_has_none():
    stored = pickle.loads(
        (Path(__file__).parent.parent / "stored/results_0.2.0.pickle").read_bytes()
    )
    with pytest.raises(ValueError, match="Solve again"):
        stored["dense"].report()


def test_html_escapes_names():
    name = "<b>a & b</b>"
    clash = [ineq(lambda x: x[0] - 1, name=name), ineq(lambda x: -x[0])]
    html = solve(np.sum, [0], {"variable_names": [name]}, constraints=clash).report()._repr_html_()
    page = ElementTree.fromstring(f"<div>{html}</div>")
    assert [cell.text for cell in page.iter("td")].count(name) == 2
    assert name in "".join(page.find("p").itertext()) and not list(page.iter("b"))


def test_a_long_report_leads_with_what_matters():
    lower = np.full(100, -5.0)
    lower[[70, 90]] = 1, 2
    x0, many = np.ones(100), LinearConstraint(np.eye(100), lower)
    report = solve(
        lambda x: x @ x, x0, {"maxiter": 0}, jac=lambda x: 2 * x, constraints=many
    ).report()
    lines = str(report).splitlines()
    assert lines[3].startswith("constraint 0[90]") and lines[3].endswith("violated")
    assert lines[4].startswith("constraint 0[70]") and lines[4].endswith(" active")
    assert lines[-1] == "and 60 more: 60 inactive" and len(lines) < 100 and len(report) == 200
