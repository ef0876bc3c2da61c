"""`redundant` lists the active constraints that depend on each other."""

from problems import HS71, eq, every_mode, ineq, solve


def square(x):
    return x @ x


@every_mode
def test_redundant_rows(mode):
    arguments = HS71.arguments(mode)
    arguments["constraints"] += [ineq(lambda x: 9 - x[1]), eq(lambda x: 2 * (x @ x) - 80)]
    assert solve(**arguments).redundant == [(0, 1), (2, 0)]


def test_a_row_that_repeats_a_bound_is_redundant():
    result = solve(square, [3, 3], bounds=[(1, 5)], constraints=ineq(lambda x: x[1] - 1))
    assert result.redundant == [(0, 0), (1, 1)]
