"""A fit keeps SciPy's meanings, and wastes no memory."""

import contextlib
import gc
import math
import os
import tracemalloc

import numpy as np
import pytest
import scipy.optimize
from scipy import sparse

from scipy_glad_polak import FitResult, curve_fit, least_squares

pytestmark = pytest.mark.filterwarnings("ignore")
T = np.linspace(0, 4, 40)


def decay(t, size, rate, background):
    return size * np.exp(-rate * t) + background


Y = decay(T, 2, 1.3, 0.5) + np.random.default_rng(0).normal(0, 0.05, 40)


def residuals(p):
    return decay(T, *p) - Y


def bytes_left_by(function):
    """What is still allocated after the call, before the cycle collector runs."""
    function()
    gc.collect()
    gc.disable()
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
        gc.enable()


# Bounds


def test_fit_solves_a_model_that_is_undefined_on_its_bound():
    """SciPy's `trf` stays strictly inside the bounds, so a logarithm may have a bound of 0."""

    def model(t, a, b):
        return b * t + math.log(a)

    arguments = model, T, T - 5, [1, 1]
    theirs, _ = scipy.optimize.curve_fit(*arguments, bounds=(0, 5))
    np.testing.assert_allclose(curve_fit(*arguments, bounds=(0, 5))[0], theirs, rtol=1e-6)


@pytest.mark.filterwarnings("ignore:invalid value")
def test_fit_moves_a_start_off_a_bound_where_the_model_is_undefined():
    """SciPy's `trf` moves such a start inside, and so does `glad_polak`."""
    arguments = (lambda s, v, k: v * s / (k + s)), T, 2 * T / (0.5 + T), [1, 0]
    theirs, _ = scipy.optimize.curve_fit(*arguments, bounds=(0, np.inf))
    np.testing.assert_allclose(curve_fit(*arguments, bounds=(0, np.inf))[0], theirs, rtol=1e-6)


def test_volume_does_not_jump_towards_its_bound_of_zero():
    """With an integrator for this model, a clearance over a tiny volume never returns."""
    hours = np.array([0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24])

    def level(t, uptake, clearance, volume):
        assert clearance < 1e3 * volume, f"called with a volume of {volume:g}"
        loss = clearance / volume
        return 500 / volume * uptake * (np.exp(-loss * t) - np.exp(-uptake * t)) / (uptake - loss)

    y = level(hours, 1.4, 5, 30) * (1 + 0.05 * np.random.default_rng(0).normal(size=12))
    for p0 in ([0.5, 1, 100], [1, 10, 100], [3, 20, 100], [3, 1, 50], [0.5, 20, 50]):
        found, _ = curve_fit(level, hours, y, p0, bounds=(0, np.inf))
        assert np.sum((level(hours, *found) - y) ** 2) < 0.71


# SciPy's arguments


@pytest.mark.parametrize("tolerance", [{"gtol": 0.1}, {"xtol": 0.05}], ids=["gtol", "xtol"])
def test_loose_gtol_or_xtol_still_fits_a_weak_peak(tolerance):
    """A tolerance on the gradient or the step is no licence to return the start."""

    def peak(x, height, centre, width):
        return height * np.exp(-((x - centre) ** 2) / 2 / width**2)

    x = np.linspace(-10, 10, 20001)
    y = peak(x, 300, 0.5, 1) + np.random.default_rng(1).normal(0, 1000, x.size)
    arguments = peak, x, y, [200, 0, 1.5]
    theirs, pcov = scipy.optimize.curve_fit(*arguments, method="trf", **tolerance)
    ours, _ = curve_fit(*arguments, method="trf", **tolerance)
    assert (abs(ours - theirs) < np.sqrt(pcov.diagonal())).all()


def test_loose_gtol_still_fits_data_with_an_outlier():
    """An outlier adds to the cost, but not to the gradient that `gtol` limits."""
    y = np.where(np.arange(40) == 20, 1e6, Y)
    options = {"method": "trf", "loss": "soft_l1", "f_scale": 0.1, "gtol": 1e-2}
    theirs, _ = scipy.optimize.curve_fit(decay, T, y, **options)
    np.testing.assert_allclose(curve_fit(decay, T, y, **options)[0], theirs, rtol=0.02)


def test_fit_ignores_what_its_callback_returns():
    """In `least_squares` only `StopIteration` stops a fit."""
    with open(os.devnull, "w") as log:

        def callback(intermediate_result):
            return log.write(f"{intermediate_result.cost}\n")

        assert least_squares(residuals, [1, 1, 1], callback=callback).success


