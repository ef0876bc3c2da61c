"""Messages, warnings and errors use the user's names."""

import numpy as np
import pytest
from problems import eq, ineq, solve
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeWarning

from scipy_glad_polak import check_derivatives

NAMES = {"variable_names": ["width", "height"]}


def named(constraint, name):
    constraint.name = name
    return constraint


def square(x):
    return x @ x


@pytest.mark.parametrize(
    ("name", "said"),
    [
        (None, "entry 1 of constraint 1"),
        ("size", "entry 1 of constraint 'size'"),
        (["gap", "area"], "constraint 'area'"),
        (np.array(["gap", "area"]), "constraint 'area'"),
        (7, "entry 1 of constraint '7'"),
    ],
)
def test_a_conflict(name, said):
    both = named(LinearConstraint([[1, -1], [1, 1]], [-9, 5], np.inf), name)
    constraints = [ineq(lambda x: 1 - x[0], name="narrow"), both]
    result = solve(square, [0, 0], NAMES, constraints=constraints, bounds=[(None, None), (0, 1)])
    assert f"constraint 'narrow', {said} and the bounds of 'height'." in result.message
    assert result.conflicts == [(0, 0), (1, 1), (2, 1)]


def test_a_constraint_of_one_value_has_no_entries():
    assert (
        "satisfies constraint 0."
        in solve(square, [1, 2], constraints=eq(lambda x: x @ x + 1)).message
    )


def test_wrong_counts():
    with pytest.raises(ValueError, match=r"`name` of constraint 0 has length 3.*length 2"):
        solve(square, [1, 1], constraints=ineq(np.copy, name=list("abc")))
    for names in (["a"], "ab", []):
        with pytest.raises(ValueError, match="`variable_names`"):
            solve(square, [1, 1], {"variable_names": names})


def test_errors_and_failures():
    with pytest.raises(ValueError, match="`jac` of constraint 'stress' returned shape"):
        solve(square, [1, 1], constraints=ineq(np.sum, jac=lambda x: np.ones(3), name="stress"))
    with pytest.raises(ValueError, match="Entry 1 of `bounds`, 'height', has"):
        solve(square, [1, 1], NAMES, bounds=[(0, 1), (2, 1)])
    result = solve(square, [1, 1], constraints=ineq(lambda x: np.nan, name="stress"))
    assert "`fun` of constraint 'stress' gave NaN" in result.message


def test_warnings():
    kept = named(NonlinearConstraint(np.copy, 0, 1, keep_feasible=True), ["low", "high"])
    with pytest.warns(OptimizeWarning, match="ignored for constraint 'high', which `x0`"):
        solve(square, [0.5, 2], constraints=kept)
    with pytest.warns(OptimizeWarning, match="flat along 'width' and 'height'"):
        solve(lambda x: square(x.round()), [2.2, 3.2], NAMES)


def test_check_derivatives():
    wrong = NonlinearConstraint(np.square, 0, 1, lambda x: np.diag([2, 3] * x))
    arguments = {"jac": lambda x: 2 * x, "hess": lambda x: np.diag([2, 5]), "options": NAMES}
    report = check_derivatives(square, [1, 2], constraints=named(wrong, ["a", "b"]), **arguments)
    assert str(report).splitlines() == [
        "`hess`, entry [1, 1] (with respect to 'height' and 'height'): 5, expected 2",
        "`jac` of constraint 0, entry [1, 1] ('b' with respect to 'height'): 6, expected 4",
    ]
    (entry,) = check_derivatives(square, [1, 2], constraints=named(wrong, "area"))
    assert str(entry).startswith("`jac` of constraint 'area', entry [1, 1]:")
    assert (entry.constraint, entry.index) == (0, (1, 1))


def test_a_success_explains_a_large_optimality():
    for weight in (1.0, 1e14):
        result = solve(lambda x, w=weight: w * np.cosh(x - 0.3).sum(), [1, 2])
        assert result.success and ("relative" in result.message) == (result.optimality > 1e-5)


def test_the_sensitivity_to_a_fixed_variable_is_explained():
    result = solve(square, [1, 1], {"sensitivity": True}, bounds=[(1, 1), (2, 3)])
    assert "`dx_dlimit` has NaN entries, because the effect of moving a fixed" in result.message
