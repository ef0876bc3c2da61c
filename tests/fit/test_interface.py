"""The arguments and results of `least_squares` and `curve_fit`."""

import doctest
import inspect
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.optimize
from decay import BEST, DATA, START, TIMES, by_scipy, jacobian, residuals
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse.linalg import aslinearoperator

from scipy_glad_polak import FitResult, curve_fit, least_squares


def decay(t, size, rate, background):
    return size * np.exp(-rate * t) + background


@pytest.mark.parametrize("ours", [least_squares, curve_fit])
def test_the_arguments_come_in_scipys_order(ours):
    theirs = inspect.signature(getattr(scipy.optimize, ours.__name__)).parameters.values()
    names = [p.name for p in theirs if p.kind is p.POSITIONAL_OR_KEYWORD]
    assert list(inspect.signature(ours).parameters)[: len(names)] == names


@pytest.mark.parametrize("ours", [least_squares, curve_fit])
def test_docstring_examples(ours):
    test = doctest.DocTestParser().get_doctest(ours.__doc__, {}, ours.__name__, None, None)
    failed, attempted = doctest.DocTestRunner().run(test)
    assert attempted and not failed


def test_the_result_has_scipys_fields_with_their_meanings():
    bounds = [0, 1.5, 0], [9, 9, 0.4]
    result, theirs = (
        least_squares(residuals, [1, 2, 0], bounds=bounds),
        by_scipy(residuals, [1, 2, 0.1], bounds=bounds),
    )
    assert isinstance(result, scipy.optimize.OptimizeResult) and set(theirs) <= set(result)
    for name in ("x", "cost", "fun", "jac", "grad", "optimality", "active_mask"):
        assert_allclose(result[name], theirs[name], 1e-6, 1e-6, err_msg=name)
    assert result.active_mask.tolist() == [0, -1, 1] and result.status == 1
    assert "cost" in repr(result) and "cov" in dir(result)


def test_nfev_leaves_out_differences_and_npoints_counts_every_call():
    calls = []
    result = least_squares(lambda p: calls.append(p) or residuals(p), START)
    assert result.npoints == len(calls) >= result.nfev + 3 * result.njev
    assert np.array_equal(calls[-1], result.x)


@pytest.mark.parametrize("limit", [1, 2, 3, 4])
def test_max_nfev_ends_with_status_zero_and_the_fields_of_the_best_point(limit):
    result = least_squares(residuals, START, max_nfev=limit)
    assert (result.status, result.success) == (0, False) and result.nfev <= limit
    assert "`max_nfev`" in result.message
    assert np.array_equal(result.fun, residuals(result.x))
    assert_allclose(result.jac, jacobian(result.x), atol=1e-4)


def test_conflicting_constraints_are_named_in_the_message_and_the_report():
    enough = {"type": "ineq", "fun": lambda p: p[0] + p[2] - 3, "name": "enough"}
    little = LinearConstraint([1, 0, 1], -np.inf, 2)
    little.name = "little"
    result = least_squares(residuals, START, constraints=[enough, little])
    assert (result.status, result.success, result.conflicts) == (-1, False, [(0, 0), (1, 0)])
    assert "constraint 'enough' and constraint 'little'" in result.message
    assert [line.name for line in result.report() if line.in_conflict] == ["enough", "little"]
    with pytest.raises(RuntimeError, match=r"Optimal parameters not found: .*'enough'"):
        curve_fit(decay, TIMES, DATA, constraints=[enough, little])


def test_the_report_gives_the_change_in_the_cost_even_after_pickling():
    def fit(limit):
        slow = {"type": "ineq", "fun": lambda p: limit - p[1], "name": "slow"}
        return least_squares(residuals, START, constraints=slow, variable_names=["a", "b", "c"])

    result = pickle.loads(pickle.dumps(fit(1.0)))
    report = result.report()
    assert isinstance(result, FitResult) and f"{result.cost:.8g}" in repr(report)
    assert [line.name for line in report] == ["a", "b", "c", "slow"]
    assert report[3].state == "active"
    assert_allclose(report[3].multiplier, (fit(0.999).cost - fit(1.001).cost) / 0.002, 1e-4)


def test_a_wrong_jacobian_is_blamed():
    result = least_squares(
        residuals, START, lambda p: jacobian(p) * np.c_[TIMES**0, TIMES, TIMES**0]
    )
    assert "`jac` disagrees with differences" in result.message
    assert result.status == -1 or np.allclose(result.x, BEST)


def wave(p):
    return np.sin(p[0] * TIMES) - np.sin(5 * TIMES) - DATA / 100


