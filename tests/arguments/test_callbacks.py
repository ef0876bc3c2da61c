"""SciPy's styles of callback, and stopping from one."""

import pytest
from numpy.testing import assert_array_equal
from problems import HS71, solve


def test_every_callback_style_is_called_once_for_each_iteration():
    seen = [[], [], []]
    callbacks = (
        lambda x, *rest: seen[0].append(x) or True,
        lambda x, state: seen[1].append(state),
        lambda intermediate_result: seen[2].append(intermediate_result),
    )
    results = [solve(callback=callback, **HS71.arguments()) for callback in callbacks]
    assert [len(calls) for calls in seen] == [result.nit for result in results]
    assert all(result.success for result in results)
    assert [state.niter for state in seen[1]] == list(range(1, results[1].nit + 1))
    assert all(state.fun == HS71.f[0](state.x) for state in seen[2])


@pytest.mark.parametrize("by_raising", [True, False])
def test_stopping_by_callback_is_like_maxiter(by_raising):
    def callback(x, state):
        if by_raising and state.nit == 3:
            raise StopIteration
        return state.nit == 3

    stopped, limited = solve(callback=callback, **HS71.arguments()), HS71.solve(maxiter=3)
    assert (stopped.status, stopped.success, stopped.nit, limited.status) == (99, False, 3, 9)
    assert_array_equal(stopped.x, limited.x)
