"""Dependent constraints, stationary starts, and problems with no solution."""

import expect
import numpy as np
from problems import eq, ineq
from scipy.optimize import NonlinearConstraint


def case_redundant_equalities(minimize):
    """A table is adjusted to all its row and column totals, though one total is implied."""
    prior = np.array([[4.0, 2.0, 3.0], [1.0, 5.0, 2.0], [3.0, 3.0, 6.0]])
    rows, columns = np.array([12.0, 7.0, 11.0]), np.array([9.0, 8.0, 13.0])
    result = minimize(
        lambda x: np.sum((x - prior.ravel()) ** 2),
        np.ones(9),
        constraints=[
            eq(lambda x: x.reshape(3, 3).sum(axis=1) - rows),
            eq(lambda x: x.reshape(3, 3).sum(axis=0) - columns),
        ],
    )
    row_gap, column_gap = rows - prior.sum(axis=1), columns - prior.sum(axis=0)
    table = prior + row_gap[:, None] / 3 + column_gap / 3 - row_gap.sum() / 9
    expect.solved(result, table.ravel())


def case_more_equalities_than_variables(minimize):
    """Four consistent range measurements locate a point in the plane."""
    beacons = np.array([[0.0, 0.0], [4.0, 0.0], [0.0, 3.0], [5.0, 4.0]])
    position = np.array([1.5, 1.0])

    def squared_ranges(x):
        return np.sum((x - beacons) ** 2, axis=1)

    measured = squared_ranges(position)
    result = minimize(
        lambda x: x @ x,
        [2.5, 2.0],
        constraints=NonlinearConstraint(squared_ranges, measured, measured),
    )
    expect.solved(result, position, tol=1e-5)


def case_equality_gradient_zero_at_start(minimize):
    """A start at the origin, where every gradient vanishes, still reaches the hyperbola."""
    result = minimize(
        lambda x: x[0] ** 2 + 4.0 * x[1] ** 2,
        [0.0, 0.0],
        jac=lambda x: np.array([2.0 * x[0], 8.0 * x[1]]),
        constraints=eq(lambda x: x[0] * x[1] - 2.0, jac=lambda x: np.array([x[1], x[0]])),
    )
    expect.solved(result, [2.0, 1.0], [-2.0, -1.0])


def case_start_at_constrained_maximum(minimize):
    """Minimising impurity from equal shares ends at a pure mix, not at the worst one."""
    result = minimize(
        lambda p: p @ (1.0 - p),
        np.full(3, 1 / 3),
        bounds=[(0.0, 1.0)] * 3,
        constraints=eq(lambda p: p.sum() - 1.0),
    )
    # Strictly concave, so the local minimisers are the vertices.
    expect.solved(result, *np.eye(3))


def case_infeasible(minimize):
    """A point required to lie in two separate discs is reported as a failure."""
    result = minimize(
        lambda x: (x[0] - 1.0) ** 2 + (x[1] - 2.0) ** 2,
        [0.3, 0.4],
        constraints=[
            ineq(lambda x: 1.0 - x[0] ** 2 - x[1] ** 2),
            ineq(lambda x: 1.0 - (x[0] - 2.5) ** 2 - x[1] ** 2),
        ],
    )
    expect.unsolved(result, "the discs do not meet")


def case_unbounded(minimize):
    """A cost that falls for ever along a feasible ray is reported as a failure."""
    result = minimize(
        lambda x: (x[1] - 1.0) ** 2 - 0.5 * x[0],
        [1.0, 0.0],
        bounds=[(0.0, None), (None, None)],
        constraints=ineq(lambda x: x[0] - x[1]),
    )
    expect.unsolved(result, "the cost has no lower bound")
