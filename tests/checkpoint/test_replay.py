"""A solve with a checkpoint goes on as if nothing had happened."""

import time
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import HS71, chain_case, eq, solve
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeWarning
from scipy.sparse.linalg import aslinearoperator
from simulators import EVERY_MODE, Crash, Simulator

from scipy_glad_polak import Status

COUNTS = "nit nfev njev nhev npoints constr_nfev constr_njev constr_nhev status".split()  # noqa: SIM905
pytestmark = pytest.mark.filterwarnings("error::scipy.optimize.OptimizeWarning")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a solve?.db"


def assert_same(result, plain):
    assert_array_equal(result.x, plain.x)
    assert [result[name] for name in COUNTS] == [plain[name] for name in COUNTS]


def assert_in_order(simulator, result):
    """A derivative is asked for only where f was last called, and the model ends at the result."""
    latest = None
    for name, x in simulator.calls:
        if name == "fun":
            latest = x
        elif name != "c fun":
            assert_array_equal(x, latest)
    assert_array_equal([latest, simulator.runs[-1]], [result.x] * 2)


@pytest.mark.parametrize("mode", EVERY_MODE)
def test_recording_changes_nothing_and_a_finished_solve_replays(mode, path):
    plain, first, second = Simulator(), Simulator(), Simulator()
    expected = plain.solve(mode)
    assert_same(first.solve(mode, checkpoint=path), expected)
    assert_array_equal(first.runs, plain.runs)
    assert_same(second.solve(mode, checkpoint=str(path)), expected)
    assert len(second.runs) <= 4 and list(path.parent.iterdir()) == [path]
    assert_in_order(second, expected)


@pytest.mark.parametrize("mode", EVERY_MODE)
def test_a_crash_at_any_run_repeats_at_most_four(mode, tmp_path):
    expected = Simulator().solve(mode)
    for run in range(1, expected.npoints + 1, 1 + expected.npoints // 15):
        crashed, resumed = Simulator(crash_at=run), Simulator()
        with pytest.raises(Crash):
            crashed.solve(mode, checkpoint=tmp_path / str(run))
        assert_same(resumed.solve(mode, checkpoint=tmp_path / str(run)), expected)
        assert run + len(resumed.runs) <= expected.npoints + 4
        assert_in_order(resumed, expected)


def _with_operators(case):
    return replace(
        case,
        f=(*case.f[:2], lambda x: aslinearoperator(case.f[2](x))),
        c=(*case.c[:2], lambda x, v: aslinearoperator(case.c[2](x, v))),
    )


def _with_hessp(simulator):
    hessp = simulator.wrap("hessp", lambda x, p, k: k * HS71.f[2](x) @ p)
    fun = simulator.wrap("fun", lambda x, k: k * HS71.f[0](x))
    jac = simulator.wrap("jac", lambda x, k: k * HS71.f[1](x))
    return (
        simulator.arguments("hessians")
        | {"fun": fun, "jac": jac, "hess": None}
        | {
            "hessp": hessp,
            "args": (2.0,),
        }
    )


def _with_pairs(simulator):
    fun = simulator.wrap("fun", lambda x: (HS71.f[0](x), HS71.f[1](x)))
    both = simulator.wrap("c fun", lambda x: (HS71.c[0](x), HS71.c[1](x)))
    constraint = NonlinearConstraint(both, *HS71.limits, jac=True)
    return HS71.arguments("values") | {"fun": fun, "jac": True, "constraints": constraint}


def _with_keep_feasible(simulator):
    disc = NonlinearConstraint(simulator.wrap("c", lambda x: x @ x), -np.inf, 1, keep_feasible=True)
    plane = LinearConstraint([[1, 0, 1]], -0.9, np.inf, keep_feasible=True)
    bounds = zip([-1, 0.2, -1], [1, 0.2, 1], strict=True)
    fun = simulator.wrap("fun", np.sum)
    return {"fun": fun, "x0": [0.1, 0.2, 0.3], "constraints": [disc, plane], "bounds": bounds}


def _with_a_pattern(simulator):
    arguments = simulator.arguments("mixed")
    arguments["constraints"][0].finite_diff_jac_sparsity = np.eye(11, 12) + np.eye(11, 12, 1)
    return arguments


@pytest.mark.parametrize(
    ("case", "pose", "options"),
    [
        (chain_case(320), lambda s: s.arguments("hessians"), {}),
        (chain_case(12), _with_a_pattern, {}),
        (_with_operators(HS71), lambda s: s.arguments("hessians"), {}),
        (HS71, _with_hessp, {}),
        (HS71, _with_pairs, {}),
        (HS71, _with_keep_feasible, {}),
        (HS71, lambda s: s.arguments("values"), {"finite_diff_scheme": "cs"}),
    ],
    ids=["sparse", "pattern", "operators", "hessp", "pairs", "keep_feasible", "complex"],
)
def test_every_form_of_function_is_recorded(case, pose, options, path):
    def run(simulator, **more):
        return solve(options=options | more, **pose(simulator))

    expected, resumed, again = run(Simulator(case)), Simulator(case), Simulator(case)
    with pytest.raises(Crash):
        run(Simulator(case, crash_at=expected.npoints - 1), checkpoint=path)
    for simulator in (resumed, again):
        result = run(simulator, checkpoint=path)
        assert result.success and result.npoints == expected.npoints
        assert_array_equal(result.x, expected.x)
    assert len(resumed.runs) <= 5 and len(again.runs) <= 4


def test_replayed_calls_count_towards_the_limits(path):
    Simulator().solve(checkpoint=path, maxpoints=15)
    for limit in ({"maxpoints": 15}, {"maxfev": 12}, {"maxpoints": 25}, {}):
        assert_same(Simulator().solve(checkpoint=path, **limit), Simulator().solve(**limit))


def test_replayed_calls_take_none_of_maxtime(path, monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])

    def an_hour_passes(x):
        clock[0] += 3600

    expected = Simulator().solve()
    for _ in range(expected.npoints):
        result = Simulator(on_run=an_hour_passes).solve(checkpoint=path, maxtime=2.5 * 3600)
        if result.status is not Status.TIME_LIMIT:
            break
    assert_same(result, expected)


