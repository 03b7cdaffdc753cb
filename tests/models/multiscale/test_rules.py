"""Floors on the default's accuracy, and a figure for each rule of its fit that fails without the rule."""

from pathlib import Path
from pkgutil import resolve_name

import pytest
from rules import FIGURES, RULES


@pytest.mark.parametrize("figure", FIGURES, ids=lambda figure: figure.name)
def test_a_figure_keeps_its_bounds(figure):
    assert figure.low <= figure.measure() <= figure.high


def test_every_rule_can_be_switched_off_and_is_named_in_the_methods():
    methods = " ".join((Path(__file__).parents[3] / "docs" / "methods.md").read_text().lower().split())
    for name, (_, target, replacement) in RULES.items():
        assert resolve_name(f"ratefield.models.{target}") is not replacement
        assert f"| {name} |" in methods