def test_two_evaluations_allow_a_fit_one_step():
    """With `max_nfev=2`, SciPy evaluates the start and one step."""
    start = residuals([1, 1, 1]) @ residuals([1, 1, 1]) / 2
    assert scipy.optimize.least_squares(residuals, [1, 1, 1], max_nfev=2).cost < start / 10
    assert least_squares(residuals, [1, 1, 1], max_nfev=2).cost < start / 10


@pytest.mark.parametrize(
    "option",
    [{"loss": "huber", "f_scale": np.array(0.1)}, {"diff_step": [0, 1e-6, 1e-6]}],
    ids=["f_scale", "diff_step"],
)
def test_fit_takes_the_values_that_scipy_takes(option):
    """A zero-dimensional `f_scale` is a number, and a `diff_step` of zero means the default."""
    assert scipy.optimize.least_squares(residuals, [1, 1, 1], **option).success
    assert least_squares(residuals, [1, 1, 1], **option).success


def test_curve_fit_names_its_limit_in_scipys_words():
    """Libraries such as xarray look for them."""
    with pytest.raises(RuntimeError, match="calls to function has reached maxfev"):
        curve_fit(decay, T, Y, maxfev=2)


# Data


def test_masked_data_is_not_fitted_silently():
    """With nan_policy="omit", masked points are left out, or else refused."""
    x = np.arange(10.0)
    y = 2 * x + 1 + 0.01 * np.sin(9 * x)
    y[3] = -999
    with contextlib.suppress(ValueError):
        popt, _ = curve_fit(
            lambda x, a, b: a * x + b, x, np.ma.masked_equal(y, -999), nan_policy="omit"
        )
        assert popt == pytest.approx([2, 1], abs=0.05)


def test_none_in_a_list_of_data_is_omitted():
    """As in SciPy, None in a list is NaN, which nan_policy="omit" leaves out."""
    popt, _ = curve_fit(
        lambda x, a, b: a * x + b, [0, 1, 2, 3, 4], [1, None, 5.1, 6.9, 9], nan_policy="omit"
    )
    assert popt == pytest.approx([2, 1], abs=0.1)


def test_error_bar_of_a_slope_against_unix_time():
    """One second of samples in Unix time gives the slope's true standard error, or none."""
    x = 1.7e9 + np.linspace(0, 1, 50)
    y = 20 + 3 * np.linspace(0, 1, 50) + 1e-3 * np.random.default_rng(0).normal(size=50)
    exact = np.polyfit(x - x[0], y, 1, cov=True)[1][0, 0] ** 0.5
    error = curve_fit(lambda x, a, b: a * x + b, x, y)[1][0, 0] ** 0.5
    assert error == np.inf or error == pytest.approx(exact, rel=0.1)


# Time, memory and interrupts


def test_finished_fit_frees_its_memory():
    """A fit of 100,000 points leaves less than two copies of the data behind."""
    t = np.linspace(0, 4, 100_000)
    y = 2 * np.exp(-t) + 0.01 * np.sin(1e4 * t)
    left = bytes_left_by(lambda: curve_fit(lambda t, a, k: a * np.exp(-k * t), t, y))
    assert left < 2 * y.nbytes


def test_sparse_fit_pays_for_no_dense_factors():
    """A tridiagonal fit of 1,000 parameters never holds a dense 1,000 x 1,000 matrix."""

    def residuals(x):
        r = (3 - x) * x + 1
        r[1:] -= x[:-1]
        r[:-1] -= 2 * x[1:]
        return r

    n = 1000
    pattern = sparse.diags_array([1.0, 1.0, 1.0], offsets=[-1, 0, 1], shape=(n, n))
    tracemalloc.start()
    try:
        assert least_squares(residuals, -np.ones(n), jac_sparsity=pattern).success
        assert tracemalloc.get_traced_memory()[1] < 8 * n * n
    finally:
        tracemalloc.stop()


def test_interrupted_fit_carries_a_fit_result():
    """Ctrl-C in a fit carries the best fit so far."""
    calls = []

    def residuals(p):
        calls.append(p)
        if len(calls) == 20:
            raise KeyboardInterrupt
        return [10 * (p[1] - p[0] ** 2), 1 - p[0]]

    with pytest.raises(KeyboardInterrupt) as caught:
        least_squares(residuals, [-1.2, 1])
    assert isinstance(getattr(caught.value, "glad_polak_result", None), FitResult)
