"""Fits take the options of `minimize` for long runs, and hand over what they have reached."""

import time

import numpy as np
import pytest

from scipy_glad_polak import FitResult, curve_fit, least_squares
from tests.support import decay


def counted(calls, fails_at=None, error=None):
    def residuals(p):
        if len(calls) == fails_at:
            raise error
        calls.append(p.copy())
        return decay.residuals(p)

    return residuals


def curve(t, size, rate, background):
    return size * np.exp(-rate * t) + background


def test_a_checkpoint_goes_on_after_a_crash(tmp_path):
    whole, before, after = least_squares(decay.residuals, decay.START), [], []
    with pytest.raises(OSError, match="disk"):
        least_squares(counted(before, 20, OSError("disk")), decay.START, checkpoint=tmp_path / "f")
    fit = least_squares(counted(after), decay.START, checkpoint=tmp_path / "f")
    assert np.array_equal(fit.x, whole.x)
    assert len(before) + len(after) <= whole.npoints + 4


def test_a_checkpoint_of_other_data_gives_no_stale_answer(tmp_path):
    curve_fit(curve, decay.TIMES, decay.DATA, checkpoint=tmp_path / "f")
    with pytest.warns(Warning, match="checkpoint"):
        popt, _ = curve_fit(curve, decay.TIMES, decay.DATA + 1, checkpoint=tmp_path / "f")
    assert popt == pytest.approx(decay.BEST + np.array([0, 0, 1]), rel=1e-6)


def test_maxpoints_counts_the_differences_too():
    calls = []
    fit = least_squares(counted(calls), decay.START, maxpoints=14)
    assert (fit.status, fit.success) == (0, False)
    assert len(calls) == fit.npoints <= 14
    assert "`maxpoints`" in fit.message


def test_maxtime_ends_a_fit():
    def slow(p):
        time.sleep(0.02)
        return decay.residuals(p)

    fit = least_squares(slow, decay.START, maxtime=0.1)
    assert (fit.status, fit.success) == (0, False)
    assert "`maxtime`" in fit.message


def test_a_warm_start_goes_on_from_a_stopped_fit():
    stopped = least_squares(decay.residuals, decay.START, maxpoints=14)
    fit = least_squares(decay.residuals, stopped.x, warm_start=stopped)
    assert fit.x == pytest.approx(decay.BEST, rel=1e-7)
    assert fit.npoints < least_squares(decay.residuals, decay.START).npoints


@pytest.mark.parametrize("error", [KeyboardInterrupt(), ZeroDivisionError("mine")])
@pytest.mark.parametrize("starts", [None, [[1, 1, 1], [3, 2, 0]]])
def test_an_exception_carries_a_fit(error, starts):
    error = type(error)(*error.args)
    with pytest.raises(type(error)) as caught:
        least_squares(counted([], 15, error), decay.START, starts=starts)
    fit = caught.value.glad_polak_result
    assert caught.value is error
    assert isinstance(fit, FitResult)
    assert not fit.success
    assert fit.fun == pytest.approx(decay.residuals(fit.x))
    assert fit.cost < (decay.residuals(decay.START) ** 2).sum() / 2


def test_the_error_of_curve_fit_carries_its_fit():
    with pytest.raises(RuntimeError) as caught:
        curve_fit(curve, decay.TIMES, decay.DATA, maxfev=3)
    earlier = caught.value.glad_polak_result
    assert isinstance(earlier, FitResult)
    popt, _ = curve_fit(curve, decay.TIMES, decay.DATA, earlier.x, warm_start=earlier)
    assert popt == pytest.approx(decay.BEST, rel=1e-7)


@pytest.mark.parametrize("library", ["jax", "torch"])
def test_autodiff_gives_the_jacobian(library):
    module = pytest.importorskip({"jax": "jax.numpy", "torch": "torch"}[library])

    def model(t, size, rate, background):
        return size * module.exp(-rate * t) + background

    by_numpy = curve_fit(curve, decay.TIMES, decay.DATA, full_output=True, intervals=0.95)[2]
    popt, _, info, _, _ = curve_fit(
        model, decay.TIMES, decay.DATA, full_output=True, intervals=0.95, autodiff=library
    )
    fit = info["result"]
    assert fit.jac == pytest.approx(decay.jacobian(popt), rel=1e-12)
    assert fit.intervals["rate"] == pytest.approx(by_numpy["result"].intervals["rate"], rel=1e-6)
    assert fit.npoints < by_numpy["result"].npoints / 2


def test_complex_residuals_get_advice():
    with pytest.raises((TypeError, ValueError), match=r"concatenate.*real.*imag"):
        least_squares(lambda p: p[0] - np.array([1 + 2j, 3]), [1.0])
    with pytest.raises((TypeError, ValueError), match=r"real.*imag"):
        curve_fit(lambda t, a: a * t * 1j, [1.0, 2.0], [1j, 2j])
