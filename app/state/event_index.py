"""Events counted through time, and gathered into the cells of a frame by datashader."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from threading import Lock
from typing import Self, cast

import numpy as np
import pandas as pd
import shapely

from ratefield.app.formatting.dates import describe_moment
from ratefield.data import Archive, Window
from ratefield.data._utils.arrays import Array
from ratefield.data.core.event_set import EventSet
from ratefield.data.core.grid import Grid
from ratefield.data.geometry.surface import Surface, wrap_longitude
from ratefield.data.out_of_core.tile_index import Tile, tiles_on_disk

from .columns import columns_of

# A judgement: a tooltip with more marks than this would cover much of the map.
_MOST_MARKS = 10
# Events given to datashader in one call. A judgement: fewer mean more calls, and more mean a larger copy in memory.
_MOST_AT_ONCE = 2_000_000
# Up to this many events, a call to datashader costs more than counting them with NumPy, and the first must compile.
_MOST_WITHOUT_DATASHADER = 20_000


class EventIndex:
    """Events sorted by place and time, so that counting those in a frame or a region reads few others.

    The index is built on first use. For an archive that writes a temporary file of 24 bytes an event. Counts are of the
    events themselves: after thinning, each stands for `events.weight`.

    Parameters
    ----------
    events : EventSet
        The events to index, in memory or on disk.
    """

    def __init__(self, events: EventSet) -> None:
        self.events = events
        self._built: list[Tile] | None = None
        self._lock = Lock()

    @classmethod
    def of_rows(cls, events: EventSet, rows: Array) -> Self:
        """Index some rows of events in memory, without copying their columns or sorting them again.

        Parameters
        ----------
        events : EventSet
            All the events. They stay the index's `events`.
        rows : ndarray
            A boolean for each.

        Returns
        -------
        EventIndex
        """
        index = cls(events)
        index._built = []
        for tile in columns_of(events).by_time:
            kept = np.flatnonzero(rows.take(cast(Array, tile.rows)))
            axes = {name: getattr(tile, name) for name in ("x", "y", "t", "rows", "count")}
            index.build().append(replace(tile, **{n: v.take(kept) for n, v in axes.items() if v is not None}))
        return index

    def __len__(self) -> int:
        return len(self.events) if self._built is None else sum(len(tile.t) for tile in self._built)

    def __bool__(self) -> bool:
        return True

    @property
    def is_slow_to_build(self) -> bool:
        """Whether the events are on disk and not yet indexed."""
        return isinstance(self.events, Archive) and self._built is None

    def build(self, progress: Callable[[float, str], None] = lambda *_: None) -> list[Tile]:
        """Build the index now, if it is not built yet.

        Parameters
        ----------
        progress : callable, optional
            Called with the fraction done and a description, while an archive is indexed.

        Returns
        -------
        list[Tile]
            The events in tiles, each in order of time.

        Raises
        ------
        InputError
            If the cache folder has no room for an archive's index.
        """
        with self._lock:
            if self._built is None:
                if isinstance(self.events, Archive):
                    self._built = tiles_on_disk(self.events, progress)
                else:
                    self._built = columns_of(self.events).by_time
            return self._built

    def between(self, edges: Array, area: Window | None = None) -> Array:
        """Count the events between consecutive times. The period's end belongs to the last interval.

        Parameters
        ----------
        edges : ndarray
            Increasing times, as numbers.
        area : Window, optional
            Count only inside this area. Its period is ignored.

        Returns
        -------
        ndarray
            One count for each interval.
        """
        ranks = np.zeros(len(edges), np.int64)
        edges = self._closed(edges)
        for tile, turn in self._meeting(area.outline.bounds) if area else ((tile, 0) for tile in self._tiles):
            rows: Array | slice = slice(None)
            if area and not area.outline.covers(shapely.box(*np.add(tile.bounds, (turn, 0, turn, 0)))):
                _, south, _, north = area.outline.bounds
                band = np.flatnonzero((tile.y >= south) & (tile.y <= north))
                rows = band[area.covers_chart(tile.x[band], tile.y[band])]
            ranks += tile.before(edges, rows)
        return np.diff(ranks)

    def rows_during(self, span: Array) -> int:
        """How many rows lie between a start and an end."""
        return sum(int(np.ptp(tile.t.searchsorted(self._closed(span)))) for tile in self._tiles)

    def counts(self, grid: Grid, span: Array) -> Array:
        """Count the events in each cell of a grid during a span, with datashader.

        Parameters
        ----------
        grid : Grid
            The cells.
        span : ndarray
            The start and the end, as numbers.

        Returns
        -------
        ndarray
            Counts, with the shape of the grid.
        """
        total = np.zeros(grid.shape, np.uint32)
        ends = self._closed(span.ravel())
        waiting: list[tuple[Array, ...]] = []
        size = 0
        for tile, _ in self._meeting(grid.bounds):
            first, last = tile.t.searchsorted(ends)
            waiting.append(tuple(axis[first:last] for axis in (tile.x, tile.y, tile.count) if axis is not None))
            if (size := size + last - first) > _MOST_AT_ONCE:
                total = total + _count_points(grid, waiting)
                waiting = []
                size = 0
        return total + _count_points(grid, waiting) if size else total

    def describe_near(self, box: list[float], span: list[float]) -> list[str]:
        """Describe the event nearest to the middle of a box, among those in it during a span.

        Parameters
        ----------
        box : list[float]
            West, south, east and north, on the chart.
        span : list[float]
            The start and the end, as numbers.

        Returns
        -------
        list[str]
            A line for its time and one for each of its first marks. It is empty if no event is there.
        """
        west, south, east, north = box
        events = self.events
        found = []
        for tile, _ in self._meeting((west, south, east, north)):
            first, last = tile.t.searchsorted(self._closed(np.array(span)))
            dx = tile.x[first:last] - (west + east) / 2
            dy = tile.y[first:last] - (south + north) / 2
            dx = dx if events.crs is None else (dx + 180) % 360 - 180
            near = np.flatnonzero((np.abs(dx) <= (east - west) / 2) & (np.abs(dy) <= (north - south) / 2))
            if len(near):
                distance = np.hypot(dx[near], dy[near])
                found.append((distance.min(), tile, first + near[distance.argmin()]))
        if not found:
            return []
        _, tile, place = min(found, key=lambda entry: entry[0])
        step = events.resolution.time
        lines = [describe_moment(tile.t[place], events.window.is_dated, step)] if events.window.has_time else []
        if tile.count is not None:
            lines.append(f"{tile.count[place]:,} event{'s' * int(tile.count[place] > 1)}")
        if tile.rows is not None:
            marks = events.marks.iloc[[tile.rows[place]], :_MOST_MARKS].astype(object).iloc[0].dropna()
            lines += [f"{name}: {value}"[:70] for name, value in marks.items()]
        return lines

    def _closed(self, edges: Array) -> Array:
        return np.where(edges >= self.events.window.spans[-1, 1], np.inf, edges)

    def _meeting(self, bounds: tuple[float, float, float, float]) -> Iterator[tuple[Tile, float]]:
        """The tiles whose boxes meet a box, each with the turn of longitude that brings it nearest."""
        boxes = self._boxes
        apart = (boxes[:, :2] + boxes[:, 2:]) / 2 - np.add(bounds[:2], bounds[2:]) / 2
        turns = np.zeros(len(boxes)) if self.events.crs is None else -360 * np.rint(apart[:, 0] / 360)
        apart[:, 0] += turns
        room = (boxes[:, 2:] - boxes[:, :2] + np.subtract(bounds[2:], bounds[:2])) / 2
        for number in np.flatnonzero((np.abs(apart) <= room * (1 + 1e-9)).all(axis=1)):
            yield self._tiles[number], turns[number]

    @cached_property
    def _boxes(self) -> Array:
        return np.reshape([tile.bounds for tile in self._tiles], (-1, 4))

    @property
    def _tiles(self) -> list[Tile]:
        return self.build()


def _count_points(grid: Grid, parts: list[tuple[Array, ...]]) -> Array:
    x, y, *count = map(np.concatenate, zip(*parts, strict=True))
    x = wrap_longitude(x, grid.west) if grid.surface is Surface.SPHERE else x
    if len(x) <= _MOST_WITHOUT_DATASHADER:
        ranges = (grid.south, grid.north), (grid.west, grid.east)
        column, row = ((v - low) / (high - low) for v, (low, high) in zip((x, y), ranges[::-1], strict=True))
        inside = (column >= 0) & (column <= 1) & (row >= 0) & (row <= 1)
        cells = tuple(
            np.minimum(v[inside] * size, size - 1).astype(int)
            for v, size in zip((row, column), grid.shape, strict=True)
        )
        np.add.at(
            counts := np.zeros(grid.shape, np.int64 if count else np.uint32), cells, count[0][inside] if count else 1
        )
        return counts

    import datashader

    canvas = datashader.Canvas(
        grid.columns, grid.rows, (float(grid.west), float(grid.east)), (float(grid.south), float(grid.north))
    )
    points = pd.DataFrame({"x": x, "y": y}, copy=False)
    if not count:
        return np.asarray(canvas.points(points, "x", "y").data)
    return np.asarray(
        canvas.points(points.assign(count=count[0]), "x", "y", datashader.sum("count")).fillna(0), np.int64
    )
