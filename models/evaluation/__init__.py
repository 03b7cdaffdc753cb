"""Judging fitted models: splits, a leaderboard, and checks against the events."""

from .backtest import backtest
from .checks import Rescaling, hellinger, rescale_times, residuals, rmse
from .effects import effect, importance
from .leaderboard import compare
from .splits import Split, split

__all__ = [
    "Rescaling",
    "Split",
    "backtest",
    "compare",
    "effect",
    "hellinger",
    "importance",
    "rescale_times",
    "residuals",
    "rmse",
    "split",
]