@pytest.mark.parametrize("starts", [8, [[3.0], [4.8]]], ids=["count", "points"])
def test_starts_find_the_frequency_that_one_fit_misses(starts):
    alone = least_squares(wave, [1.0], bounds=(0, 8))
    result = least_squares(wave, [1.0], bounds=(0, 8), starts=starts)
    assert abs(alone.x[0] - 5) > 1 and abs(result.x[0] - 5) < 0.01 and result.nfev > alone.nfev
    costs = [minimum.cost for minimum in result.minima]
    assert costs == sorted(costs) and costs[0] == result.cost and len(costs) >= 3
    assert 0 < result.cov[0, 0] == result.minima[0].cov[0, 0] < result.minima[1].cov[0, 0]


def test_curve_fit_takes_starts_and_skips_those_where_the_model_is_undefined():
    def model(t, rate):
        return np.sin(rate * t) if rate < 7 else t * np.nan

    popt, _ = curve_fit(model, TIMES, np.sin(5 * TIMES), [1.0], bounds=(0, 8), starts=8)
    assert_allclose(popt, 5)


@pytest.mark.parametrize("starts", [None, 3])
def test_workers_change_no_result(starts):
    def fit(workers):
        return least_squares(lambda p: residuals(p), START, starts=starts, workers=workers)

    alone = fit(None)
    with ThreadPoolExecutor(2) as pool:
        for result in (fit(pool.map), fit(2)):
            assert np.array_equal(result.x, alone.x) and np.array_equal(result.cov, alone.cov)
            assert (result.nfev, result.npoints) == (alone.nfev, alone.npoints)


def test_a_callback_sees_the_residuals_and_can_stop_the_fit():
    seen = []

    def watch(intermediate_result):
        seen.append(intermediate_result)
        if len(seen) == 3:
            raise StopIteration

    result = least_squares(residuals, START, callback=watch)
    assert (result.status, result.success, result.nit) == (-2, False, 3)
    for state in seen:
        assert np.array_equal(state.fun, residuals(state.x))
        assert_allclose(state.cost, state.fun @ state.fun / 2)


def test_args_and_kwargs_reach_fun_and_jac():
    result = least_squares(
        lambda p, scale, *, shift: scale * residuals(p - shift),
        START,
        lambda p, scale, *, shift: scale * jacobian(p - shift),
        args=(3,),
        kwargs={"shift": 0.25},
    )
    assert_allclose(result.x, BEST + 0.25)


@pytest.mark.parametrize(
    "arguments",
    [
        {"method": "lm", "bounds": Bounds(0, 9), "x_scale": "jac"},
        {"tr_solver": "exact", "tr_options": {"any": 1}, "jac_sparsity": np.ones((40, 3))},
        {"jac": lambda p: aslinearoperator(jacobian(p)), "x_scale": [1, 2, 3]},
        {"jac": lambda p: sparse.coo_matrix(jacobian(p)), "method": "dogbox"},
        {"diff_step": 1e-4, "ftol": 1e-15, "xtol": None},
    ],
)
def test_what_tunes_scipys_algorithms_changes_nothing(arguments):
    result = least_squares(residuals, START, **arguments)
    assert result.success
    assert_allclose(result.x, BEST, 1e-7)


def test_a_loose_tolerance_saves_calls():
    loose, tight = least_squares(residuals, START, ftol=1e-2), least_squares(residuals, START)
    assert loose.success and loose.njev < tight.njev and loose.cost < 1.001 * tight.cost


def test_no_call_leaves_the_bounds_and_nothing_of_the_users_is_changed_or_kept():
    x0, buffer = np.array([1.0, 1.0, 0.4]), np.empty(len(DATA))

    def careless(p):
        assert (p >= 0).all() and (p <= [2, 9, 0.4]).all()
        buffer[:], p[:] = residuals(p), np.nan
        return buffer

    result = least_squares(careless, x0, bounds=(0, [2, 9, 0.4]))
    assert x0.tolist() == [1, 1, 0.4] and not np.shares_memory(result.fun, buffer)
    assert_allclose(result.x, by_scipy(residuals, [1, 1, 0.1], bounds=(0, [2, 9, 0.4])).x, 1e-6)


def test_a_constraints_jac_follows_a_call_of_fun_at_its_point():
    last = []

    def slopes(p):
        assert np.array_equal(last[-1], p)
        return [p[1], p[0], 0]

    product = NonlinearConstraint(lambda p: p[0] * p[1], 2, 2, slopes)
    result = least_squares(lambda p: last.append(p) or residuals(p), START, constraints=product)
    assert result.success


