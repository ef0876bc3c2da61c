"""Restoration finds a feasible point, or shows that there is none."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from rooms import at
from scipy.optimize import LinearConstraint, NonlinearConstraint

from scipy_glad_polak import Status
from scipy_glad_polak._linalg.linear_program import feasible_move
from scipy_glad_polak._method.restoration.attempts import Restoration
from scipy_glad_polak._method.restoration.least_violation import reduce_violation
from scipy_glad_polak._status import Stop


def disc(centre):
    return NonlinearConstraint(lambda x: (x - centre) @ (x - centre), -np.inf, 1)


def test_the_violation_alone_is_reduced_whatever_f_wants():
    room, iterate = at([5, 5], lambda x: -1e9 * x.sum(), constraints=disc(0))
    x = reduce_violation(room.oracle, room.history, iterate, 0.0).sample.x
    assert x @ x < 1 + 1e-6


def test_a_maximum_of_the_violation_is_left():
    ring = NonlinearConstraint(lambda x: x @ x, 1, 1, jac=lambda x: 2 * x)
    room, iterate = at([0, 0], np.sum, np.ones_like, constraints=ring)
    restoration = Restoration(*room)
    assert restoration.is_needed(iterate)
    x = restoration(iterate).sample.x
    assert abs(x @ x - 1) <= 0.1


@pytest.mark.parametrize(
    ("rows", "nearest"),
    [
        ([disc(np.array([-2, 0])), disc(np.array([2, 0]))], [0, 0]),
        (LinearConstraint([[1, 0], [1, 0], [0, 1]], [1, -np.inf, 0], [np.inf, -1, 0]), [0, 0]),
    ],
    ids=["discs", "linear"],
)
def test_a_conflict_ends_at_the_least_violation(rows, nearest):
    room, iterate = at([0.5, 0.5], np.sum, np.ones_like, constraints=rows)
    with pytest.raises(Stop) as stop:
        Restoration(*room)(iterate)
    assert stop.value.status is Status.INFEASIBLE
    assert_allclose(room.history.latest.sample.x, nearest, atol=1e-3)


def test_linear_rows_that_nearly_conflict_are_met():
    wedge = LinearConstraint([[1, 0], [-1, 1e-6]], [1, 0])
    room, iterate = at([0, 0], np.sum, np.ones_like, constraints=wedge)
    x = Restoration(*room)(iterate).sample.x
    assert (wedge.A @ x - wedge.lb).min() > -0.1


def test_a_linear_program_in_raw_units_is_not_called_infeasible():
    # A minimax fit of a polynomial, whose level t can always be raised.
    x = np.linspace(0, 2e3, 40)
    powers, y, t = np.vander(x, 5), np.sin(x / 300), np.ones((40, 1))
    matrix = np.block([[powers, -t], [-powers, -t]])
    move = feasible_move(matrix, np.r_[-y, y], np.ones(80, bool), 10.0)
    assert (matrix @ move - np.r_[y, -y]).max() < 1e-6
