"""The periods that a scan tries, which are runs of steps of time."""

from dataclasses import dataclass

import numpy as np

from ratefield.data import Events
from ratefield.data._utils.arrays import Array
from ratefield.data.core import times

# The work grows with the square of this. It is a judgement: a year goes by weeks, and two months by days.
MOST_STEPS = 60
# The shortest step for exact times, as a share of the period. It is a judgement.
_FINEST_STEP = 1e-3
# From this many days, steps are whole days, so that they hold every hour alike.
_LEAST_DAYS = 30
_SHORTEST_MONTH = 28
# A time that is this part of a step before an edge is on it but for rounding.
_ROUNDING = 1e-4


@dataclass(frozen=True)
class Periods:
    """Runs of steps.

    Attributes
    ----------
    edges : ndarray of shape (steps + 1,)
        The steps' bounds, as numbers.
    of_row : ndarray of shape (rows,)
        The step of each row of the events.
    first, last : ndarray of shape (periods,)
        Each period runs from one of the edges to a later one.
    """

    edges: Array
    of_row: Array
    first: Array
    last: Array


def whole_period(events: Events) -> Periods:
    """The one period of a scan in space alone."""
    edges = events.window.spans[[0, -1], [0, 1]]
    return Periods(edges, np.zeros(len(events), np.int64), np.array([0]), np.array([1]))


def find_periods(events: Events, max_duration: float, prospective: bool, with_whole: bool) -> Periods:
    """Divide the events' period into steps, and list their runs.

    Parameters
    ----------
    events : Events
        Events with times.
    max_duration : float
        The longest run, as a share of the period.
    prospective : bool
        Whether runs must reach the end. Steps are then shortest there.
    with_whole : bool
        Whether the whole period is tried as well.

    Returns
    -------
    Periods
    """
    ticks = _ticks(events)
    count = len(ticks) - 1
    if count <= MOST_STEPS:
        edges = ticks
    elif prospective:
        back = np.geomspace(1, max(np.floor(count * max_duration), 1), MOST_STEPS - 1).round().astype(np.int64)
        edges = ticks[np.unique([0, *(count - back), count])]
    else:
        edges = np.append(ticks[: -1 : int(np.ceil(count / MOST_STEPS))], ticks[-1])
    slack = _ROUNDING * np.median(np.diff(ticks))
    of_row = np.searchsorted(edges[1:-1], events.chart[2] + slack, side="right")
    first, last = np.triu_indices(len(edges), 1)
    tried = edges[last] - edges[first] <= max_duration * (edges[-1] - edges[0]) + slack
    if prospective:
        tried &= last == len(edges) - 1
    if with_whole:
        tried |= last - first == len(edges) - 1
    return Periods(edges, of_row, first[tried], last[tried])


def _ticks(events: Events) -> Array:
    """The finest edges. They fall on times that could be recorded, so that each step gets its due of rounded times."""
    start, end = events.window.spans[[0, -1], [0, 1]]
    dated = events.window.is_dated
    recorded = events.resolution.time
    earliest = events.chart[2].min()
    finest = _FINEST_STEP * (end - start)
    step = recorded * np.ceil(finest / recorded) if recorded else finest
    if dated and end - start >= _LEAST_DAYS and recorded < 1:
        step = np.ceil(finest)
        earliest = np.floor(earliest)
    ticks = earliest + step * np.arange(np.floor((start - earliest) / step), np.ceil((end - earliest) / step) + 1)
    if dated and recorded >= _SHORTEST_MONTH:
        first, last = times.from_numbers([start, end], True).astype("datetime64[M]")
        months = np.arange(first, last + 1, round(12 * recorded / times.DAYS_PER_YEAR))
        ticks = times.to_numbers(months.astype("datetime64[us]"))
    inside = (ticks > start + _ROUNDING * step) & (ticks < end - _ROUNDING * step)
    return np.concatenate([[start], ticks[inside], [end]])
