"""Judging fitted models: splits, a leaderboard, and checks against the events."""

from ratefield.models.scan.clusters import clusters

from .backtest import backtest
from .changes.search import RecordingChange, recording_changes
from .checks import Rescaling, hellinger, rescale_times, residuals, rmse
from .effects import effect, importance
from .flagging import top_cells
from .leaderboard import compare
from .splits import Split, split

__all__ = [
    "RecordingChange",
    "Rescaling",
    "Split",
    "backtest",
    "clusters",
    "compare",
    "effect",
    "hellinger",
    "importance",
    "recording_changes",
    "rescale_times",
    "residuals",
    "rmse",
    "split",
    "top_cells",
]
