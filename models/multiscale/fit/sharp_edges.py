"""Find the moments at which bursts start or stop at once, in cubes of every size. An end is an onset in reverse."""

from dataclasses import replace

import numpy as np

from ratefield.data._utils.arrays import Array
from ratefield.data.core import times
from ratefield.models.multiscale.edges import Edges
from ratefield.models.multiscale.octree import LEVELS, cells_at
from ratefield.models.multiscale.scales import in_cell_and_time_order
from ratefield.models.multiscale.summary import EventSummary
from ratefield.models.numerics.jit import compiled

# The rate after an onset is taken from this many events, and from four times as many. With fewer, the onset is so
# uncertain that held-out events fall on its wrong side, which costs more than folding gains.
_BUSY_EVENTS = 10
# The rate before it is taken from up to this many.
_QUIET_EVENTS = 8
# A side is much busier than the other if its rate is this many times as high.
_LEAST_JUMP = 4.0
# In nats, over the log of the number of events, each of which is tried as the first of a burst.
_PRICE = 4.0
# Kolmogorov's statistic, which events at a steady or falling rate pass 99 times in 100, and those of a slow rise fail.
_STILL_RISING = 1.5
# In waits, counted in events of the next larger cube. Chance gives so long a lull three times in a thousand.
_LEAST_LULL = 8.0
# A burst soon passes if it is over within one of this many parts of the period, which is too brief for a trend.
_PARTS = 12


