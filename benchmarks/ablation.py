"""What each rule of the default's fit earns: a figure with all the rules, and with that one switched off.

python -m benchmarks ablation [RULE...]. The rules are listed in tests/rules.py. It fails if a figure keeps its bounds
without its rule, since no test would then miss the rule.
"""

import sys
from functools import cache
from unittest.mock import patch

import rules

from ._measure import row


def main(*names):
    usual = cache(lambda figure: figure.measure())
    idle = []
    row("rule", "figure", "with", "without")
    for name in names or rules.RULES:
        figure, target, replacement = rules.RULES[name]
        # The bundled fits are kept, and those made without a rule must not mix with them.
        with patch(f"ratefield.models.{target}", replacement), patch("rules.bundled", rules.bundled.__wrapped__):
            without = figure.measure()
        row(name, figure.name, *(f"{value:,.3f}".removesuffix(".000") for value in (usual(figure), without)))
        if figure.low <= without <= figure.high:
            idle.append(name)
    if idle:
        sys.exit(f"These rules earn nothing that a test would miss: {', '.join(idle)}.")
