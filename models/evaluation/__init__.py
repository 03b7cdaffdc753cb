"""Judging fitted models: splits, a leaderboard, and checks against the events."""

from .backtest import backtest
from .checks import Rescaling, hellinger, rescale_times, residuals, rmse
from .leaderboard import compare
from .splits import Split, split

__all__ = ["Rescaling", "Split", "backtest", "compare", "hellinger", "rescale_times", "residuals", "rmse", "split"]
