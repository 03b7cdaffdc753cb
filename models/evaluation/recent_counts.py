"""Counts in the blocks before a forecast, and the interval that a spreadsheet would make of them."""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from ratefield.data import Events
from ratefield.data._utils.arrays import Array
from ratefield.data.core import times
from ratefield.data.core.event_set import EventSet
from ratefield.data.out_of_core.archive import Archive
from ratefield.data.out_of_core.tile_index import tiles_in_memory

# The counts that the plain interval looks back on: a year of weeks, and enough to have a 5% point.
MEMORY = 52
# One count has no spread.
_LEAST_COUNTS = 2
# A run of calendar months is within this many days of as many months of the mean length.
_MONTHS_SLACK = 3.0


@dataclass(frozen=True)
class RecentCounts:
    """Counts in consecutive blocks of one length.

    Attributes
    ----------
    edges : ndarray
        The blocks' edges, as increasing numeric times.
    counts : ndarray
        The events in each, scaled up for thinning. NaN where a block was not wholly watched.
    months : int
        The calendar months in each block, if blocks follow the calendar, and otherwise 0.
    """

    edges: Array
    counts: Array
    months: int = 0

    def plain_interval(self, level: float) -> tuple[float, float]:
        """Take the central quantiles of the counts, as a forecast that needs no model.

        The k-th smallest of n counts stands at k / (n + 1), which is the chance that a like count falls below it.

        Parameters
        ----------
        level : float
            The probability that the interval is meant to hold.

        Returns
        -------
        low, high : float
            NaN if there are fewer than two counts.
        """
        known = self.counts[np.isfinite(self.counts)]
        if len(known) < _LEAST_COUNTS:
            return np.nan, np.nan
        low, high = np.quantile(known, [(1 - level) / 2, (1 + level) / 2], method="weibull")
        return float(low), float(high)


def recent_counts(events: EventSet, moments: list[float], length: float) -> list[RecentCounts]:
    """Count events in up to `MEMORY` blocks before each of some moments, in one pass.

    Parameters
    ----------
    events : Events or Archive
        The events of the area in question. An archive is counted in full.
    moments : list of float
        Numeric times at which the last blocks end.
    length : float
        The length of a block. Where times are recorded to the month or year, a length of about a whole number of those
        is counted by the calendar.

    Returns
    -------
    list of RecentCounts
        One for each moment. Blocks that begin before the events' period are left out.
    """
    spans = events.window.spans
    months = _calendar_months(events, length)
    back = np.arange(-MEMORY, 1)
    edges = _month_edges(moments, months * back) if months else np.add.outer(moments, length * back)
    # A time given to the day or month stands for all of it, so it is counted where its middle falls.
    shift = max(min(events.resolution.time, length) / 2, 1e-9 * length)
    totals = np.diff(_counts_before(events, edges - shift), axis=1) * float(events.weight)
    found = []
    for own_edges, counts in zip(edges, totals, strict=True):
        whole = times.time_within(own_edges, spans) > 0.999 * np.diff(own_edges)
        first = min(int(np.searchsorted(own_edges, spans[0, 0] - 0.001 * length)), MEMORY)
        found.append(RecentCounts(own_edges[first:], np.where(whole, counts, np.nan)[first:], months))
    return found


def interval_score(low: Any, high: Any, observed: Any, level: float) -> Array:
    """Score intervals for their width and their misses together. Lower is better.

    This is the interval score, on the square roots of counts so that busy periods do not outweigh the rest: the
    width, plus 2 / (1 - level) times the distance by which the count falls outside.

    Parameters
    ----------
    low, high, observed : array-like
        The intervals' ends, and the counts.
    level : float
        The probability that the intervals were meant to hold.

    Returns
    -------
    ndarray
    """
    low, high, observed = (np.sqrt(np.asarray(counts, dtype=float)) for counts in (low, high, observed))
    miss = np.maximum(low - observed, 0) + np.maximum(observed - high, 0)
    return np.asarray(high - low + 2 / (1 - level) * miss)


def _calendar_months(events: EventSet, length: float) -> int:
    step = events.resolution.time
    months = {times.DAYS_PER_MONTH: 1, times.DAYS_PER_YEAR: 12}.get(step, 0) * events.window.is_dated
    steps = round(length / step) if months else 0
    return months * steps if abs(length - steps * step) <= _MONTHS_SLACK else 0


def _month_edges(moments: list[float], offsets: Array) -> Array:
    # Half a day keeps a moment that falls just short of a month's start from going back a whole month.
    last = times.from_numbers(np.add(moments, 0.5), dated=True).astype("datetime64[M]")
    return times.to_numbers((last[:, None] + offsets.astype("timedelta64[M]")).astype(times.DATE_TYPE))


def _counts_before(events: EventSet, moments: Array) -> Array:
    if isinstance(events, Archive):
        return np.asarray(sum(events._scan(_count_piece, (events._row_filter, moments)), np.zeros(moments.shape)))
    return np.asarray(
        sum((tile.before(moments) for tile in tiles_in_memory(cast(Events, events))), np.zeros(moments.shape))
    )


def _count_piece(item: tuple[int, Any], shared: tuple[Any, Array]) -> Array:
    row_filter, moments = shared
    t = times.to_numbers(row_filter.load(*item)[2])
    return np.asarray(np.searchsorted(np.sort(t), moments))