@pytest.mark.parametrize("call", [0, 1, 12])
def test_the_users_exception_passes_through_under_the_users_own_numpy_settings(call):
    calls = []

    def failing(p):
        calls.append(p)
        return residuals(p) / np.float64(len(calls) <= call)

    with np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        least_squares(failing, START)
    assert len(calls) == call + 1


def test_verbose_prints_a_summary_and_then_the_iterations(capsys):
    lines = []
    for verbose in (0, 1, 2):
        result = least_squares(residuals, START, verbose=verbose)
        lines.append(capsys.readouterr().out.count("\n"))
    assert lines[0] == 0 < lines[1] < lines[2] - result.nit


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"fun": None}, "`fun` must be callable"),
        ({"fun": lambda p: np.ones((2, 2))}, "`fun` returned shape"),
        ({"fun": lambda p: []}, "`fun` returned no residuals"),
        ({"fun": lambda p: p * np.nan}, "not finite in the initial point"),
        ({"fun": lambda p: p * 1j}, "`fun` must hold real numbers"),
        ({"x0": [1j, 1, 1]}, "`x0` must"),
        ({"jac": "4-point"}, "`jac` must be"),
        ({"jac": lambda p: jacobian(p).T}, r"`jac` returned shape \(3, 40\)"),
        ({"bounds": [(0, 1)] * 3}, "`bounds` must be a `Bounds` or the pair"),
        ({"bounds": ([0, 0], 9)}, "A side of `bounds`"),
        ({"bounds": (2, 9)}, "parameter 0 starts at 1.0"),
        ({"method": "SLSQP"}, "`method`"),
        ({"ftol": -1}, "`ftol`"),
        ({"loss": "l1"}, "`loss` must be"),
        ({"loss": lambda z: z}, "`loss` returned shape"),
        ({"loss": "huber", "f_scale": 0}, "`f_scale`"),
        ({"diff_step": [1, 2]}, "`diff_step`"),
        ({"jac_sparsity": np.ones((3, 3))}, "`jac_sparsity` has shape"),
        ({"max_nfev": 0}, "`max_nfev`"),
        ({"max_nfev": 3, "starts": 5}, "`max_nfev` is split"),
        ({"starts": 0}, "`starts`"),
        ({"args": 3}, "`args`"),
        ({"variable_names": ["a"]}, "`variable_names`"),
        ({"constraints": [3]}, "`constraints`"),
    ],
)
def test_bad_input_is_named(arguments, words):
    with pytest.raises((TypeError, ValueError), match=words):
        least_squares(**{"fun": residuals, "x0": START, **arguments})


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"f": lambda t, *p: t}, "pass `p0`"),
        ({"f": lambda t, a: t[1:]}, "`f` must return"),
        ({"ydata": DATA * np.nan}, "`ydata` must not contain"),
        ({"sigma": np.ones(3)}, "`sigma` has shape"),
        ({"sigma": 0 * DATA}, "`sigma` must not hold zero"),
        ({"sigma": -np.eye(40)}, "`sigma` must be finite and positive definite"),
        ({"sigma": DATA, "jac": lambda t, *p: np.ones((3, 3))}, "`jac` returned shape"),
        ({"xdata": [0, 1], "ydata": [1, 2]}, "more than the 2 points"),
        ({"args": ()}, "takes no `args`"),
        ({"maxiter": 5}, "maxiter"),
    ],
)
def test_bad_input_to_curve_fit_is_named(arguments, words):
    with pytest.raises((TypeError, ValueError), match=words):
        curve_fit(**{"f": decay, "xdata": TIMES, "ydata": DATA, **arguments})


def test_curve_fit_has_a_full_output_and_takes_minpacks_keywords():
    popt, pcov, information, message, status = curve_fit(
        decay,
        TIMES,
        DATA,
        sigma=0.5 + 0 * DATA,
        jac=lambda t, *p: jacobian(p).T,
        full_output=True,
        col_deriv=True,
        epsfcn=1e-8,
        maxfev=0,
    )
    assert_allclose(popt, BEST)
    assert_allclose(information["fvec"], 2 * residuals(popt))
    assert status == 1 and "successfully" in message and information["result"].cov is pcov
    assert [line.name for line in information["result"].report()] == ["size", "rate", "background"]
    with pytest.raises(RuntimeError, match="Optimal parameters not found"):
        curve_fit(decay, TIMES, DATA, maxfev=2)


def test_constraints_let_curve_fit_have_more_parameters_than_points():
    line = LinearConstraint([[1, 0, 0], [0, 1, 0]], [0, 2], [0, 2])
    popt, _ = curve_fit(lambda t, *p: np.polyval(p, t), [0, 1], [1, 4], START, constraints=line)
    assert_allclose(popt, [0, 2, 1.5], atol=1e-9)
