"""Results that earlier releases pickled open whole, and still warm-start."""

import pickle
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import HS71, chain_case

from scipy_glad_polak import Status, glad_polak, glad_polak_shgo, least_squares, plot_history


def opened(release):
    return pickle.loads((Path(__file__).parent / f"results_{release}.pickle").read_bytes())


@pytest.fixture(params=["0.1.0", "0.2.0", "0.3.0", "0.4.0"])
def stored(request):
    return opened(request.param)


@pytest.mark.parametrize("release", ["0.3.0", "0.4.0"])
def test_reports_and_covariances_are_kept(release):
    stored = opened(release)
    assert "x[3]" in str(stored["dense"].report())
    # The line through (0, 0), (1, 1), (2, 1) and (3, 3) leaves a variance of 0.35.
    assert_allclose(stored["fit"].cov, 0.35 * np.linalg.inv([[4, 6], [6, 14]]), rtol=1e-6)


def test_intervals_are_kept():
    fit = opened("0.4.0")["fit"]
    assert fit.intervals["x[0]"][0] == -0.1
    assert fit.derived["end"] == pytest.approx((2.6, 0.245**0.5), rel=1e-6)
    assert "95% interval" in str(fit.report())


def test_a_fits_checkpoint_opens(tmp_path):
    path = shutil.copy(Path(__file__).parent / "checkpoint_0.4.0.db", tmp_path)
    t = np.arange(4.0)
    fit = least_squares(
        lambda p: p[0] + p[1] * t - [0, 1, 1, 3], [1, 1], intervals=0.95, checkpoint=path
    )
    half = 4.302653 * 0.07**0.5  # Student's t for two degrees of freedom
    assert fit.intervals["x[1]"] == pytest.approx((0.9 - half, 0.9 + half), rel=1e-5)


def test_it_has_the_fields_of_a_new_result(stored):
    old, new = stored["dense"], HS71.solve("gradients", history=True, sensitivity=True)
    assert set(old) | {"npoints", "history_x"} == set(new) and old.status is Status.SUCCESS
    shared = new.history.dtype.descr[:-2]  # 0.3.0 added two columns
    assert old.history.dtype.descr[: len(shared)] == shared and len(old.history) == old.nit
    for name in ("x", "fun", "jac", "multipliers"):
        assert_allclose(old[name], new[name], atol=1e-6)
    for name in ("v", "constr", "dx_dlimit"):
        assert_allclose(np.concatenate(old[name]), np.concatenate(new[name]), atol=1e-5)


def test_its_history_can_be_drawn(stored):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    figure = plot_history(stored["dense"])
    drawn = figure.axes[0].lines[0].get_ydata()[-stored["dense"].nit :]  # without the start
    assert_allclose(drawn, stored["dense"].history["fun"])
    pyplot.close(figure)


def test_a_dense_model_saves_iterations(stored):
    moved = replace(HS71, x0=stored["dense"].x, limits=([25.5, 40.5], [np.inf, 40.5]))
    warm, cold = moved.solve("gradients", warm_start=stored["dense"]), moved.solve("gradients")
    assert warm.success and warm.nit < cold.nit
    assert_allclose(warm.x, cold.x, atol=1e-6)


def test_an_unfinished_large_solve_goes_on(stored):
    old, case = stored["limited_memory"], chain_case(320)
    result = replace(case, x0=old.x).solve("gradients", warm_start=old)
    assert old.status is Status.ITERATION_LIMIT and result.success
    assert_allclose(result.x, case.answer, atol=1e-6)


def test_the_method_and_its_results_pickle_by_public_names():
    result = HS71.solve("gradients", history=True, sensitivity=True)
    stored = pickle.dumps((glad_polak, glad_polak_shgo, result))
    method, wrapper, loaded = pickle.loads(stored)
    assert method is glad_polak and wrapper is glad_polak_shgo and loaded.status is Status.SUCCESS
    assert_array_equal(loaded.history, result.history)
    assert b"scipy_glad_polak._" not in stored
