"""A callback's annotations may name what is imported only for type checkers."""

import sys

import pytest
from problems import solve


@pytest.mark.skipif(sys.version_info < (3, 14), reason="annotations are evaluated at once")
def test_an_annotation_that_cannot_be_evaluated_is_left_alone():
    seen = []

    def callback(intermediate_result: OptimizeResult) -> None:  # noqa: F821
        seen.append(intermediate_result.fun)

    result = solve(lambda x: x @ x, [1.0, 2.0], callback=callback)
    assert result.success and seen[-1] == pytest.approx(0, abs=1e-12)
