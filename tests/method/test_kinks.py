"""The bundle method, started on a kink."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from rooms import at
from scipy.optimize import LinearConstraint

from scipy_glad_polak._method.kinks.bundle import follow_kinks
from scipy_glad_polak._method.verdict.certify import certify

TARGET = np.array([3.0, 0.4, -2.0])
LASSO = (
    lambda x: (x - TARGET) @ (x - TARGET) / 2 + abs(x).sum(),
    lambda x: x - TARGET + np.sign(x),
)


def minimum_from(room, iterate):
    verdict = certify(room.oracle, room.history, follow_kinks(room.oracle, room.history, iterate))
    assert verdict.is_on_a_kink
    return verdict.iterate.sample.x


@pytest.mark.parametrize("given", [1, 2], ids=["values", "gradients"])
def test_a_lasso_ends_at_the_soft_threshold(given):
    assert_allclose(minimum_from(*at([1.0, 0.0, -0.5], *LASSO[:given])), [2, 0, -1], atol=2e-3)


def test_a_ridge_is_followed_to_a_constraint():
    room, iterate = at(
        [3.0, 3.0, 0.0],
        lambda x: max(x[0], x[1]) + x[2] ** 2,
        constraints=LinearConstraint([[1, 1, 0]], 2),
    )
    assert_allclose(minimum_from(room, iterate), [1, 1, 0], atol=2e-3)


def test_a_concave_kink_is_no_minimum():
    room, iterate = at([1.0], lambda x: 5 + (x[0] - 1) ** 2 - abs(x[0] - 1))
    assert follow_kinks(room.oracle, room.history, iterate).iterate.sample.values[
        0
    ] == pytest.approx(4.75, abs=1e-3)
