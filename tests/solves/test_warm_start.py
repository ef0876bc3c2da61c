"""A warm start saves iterations, and changes no verdict."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import HS71, chain_case, convex_case, solve
from scipy.optimize import NonlinearConstraint, rosen


@pytest.mark.parametrize("case", [HS71, convex_case(0, 10)], ids=["hs71", "convex"])
def test_warm_starts_save_iterations_over_a_sweep(case):
    previous, warm, cold = case.solve("gradients"), 0, 0
    for k in range(1, 9):
        limits = tuple(np.multiply(limit, 1 + 0.005 * k) for limit in case.limits)
        changed = replace(case, x0=previous.x, limits=limits)
        from_x = changed.solve("gradients")
        previous = changed.solve("gradients", warm_start=pickle.loads(pickle.dumps(previous)))
        assert previous.success
        assert_allclose(previous.x, from_x.x, atol=1e-6)
        warm, cold = warm + previous.nit, cold + from_x.nit
    assert warm <= 0.75 * cold


@pytest.mark.parametrize("case", [HS71, chain_case(400)], ids=["dense", "sparse"])
def test_a_warm_start_leaves_the_earlier_result_alone(case):
    first = case.solve("gradients", maxiter=4)
    stored = pickle.dumps(first)
    assert replace(case, x0=first.x).solve("gradients", warm_start=first).success
    assert pickle.dumps(first) == stored


def test_a_warm_start_of_another_shape():
    with pytest.raises(ValueError, match="`warm_start` is of another shape"):
        convex_case(0).solve(warm_start=HS71.solve())


def test_warm_start_gives_no_false_success_when_f_shrinks():
    t = np.array([1.0, 2.0, 3.0])

    def run(size, target, x0, **options):
        return solve(
            lambda x: size * (x - target) @ (x - target),
            x0,
            options=options,
            jac=lambda x: 2 * size * (x - target),
            constraints=NonlinearConstraint(lambda x: x @ x, -np.inf, 100),
        )

    first = run(1.0, t, np.zeros(3))
    assert np.allclose(run(1e-9, t + 1, first.x).x, t + 1)  # the cold start is right
    warm = run(1e-9, t + 1, first.x, warm_start=first)
    assert not warm.success or np.allclose(warm.x, t + 1)


def test_warm_start_from_json_works_or_is_refused_by_name():
    r = solve(rosen, [0, 0], bounds=[(0, 2)] * 2)
    stored = json.loads(json.dumps(r, default=lambda a: a.tolist()))
    try:
        solve(rosen, r.x, bounds=[(0, 2)] * 2, options={"warm_start": stored})
    except (TypeError, ValueError) as error:
        assert "warm_start" in str(error)
