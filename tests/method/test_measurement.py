"""Noise, sizes, curvature and roughness, measured on functions for which they are known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from rooms import at, near, quadratic
from scipy.optimize import LinearConstraint

from scipy_glad_polak._derivatives.sizes import Lengths, Noise, Sizes
from scipy_glad_polak._method.measurement.curvature import measure_curvature
from scipy_glad_polak._method.measurement.noise import measure_noise, unforeseen_values
from scipy_glad_polak._method.measurement.roughness import find_roughness
from scipy_glad_polak._method.measurement.scales import measure


@pytest.mark.parametrize("deviation", [1e-9, 1e-6, 1e-3])
def test_noise_is_found_to_its_order_of_magnitude(deviation):
    rng = np.random.default_rng(0)
    here = near([1, 2], lambda x: x @ x + deviation * rng.normal())
    assert deviation / 10 < measure_noise(here).deviations[0] < 10 * deviation


def test_rounded_values_show_their_grid():
    here = near([1.1, 2.3], lambda x: round(x @ x, 4))
    assert 1e-5 < measure_noise(here).deviations[0] < 3e-4
    assert unforeseen_values(here)[0]


@pytest.mark.parametrize("fun", [lambda x: np.exp(x).sum(), lambda x: abs(x - 1).sum()])
def test_curvature_and_kinks_are_not_noise(fun):
    assert not measure_noise(near([1, 2], fun)).deviations.any()


@pytest.mark.parametrize("origin", [0.0, 1e3, 1.7e9])
def test_lengths_follow_the_units_wherever_zero_lies(origin):
    units = np.array([1e-2, 1e2])
    here = near(origin + units, lambda x: np.cosh((x - origin) / units).sum())
    sample, sizes, _ = measure(here)
    shares = sizes.lengths.at(sample.x) / units
    assert shares.max() < 30 * shares.min() and shares.min() > 1e-2 and shares.max() < 1e2
    assert_allclose(
        here.jacobians.accurate(sample, sizes).jacobian[0] * units, np.sinh(1), rtol=1e-3
    )


def test_the_true_hessian_is_measured_from_gradients():
    hessian = np.array([[4.0, 1, 0], [1, -3, 1], [0, 1, 2]])
    room, iterate = at([1, 2, 3], *quadratic(hessian)[:2])
    found = measure_curvature(room.oracle, iterate, np.eye(3)).applied_to(np.eye(3))
    assert_allclose(found, iterate.frame.hessian(hessian), atol=1e-5)


def test_the_curvature_is_measured_off_a_constraint_that_newtons_step_leaves():
    hessian, centre = np.array([[1.0, -0.9], [-0.9, 1]]), np.array([1.0, 2])
    positive = LinearConstraint([[1, 0]], 0)
    room, iterate = at([0, 0], *quadratic(hessian, centre)[:2], constraints=positive)
    sample, sizes, _ = measure(room.oracle.near(iterate.point))
    iterate = iterate.at(sample, room.oracle.frame_at(sample, sizes))
    iterate = room.oracle.with_guessed_multipliers(iterate)
    assert room.oracle.strongly_active(iterate)[2]
    model = np.eye(2)
    found = measure_curvature(room.oracle, iterate, model).applied_to(model)
    assert_allclose(found, iterate.frame.hessian(hessian), rtol=1e-4)


def test_rounding_beside_a_pole_is_stale_noise_far_from_it():
    def beside(x):
        return near([x], lambda x: 1e3 - np.log(x[0] - 1), jac=lambda x: 1 / (1 - x)).sample

    pole, lengths = beside(1 + 1e-11), Lengths(np.array([1 + 1e-11]), np.array([1e-12]))
    sizes = Sizes(lengths, lengths, np.array([1e-15]), Noise(np.array([1e-5]), pole.values, False))
    assert not sizes.are_stale(pole) and sizes.are_stale(beside(2.0))


def test_one_call_confirms_the_slopes_of_a_smooth_function():
    calls = []
    here = near([1, 2], lambda x: calls.append(x) or np.exp(x).sum())
    before = len(calls)
    assert not unforeseen_values(here).any() and len(calls) == before + 1


@pytest.mark.parametrize(
    ("fun", "has_kink", "jump"),
    [
        (lambda x: np.cos(x[0]), False, 0),
        (lambda x: abs(x[0] - 1.003), True, 0),
        (lambda x: x[0] + 0.25 * (x[0] > 1.003), False, 0.25),
    ],
    ids=["smooth", "kink", "jump"],
)
def test_roughness_is_told_apart(fun, has_kink, jump):
    here = near([1.0], fun)
    found = find_roughness(here, np.ones(1), 0.01)
    assert found.has_kink == has_kink and found.jumps[0] == pytest.approx(jump)


def test_a_code_for_failure_is_undefined_but_a_long_linear_move_is_not():
    here = near(
        [0.0], lambda x: 1e20 if x[0] > 1 else -x[0], constraints=LinearConstraint([[-1]], 0)
    )
    assert np.isnan(here.changes_along(np.array([2.0]), [1.0])[0, 0])
    assert_allclose(here.changes_along(np.array([-1e9]), [1.0])[0, :2], 1e9)