def _changed(f=HS71.f, c=HS71.c, **others):
    return replace(HS71, f=f, c=c, **others)


CHANGES = {
    "objective": _changed(f=(lambda x: HS71.f[0](x) + 3 * x[1],)),
    "constraint": _changed(c=(lambda x: HS71.c[0](x) * [1, 1.05],)),
    "not at the start": _changed(f=(lambda x: HS71.f[0](x) + 3 * (x[1] - 5) ** 2,)),
    "only a slope at the answer": _changed(f=(lambda x: HS71.f[0](x) - 9 * (x[0] - 1),)),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("limit", [{}, {"maxiter": 3}])
def test_a_changed_model_gets_its_own_answer(change, limit, path):
    old, case = HS71.solve("values", checkpoint=path, **limit), CHANGES[change]
    with pytest.warns(OptimizeWarning, match="`checkpoint`.*changed"):
        result = case.solve("values", checkpoint=path)
    assert result.success and result.fun == case.f[0](result.x)
    assert abs(result.x - old.x).max() > 1e-3
    assert_allclose(result.x, replace(case, x0=result.x).solve("values").x, atol=1e-5)
    again = Simulator(case)
    assert_same(again.solve(checkpoint=path), result)
    assert len(again.runs) <= 4


def test_a_mended_derivative_is_noticed(path):
    wrong = _changed(f=(HS71.f[0], lambda x: HS71.f[1](x) * [1, -1, 1, 1]))
    wrong.solve("gradients", checkpoint=path, maxiter=5)
    with pytest.warns(OptimizeWarning, match="`checkpoint`"):
        assert_allclose(HS71.solve("gradients", checkpoint=path).x, HS71.answer, atol=1e-6)


@pytest.mark.parametrize(
    "case",
    [_changed(limits=([26, 40], [np.inf, 40])), _changed(bounds=Bounds(1, [5, 4.5, 5, 5]))],
    ids=["limits", "bounds"],
)
def test_other_limits_get_their_own_answer(case, path):
    HS71.solve("values", checkpoint=path)
    simulator = Simulator(case)
    assert_allclose(simulator.solve(checkpoint=path).x, case.solve().x, atol=1e-5)
    assert (np.array(simulator.runs) <= case.bounds.ub).all()


def test_another_path_goes_on_from_the_best_point(path):
    first, simulator = HS71.solve("values", checkpoint=path), Simulator()
    result = simulator.solve(checkpoint=path, eps=1e-7)
    assert result.success
    assert abs(simulator.runs[2:6] - first.x).max() < 0.5  # after x0 and one more test


def test_another_x0_is_another_solve(path):
    def wells(x0, **options):
        return solve(
            lambda x: (x[0] ** 2 - 1) ** 2, [x0, 0], options, constraints=eq(lambda x: x[1])
        )

    for x0 in (2, -2, 2):
        assert_same(wells(x0, checkpoint=path), wells(x0))
