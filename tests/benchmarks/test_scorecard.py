"""The scorecard marks what got worse, and has a stored figure for each of its runs."""

import json
from pathlib import Path

import pytest

from benchmarks.scorecard import cards, compare


@pytest.mark.parametrize(
    ("column", "now", "is_worse"),
    [
        ("solved", 99, False),
        ("solved", 97, True),
        ("false", 101, True),
        ("calls", 104, False),
        ("calls", 110, True),
        ("time", 110, False),
        ("time", 130, True),
    ],
)
def test_only_a_change_beyond_rounding_and_load_is_marked(column, now, is_worse):
    lines = {"glad_polak": {column: now}, "SLSQP": {column: now}}
    stored = {label: {column: 100} for label in lines}
    assert compare.worsened(lines, stored) == ({("glad_polak", column)} if is_worse else set())
    table = compare.markdown(lines, stored)
    assert f"{now} (100)" in table and table.count("WORSE") == is_worse


def test_the_release_has_figures_for_every_card():
    release = json.loads(Path(cards.__file__).with_name("release.json").read_text())
    assert set(release["figures"]) == set(cards.CARDS)


def test_a_table_names_its_cards_and_an_unknown_name_is_refused():
    assert cards.named(["scale"]) == ["scale/10000", "scale/100000"]
    with pytest.raises(ValueError, match="sclae"):
        cards.named(["sclae"])
