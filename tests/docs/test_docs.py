"""Every example and code sample runs, and the docs list the real options, fields and statuses."""

import doctest
import re
import runpy
from importlib.util import find_spec
from inspect import signature
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import HS71

import scipy_glad_polak
from scipy_glad_polak import Status, glad_polak
from scipy_glad_polak._arguments.options import IGNORED, Options

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/**/*.md"))]


def table_names(page, heading):
    """The names in the first column of the table under a heading."""
    section = (ROOT / "docs" / page).read_text().split(f"## {heading}\n")[1].split("\n## ")[0]
    cells = re.findall(r"^\| (.*?) \|", section, re.MULTILINE)
    return {name for cell in cells for name in re.findall(r"`(\w+)`", cell)}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_samples_print_what_they_show_and_links_resolve(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(), {}
    for code, shown in re.findall(
        r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", text, re.DOTALL
    ):
        if "import jax" in code and not find_spec("jax"):  # it needs Python 3.11
            continue
        if "import torch" in code and not find_spec("torch"):
            continue
        exec(code, names)
        assert capsys.readouterr().out == shown
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", line).replace(" ", "-") for line in headings]
    for file in re.findall(r"`(_\w+/[\w/]*(?:\.py)?)`", text):
        assert (ROOT / "scipy_glad_polak" / file).exists(), file


@pytest.mark.parametrize("name", ["glad_polak", "ExactPenalty", "check_derivatives"])
def test_docstring_examples(name):
    docstring = getattr(scipy_glad_polak, name).__doc__
    test = doctest.DocTestParser().get_doctest(docstring, {}, name, None, None)
    failed, attempted = doctest.DocTestRunner().run(test)
    assert attempted and not failed


def test_documented_options_are_the_real_ones():
    assert table_names("options.md", "Options") == set(Options._fields)
    section = glad_polak.__doc__.split("Other Parameters")[1].split("References")[0]
    listed = re.findall(r"^ *([\w, ]+) : ", section, re.MULTILINE)
    assert {name for names in listed for name in names.split(", ")} == set(Options._fields)
    assert all(f"`{name}`" in (ROOT / "docs/switching.md").read_text() for name in IGNORED)


def test_documented_functions_are_the_real_ones():
    assert table_names("functions.md", "Names") == {*scipy_glad_polak.__all__, "__version__"}
    for fit in (scipy_glad_polak.least_squares, scipy_glad_polak.curve_fit):
        assert table_names("functions.md", f"`{fit.__name__}`") == set(signature(fit).parameters)
    result = scipy_glad_polak.least_squares(
        lambda x: x - 1, [0], starts=1, intervals=0.9, derived={}
    )
    assert table_names("functions.md", "`FitResult`") == {*result, "cov", "stderr"}


def test_the_index_lists_every_page_and_example():
    index = (ROOT / "docs/index.md").read_text()
    for path in (*PAGES[2:], *ROOT.glob("examples/*.py")):
        assert path.name == "index.md" or f"{path.name})" in index, path.name


def test_documented_fields_and_statuses_are_the_real_ones():
    assert table_names("options.md", "The result") == set(
        HS71.solve(history=1, sensitivity=1, hess_inv=1, starts=1, intervals=0.9, derived={})
    )
    assert table_names("statuses.md", "The statuses") == {status.name for status in Status}


@pytest.mark.parametrize(
    ("example", "is_right"),
    [
        ("quickstart", lambda v: np.allclose(v["result"].x, HS71.answer)),
        ("tube_design", lambda v: v["slim"].conflicts == [(1, 0), (3, 0), (3, 1)]),
        ("portfolio", lambda v: np.isclose(v["result"].constr[1], 0.13**2)),
        ("constrained_fit", lambda v: np.allclose(v["result"].x, v["truth"], 0.05, 0)),
        ("optimal_control", lambda v: v["result"].constr_violation < 1e-8),
        ("costly_simulation", lambda v: v["repeated"] <= 4),
        ("many_starts", lambda v: np.isclose(v["result"].fun, -1.0316285)),
        ("dask_workers", lambda v: np.isclose(np.linalg.norm(v["result"].x), 1)),
    ],
)
def test_examples(example, is_right):
    names = runpy.run_path(str(ROOT / "examples" / f"{example}.py"), run_name="__main__")
    assert names["result"].success and is_right(names)


def test_the_algorithm_model_example():
    names = runpy.run_path(str(ROOT / "examples/algorithm_model.py"))
    assert_allclose(names["x"], names["target"] / np.sqrt(5), atol=1e-6)
    assert_allclose(names["lam"], np.sqrt(5) - 1, atol=1e-6)
