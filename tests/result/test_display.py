"""How a result prints, and its picture."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import HS71, solve
from scipy.optimize import OptimizeResult

from scipy_glad_polak import Result, plot_history


def names(result):
    return [line.partition(":")[0].strip() for line in str(result).splitlines()]


def test_printing_is_brief_and_every_field_stays():
    result = Result(HS71.solve(history=True))
    assert names(result)[:5] == ["message", "success", "status", "fun", "x"]
    assert len(names(result)) <= 12 and not {"niter", "maxcv", "conflicts"} & set(names(result))
    assert "history" in str(result) and str(result) == repr(result)
    assert isinstance(result, OptimizeResult) and result.maxcv == result.constr_violation


def test_conflicts_print_on_one_line():
    text = str(Result(conflicts=[(0, row) for row in range(100)]))
    assert text.strip().startswith("conflicts: [(0, 0), (0, 1)") and text.endswith("and 94 more")


def test_copies_keep_their_form_and_attributes():
    result = Result(HS71.solve())
    vars(result)["_note"] = 1
    stored = pickle.dumps(result)
    assert b"scipy_glad_polak._" not in stored
    for other in (pickle.loads(stored), copy.deepcopy(result)):
        assert str(other) == str(result) and other.keys() == result.keys() and other._note == 1


@pytest.mark.parametrize("has_start", [True, False])
@pytest.mark.parametrize("growth", [1, 2])
def test_the_picture_begins_at_the_start_and_labels_few_penalties(has_start, growth):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    records = np.ones(12, HS71.solve(history=True).history.dtype)
    records["nit"], records["penalty"] = np.arange(12), growth ** np.arange(12)
    result = OptimizeResult(history=records[1:])
    if has_start:
        vars(result)["_start"] = records[:1]
    figure = plot_history(result)
    pyplot.close(figure)
    for axes in figure.axes:
        assert_array_equal(axes.lines[0].get_xdata(), np.arange(1 - has_start, 12))
    ticks = figure.axes[-1].get_yticks()
    assert 1 <= len(ticks) <= 4 and set(ticks) <= set(records["penalty"])
    assert not len(figure.axes[-1].get_yticks(minor=True))


def test_printing(capsys):
    HS71.solve()
    assert capsys.readouterr().out == ""
    HS71.solve(disp=True)
    summary = capsys.readouterr().out
    assert "successfully" in summary and "17.01401" in summary
    printed = []
    result = solve(
        options={"verbose": 2},
        callback=lambda x: printed.append(capsys.readouterr().out.splitlines()),
        **HS71.arguments(),
    )
    assert [len(lines) for lines in printed] == [3] + [1] * (result.nit - 1)  # header, start, 1
    assert len({len(line) for lines in printed for line in lines}) == 1


def test_history_and_its_picture():
    seen = [HS71.x0]
    result = solve(options={"history": True}, callback=seen.append, **HS71.arguments())
    assert_allclose(result.history["fun"], [HS71.f[0](x) for x in seen[1:]])
    assert_allclose(result.history["step"], abs(np.diff(seen, axis=0)).max(axis=1))
    assert result.history["optimality"][-1] < 1e-7 and result.nit == HS71.solve().nit
    with pytest.raises(ValueError, match="history"):
        plot_history(HS71.solve())
    pyplot = pytest.importorskip("matplotlib.pyplot")
    figure = plot_history(result)
    assert_allclose(figure.axes[-1].lines[0].get_ydata(), [1, *result.history["penalty"]])
    pyplot.close(figure)
