"""Small smooth problems with closed-form answers, on which a wrong verdict is easy."""

import math

import expect
import numpy as np
from scipy.optimize import LinearConstraint

# Saddles and maxima


def case_saddle_beside_an_inactive_row(minimize):
    """A row that is far from its limit does not hide negative curvature."""
    result = minimize(
        lambda x: np.cos(x[0]) + 100 * x[1] ** 2,
        [2 * np.pi, 0],
        jac=lambda x: np.array([-np.sin(x[0]), 200 * x[1]]),
        hess=lambda x: np.diag([-np.cos(x[0]), 200.0]),
        constraints=LinearConstraint([[1, 0]], -200),
    )
    expect.that(result.success and result.fun < -0.999, f"f = {result.fun}: {result.message}")


def case_maximum_on_a_row_without_a_multiplier(minimize):
    """An active row whose multiplier is zero does not hold the point."""
    result = minimize(
        lambda x: -((x[0] - 3) ** 2),
        [1.0],
        jac=lambda x: -2 * (x - 3),
        hess=lambda x: [[-2.0]],
        bounds=[(1, 5)],
        constraints=LinearConstraint([[3]], 9),
    )
    expect.solved(result, [5.0])


def case_saddle_in_a_direction_already_travelled(minimize):
    """Having moved along y elsewhere says nothing of its curvature here."""

    def side(sign):
        return {
            "type": "ineq",
            "fun": lambda x: max(x[0], 0) ** 2 + sign * x[1],
            "jac": lambda x: np.array([2 * max(x[0], 0), sign]),
        }

    result = minimize(
        lambda x: (x[0] - 2) ** 2 - x[1] ** 2 + x[1] ** 4,
        [-3, 1],
        jac=lambda x: np.array([2 * (x[0] - 2), 4 * x[1] ** 3 - 2 * x[1]]),
        constraints=[side(1), side(-1)],
    )
    expect.solved(result, [2, 0.5**0.5], [2, -(0.5**0.5)])


# The same problem, written another way


def case_bounds_written_as_a_row(minimize):
    """x >= 0 means the same as a constraint as it does in `bounds`."""
    size = np.array([0.5, 1e9])
    result = minimize(
        lambda x: np.sum((x / size - 1) ** 2),
        [1, 1],
        jac=lambda x: 2 * (x / size - 1) / size,
        constraints={"type": "ineq", "fun": lambda x: x},
    )
    expect.solved(result, size, scale=size)


def case_far_origin(minimize):
    """Lot sizes are measured from 1e5."""
    a, origin = np.array([1e6, 4e4]), 1e5
    result = minimize(
        lambda z: np.sum(a / (z - origin) + (z - origin)),
        origin + np.ones(2),
        jac=lambda z: 1 - a / (z - origin) ** 2,
        bounds=[(origin + 1e-6, None)] * 2,
    )
    expect.solved(result, origin + a**0.5, scale=a**0.5)


def case_bounds_that_differ_by_rounding(minimize):
    """3.3 <= x <= 1.1 + 2.2 fixes x."""
    bounds = [(3.3, 1.1 + 2.2), (0, 5)]
    expect.solved(minimize(lambda x: np.sum((x - 1) ** 2), [3.3, 0], bounds=bounds), [3.3, 1])


def case_masked_value(minimize):
    """A masked value is a failed point, as NaN is, and not zero."""
    result = minimize(lambda x: x.sum() - np.ma.log(x[0]) - np.ma.log(x[1]), [5, 9])
    expect.solved(result, [1, 1])


# Nothing changes at 300 variables


def case_tiny_decay_among_400_variables(minimize):
    """Two variables make the fit, and the others are idle."""
    t = np.linspace(0, 5, 30)

    def fit(p):
        miss = p[0] * (shape := np.exp(-p[1] * t)) - 1e-9 * np.exp(-0.8 * t)
        return miss @ miss, np.r_[2 * miss @ shape, -2 * p[0] * miss @ (t * shape), np.zeros(398)]

    result = minimize(fit, np.ones(400), jac=True)
    expect.solved(result, np.r_[1e-9, 0.8, np.ones(398)], scale=np.r_[1e-9, np.ones(399)])


def case_feasible_lp_of_314_variables(minimize):
    """A minimax fit with slacks is feasible whatever the data."""
    y = 1e5 * (2 + np.arctan(8 * (np.linspace(0, 1, 155) - 0.4)))
    basis = np.vander(np.linspace(1e5, 2e6, 155), 3)
    matrix = np.c_[np.r_[basis, -basis], np.ones(310), -np.eye(310)]
    cost = np.eye(314)[3]
    result = minimize(
        cost.dot,
        0 * cost,
        jac=lambda x: cost,
        bounds=[(None, None)] * 4 + [(0, None)] * 310,
        constraints=LinearConstraint(matrix, np.r_[y, -y], np.r_[y, -y]),
    )
    expect.that(result.success and abs(result.fun / LEAST_ERROR - 1) < 1e-5, result.message)


LEAST_ERROR = 34342.287  # from `linprog`, with the abscissae scaled to [0, 1]

# Other verdicts


def case_a_finite_box_is_not_unbounded(minimize):
    """A number density lies between 1 and 1e25."""
    result = minimize(lambda x: (np.log10(x[0]) - 20) ** 2, [10.0], bounds=[(1, 1e25)])
    expect.solved(result, [1e20], scale=1e20, tol=1e-2)


def case_checks_stay_near_the_minimum(minimize):
    """From the minimum of x - 0.05 log x, no check goes below zero, where `math.log` raises."""
    expect.solved(minimize(lambda x: x[0] - 0.05 * math.log(x[0]), [0.05]), [0.05], scale=0.05)


def case_an_f_that_cancels_at_the_start_is_not_infeasible(minimize):
    """f is a rounding error at the start, so its size says nothing of the variables' lengths."""
    total = {"type": "eq", "fun": lambda x: [x[0] + x[1] - 70, x[1] + x[2] - 90]}
    result = minimize(
        lambda x: 1e3 * (x[0] + x[1] ** 2 / 100 + x[2]) + (0.1 + 0.2 - 0.3),
        [0, 0, 0],
        bounds=[(0, None)] * 3,
        constraints=total,
    )
    expect.solved(result, [0, 70, 20], scale=100)