def find_edges(summary: EventSummary, briefest: float) -> Edges | None:
    """Look for bursts with a sharp onset or end.

    Parameters
    ----------
    summary : EventSummary
        Single events, with times.
    briefest : float
        The least standard deviation of a unit in time.

    Returns
    -------
    Edges or None
        None if there are none.
    """
    window = summary.window
    octree = summary.octree
    size = len(summary)
    # A burst that a wall of one level's cubes cuts in two would be cut at every finer level too, so every other level
    # takes cubes that are shifted by a third of their side.
    shifted = replace(octree, corner=octree.corner - octree.side * 2 / 3, side=2 * octree.side)
    # Times are shares of the watched time, so that a gap in the watch is no lull. Arrays have a row for each direction.
    elapsed = np.stack([summary.elapsed, 1 - summary.elapsed])
    trees = []
    for tree, keys in ((octree, summary.keys), (shifted, shifted.keys(summary.embedded))):
        rows = np.argsort(keys, kind="stable")
        place = np.empty_like(rows)
        place[rows] = np.arange(size)
        trees.append((tree.corner, rows, keys[rows], place[summary.by_time], elapsed.copy()))
    known = np.zeros((2, size, 2))
    limits = briefest / window.duration, np.log(size) + _PRICE, _STILL_RISING, _LEAST_LULL
    found = [np.empty((0, 8))]
    for level in range(LEVELS if window.has_space else 1):
        corner, rows, keys, by_time, clock = trees[level % 2]
        cells = cells_at(keys, level + level % 2)
        if not (cells[_BUSY_EVENTS:] == cells[:-_BUSY_EVENTS]).any():
            break
        order = rows[in_cell_and_time_order(cells, by_time)]
        edges, event = _edges_in_cubes(cells, order, elapsed, clock, known, limits)
        side = octree.side / 2**level
        corners = corner + side * ((summary.embedded[event] - corner) // side)
        found.append(np.column_stack([edges, corners, np.full(len(edges), side)]))
    table = np.vstack(found)
    if not len(table):
        return None
    moment = times.along_spans(table[:, 0], window.spans)
    return Edges(moment, table[:, 1] * window.duration, table[:, 2:4] * [window.duration, 1], table[:, 4:].copy())


@compiled
def _edges_in_cubes(
    cells: Array, order: Array, elapsed: Array, clock: Array, known: Array, limits: tuple[float, ...]
) -> tuple[Array, Array]:
    """The first columns of `Edges` for one level's cubes, and an event in the cube of each.

    `clock` counts the events before each in the next larger cube, and `known` has the moment and reach of each event's
    latest onset so far. Both are brought up to date.
    """
    edges = np.empty((2 * len(cells), 4))
    event = np.empty(len(edges), np.int64)
    found = start = 0
    briefest, least_lull = limits[0], limits[3]
    for stop in range(1, len(cells) + 1):
        if stop < len(cells) and cells[stop] == cells[start]:
            continue
        for backwards in range(2 if stop - start > _BUSY_EVENTS else 0):
            sign = 1 - 2 * backwards
            rows = order[start:stop][::sign].copy()
            t = elapsed[backwards][rows]
            around = clock[backwards][rows]
            # A burst that dies away also has a last event, so an end needs the larger number before it.
            fewest = _BUSY_EVENTS * (4 if backwards else 1)
            for first in range(len(t) - fewest):
                wait = (t[first + _BUSY_EVENTS] - t[first] + briefest) / _BUSY_EVENTS
                # The first event of a burst comes after a long wait, and before a short one.
                if not t[first + 1] - t[first] <= _LEAST_JUMP * wait <= _lull(t, first, 1):
                    continue
                # A small cube's first event comes late by chance alone, so the lull must be long in events around too.
                usual_wait = (around[first + _BUSY_EVENTS] - around[first]) / _BUSY_EVENTS
                if _lull(around, first, 1) < least_lull * usual_wait or not _jumps(t, first, fewest, np.inf, limits):
                    continue
                # The onset that a larger cube has shown stands, unless the lull since then is clear too. A burst is as
                # likely to start within log 2 waits of its first event as before that.
                moment = known[backwards, rows[first], 0]
                if _jumps(t, first, fewest, t[first] - moment, limits):
                    moment = t[first] - np.log(2) * wait
                reach = _reach(t, first) + t[first] - moment
                if _extends(known[backwards], rows[first : np.searchsorted(t, moment + reach)], moment, reach):
                    length, usual = (0.0, 1.0) if backwards else _passing(t, moment)
                    edges[found] = backwards + sign * moment, sign * reach, length, usual
                    event[found] = rows[first]
                    found += 1
            for place in range(len(rows)):
                clock[backwards, rows[place]] = place + 1
        start = stop
    return edges[:found], event[:found]


@compiled
def _lull(t: Array, first: int, events: int) -> float:
    """The time back from one event to so many before it, or to the start."""
    return float(t[first] - (t[first - events] if events <= first else 0.0))


@compiled
def _jumps(t: Array, first: int, fewest: int, longest: float, limits: tuple[float, ...]) -> bool:
    """Whether the rate clearly jumps at an event, and does not go on rising. No lull counts for more than `longest`."""
    briefest, price, still_rising, _ = limits
    few = t[first + _BUSY_EVENTS] - t[first] + briefest
    jumps = False
    for busy in (fewest, 4 * _BUSY_EVENTS):
        if first + busy >= len(t):
            break
        after = t[first + busy] - t[first] + briefest
        lateness = 0.0
        for later in range(busy):
            lateness = max(lateness, (t[first + later] - t[first]) / after - later / busy)
        if lateness * busy**0.5 > still_rising and after / busy <= few / _BUSY_EVENTS:
            return False
        for quiet in range(1, min(first + 1, _QUIET_EVENTS) + 1):
            before = min(_lull(t, first, quiet), longest)
            if before / quiet < _LEAST_JUMP * after / busy:
                break
            # The log of the likelihood ratio of two rates to one.
            pooled = (busy + quiet) / (after + before)
            jumps |= busy * np.log(busy / after / pooled) + quiet * np.log(quiet / before / pooled) > price
    return jumps


@compiled
def _reach(t: Array, first: int) -> float:
    """For how long the time after an event stays much busier than as long a time before it."""
    after = first
    for quiet in range(1, first + 2):
        reach = _lull(t, first, quiet)
        while after < len(t) and t[after] < t[first] + reach:
            after += 1
        if after - first < _LEAST_JUMP * quiet:
            return reach
    # The record goes back no further, and is taken to have been as quiet before.
    return reach * (after - first) / (_LEAST_JUMP * quiet)


@compiled
def _extends(known: Array, rows: Array, moment: float, reach: float) -> bool:
    """Give some events an onset, and say whether any had none so late, or none that reached so far."""
    extends = False
    for row in rows:
        if moment > known[row, 0] or (moment == known[row, 0] and reach > known[row, 1]):
            known[row] = moment, reach
            extends = True
    return extends


@compiled
def _passing(t: Array, moment: float) -> tuple[float, float]:
    """`Edges.passing` for an onset."""
    starts = np.searchsorted(t, moment + np.arange(-_PARTS, _PARTS + 1) / _PARTS)
    counts = np.diff(starts)
    other = max(counts[:_PARTS].max(), counts[_PARTS + 1 :].max()) + 1
    if counts[_PARTS] <= _LEAST_JUMP * max(other, _BUSY_EVENTS):
        return 0.0, 1.0
    # It lasts for as long as it stays much busier than that other part of the period.
    lags = t[starts[_PARTS] : starts[_PARTS + 1]] - moment
    last = np.argmax(np.arange(len(lags)) - _LEAST_JUMP * other * _PARTS * lags)
    return lags[last] * (1 + 1 / (last + 1)), other * _PARTS * lags[last] / (last + 1)
