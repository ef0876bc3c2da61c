"""Conflicts, redundancy, sensitivities, warm starts and progress reports."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import HS71, chain_case, convex_case, eq, every_mode, ineq, simplex, solve
from scipy.optimize import Bounds, LinearConstraint

from scipy_glad_polak import plot_history


def square(x):
    return x @ x


def test_conflicts_leave_out_the_constraints_that_play_no_part():
    constraints = [
        eq(lambda x: x[2] - 1),
        ineq(lambda x: [9 - x[0], 1 - x[:2] @ x[:2]]),
        LinearConstraint([[0, 0, 1], [1, 1, 0]], [-5, 3], np.inf),
    ]
    result = solve(square, [0, 0, 0], constraints=constraints, bounds=Bounds(-7, 7))
    assert result.conflicts == [(1, 1), (2, 1)]
    assert "entry 1 of constraint 1 and entry 1 of constraint 2" in result.message


def test_conflicts_name_the_bounds_last():
    row = LinearConstraint([[1, 0, 1]], 5, np.inf)
    result = solve(square, [0, 0, 0], constraints=[ineq(lambda x: x[1]), row], bounds=[(0, 1)])
    assert result.conflicts == [(1, 0), (2, 0), (2, 2)]
    assert "bounds of x[2]" in result.message


def test_conflicts_name_a_fixed_variable():
    row = LinearConstraint([[1, 1, 0]], 5, np.inf)
    result = solve(square, [0, 0, 0], constraints=row, bounds=[(1, 1), (0, 1), (2, 2)])
    assert result.conflicts == [(0, 0), (1, 0), (1, 1)]


@pytest.mark.parametrize("seed", range(10))
def test_no_row_can_be_dropped_from_linear_conflicts(seed):
    random = np.random.default_rng(seed)
    matrix, lower = random.normal(size=(14, 3)), random.uniform(0.1, 1, 14)

    matrix[-1] = -matrix[:-1].sum(axis=0)  # so the rows cannot all be positive

    def with_rows(rows):
        return solve(square, np.zeros(3), constraints=LinearConstraint(matrix[rows], lower[rows]))

    rows = [row for _, row in with_rows(slice(None)).conflicts]
    assert 2 <= len(rows) <= 4 and with_rows(rows).status == 4
    assert all(with_rows([row for row in rows if row != left_out]).success for left_out in rows)


@every_mode
def test_redundant_rows(mode):
    arguments = HS71.arguments(mode)
    arguments["constraints"] += [ineq(lambda x: 9 - x[1]), eq(lambda x: 2 * (x @ x) - 80)]
    assert solve(**arguments).redundant == [(0, 1), (2, 0)]


def test_a_row_that_repeats_a_bound_is_redundant():
    result = solve(square, [3, 3], bounds=[(1, 5)], constraints=ineq(lambda x: x[1] - 1))
    assert result.redundant == [(0, 0), (1, 1)]


@every_mode
def test_sensitivities_match_solving_again(mode):
    result, step = HS71.solve(mode, sensitivity=True), 1e-4
    moved = [
        replace(HS71, limits=([25 + step, 40], [np.inf, 40])),
        replace(HS71, limits=([25, 40 + step], [np.inf, 40 + step])),
        replace(HS71, bounds=Bounds([1 + step, 1, 1, 1], 5)),
    ]
    again = [(case.solve(tol=1e-12).x - HS71.solve(tol=1e-12).x) / step for case in moved]
    assert [item.shape for item in result.dx_dlimit] == [(2, 4), (4, 4)]
    assert_allclose(np.vstack(result.dx_dlimit), np.vstack([*again, np.zeros((3, 4))]), atol=1e-3)


def test_sensitivity_to_an_upper_limit_in_a_large_problem():
    case, step = chain_case(300), 1e-5
    result = case.solve(sensitivity=True)
    row = result.v[0].argmax()
    moved = replace(case, limits=(-np.inf, case.limits[1] + step * (np.arange(299) == row)))
    assert_allclose(result.dx_dlimit[0][row], (moved.solve().x - result.x) / step, atol=1e-3)


@pytest.mark.parametrize(
    ("fun", "constraints", "reason"),
    [
        (square, [simplex(2), simplex(2)], "depend on each other"),
        (square, ineq(lambda x: x[0]), "no multiplier"),
        (np.sum, simplex(2), "not unique"),
        (square, eq(lambda x: x @ x + 1), "no solution"),
    ],
)
def test_undefined_sensitivities_say_why(fun, constraints, reason):
    result = solve(fun, [2, 1], {"sensitivity": True}, constraints=constraints)
    assert np.isnan(result.dx_dlimit[0]).all() and reason in result.message


@pytest.mark.parametrize("case", [HS71, convex_case(0, 10)], ids=["hs71", "convex"])
def test_warm_starts_save_iterations_over_a_sweep(case):
    previous, warm, cold = case.solve("gradients"), 0, 0
    for k in range(1, 9):
        limits = tuple(np.multiply(limit, 1 + 0.005 * k) for limit in case.limits)
        changed = replace(case, x0=previous.x, limits=limits)
        from_x = changed.solve("gradients")
        previous = changed.solve("gradients", warm_start=pickle.loads(pickle.dumps(previous)))
        assert previous.success
        assert_allclose(previous.x, from_x.x, atol=1e-6)
        warm, cold = warm + previous.nit, cold + from_x.nit
    assert warm <= 0.7 * cold


@pytest.mark.parametrize("case", [HS71, chain_case(400)], ids=["dense", "sparse"])
def test_a_warm_start_leaves_the_earlier_result_alone(case):
    first = case.solve("gradients", maxiter=4)
    stored = pickle.dumps(first)
    assert replace(case, x0=first.x).solve("gradients", warm_start=first).success
    assert pickle.dumps(first) == stored


def test_a_warm_start_of_another_shape():
    with pytest.raises(ValueError, match="`warm_start` is of another shape"):
        convex_case(0).solve(warm_start=HS71.solve())


def test_printing(capsys):
    HS71.solve()
    assert capsys.readouterr().out == ""
    HS71.solve(disp=True)
    summary = capsys.readouterr().out
    assert "successfully" in summary and "17.01401" in summary
    printed = []
    result = solve(
        options={"verbose": 2},
        callback=lambda x: printed.append(capsys.readouterr().out.splitlines()),
        **HS71.arguments(),
    )
    assert [len(lines) for lines in printed] == [3] + [1] * (result.nit - 1)  # header, start, 1
    assert len({len(line) for lines in printed for line in lines}) == 1


def test_history_and_its_picture():
    seen = [HS71.x0]
    result = solve(options={"history": True}, callback=seen.append, **HS71.arguments())
    assert_allclose(result.history["fun"], [HS71.f[0](x) for x in seen[1:]])
    assert_allclose(result.history["step"], abs(np.diff(seen, axis=0)).max(axis=1))
    assert result.history["optimality"][-1] < 1e-7 and result.nit == HS71.solve().nit
    with pytest.raises(ValueError, match="history"):
        plot_history(HS71.solve())
    pyplot = pytest.importorskip("matplotlib.pyplot")
    figure = plot_history(result)
    assert_allclose(figure.axes[-1].lines[0].get_ydata(), [1, *result.history["penalty"]])
    pyplot.close(figure)
