"""Judging fitted models: splits, a leaderboard, and checks against the events."""

from .checks import Rescaling, rescale_times, residuals, rmse
from .leaderboard import compare
from .splits import Split, split

__all__ = ["Rescaling", "Split", "compare", "rescale_times", "residuals", "rmse", "split"]
