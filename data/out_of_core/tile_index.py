"""Events filed by place and then by time, so that a view or a frame reads only its own."""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ratefield.data._utils.arrays import Array
from ratefield.data._utils.cache import working_folder
from ratefield.data._utils.errors import InputError
from ratefield.data.core import times
from ratefield.data.core.events import Events
from ratefield.data.core.window import Window

from .archive import Archive, Batch, RowFilter
from .dask_map import in_waves

# Each batch is cut into this many tiles each way. It is a judgement: with more, a close view reads fewer events that it
# does not show, and every frame searches more tiles. Tile numbers are bytes, so 16 is the most.
_TILES_ACROSS = 8


@dataclass(frozen=True)
class Tile:
    """The events of one part of the chart, in order of time.

    Attributes
    ----------
    x, y : ndarray
        Positions on the chart.
    t : ndarray
        Times as numbers, as in `Events.chart`.
    bounds : tuple[float, float, float, float]
        The west, south, east and north of the positions.
    rows : ndarray or None
        Each event's index in its `Events`. None for an archive.
    count : ndarray or None
        The events in each row, unless all are 1.
    """

    x: Array
    y: Array
    t: Array
    bounds: tuple[float, float, float, float]
    rows: Array | None = None
    count: Array | None = None

    def before(self, edges: Array, rows: Array | slice = slice(None)) -> Array:
        """How many events, among some of the tile's, come before each time."""
        ranks = self.t[rows].searchsorted(edges)
        return np.asarray(ranks if self.count is None else np.r_[0, self.count[rows].cumsum()][ranks])


def tiles_in_memory(events: Events) -> list[Tile]:
    """Sort events by time, as a single tile.

    Parameters
    ----------
    events : Events
        Events in memory.

    Returns
    -------
    list[Tile]
        One tile, or none if there are no events.
    """
    x, y, t = events.chart
    order = np.argsort(t, kind="stable")
    count = None if events.total == len(events) else events.count[order]
    return [Tile(x[order], y[order], t[order], _bounds(x, y), order, count)] if len(t) else []


def tiles_on_disk(archive: Archive, progress: Callable[[float, str], None]) -> list[Tile]:
    """Sort an archive's events into tiles, in one pass over its files.

    The tiles are mapped from a nameless file in the cache, of 24 bytes an event, which goes when they do.

    Parameters
    ----------
    archive : Archive
        The events.
    progress : Callable[[float, str], None]
        Called with the share done, from 0 to 1, and a description of the step.

    Returns
    -------
    list[Tile]
        The tiles. Each batch of the archive is tiled separately, so their bounds may overlap.

    Raises
    ------
    InputError
        If the file cannot be written.
    """
    batches = archive._batches()
    places = []
    written = 0
    try:
        with tempfile.TemporaryFile(dir=working_folder()) as file:
            for done, tiles in enumerate(in_waves(_tile_batch, batches, (archive._row_filter, archive.window)), 1):
                for points, bounds in tiles:
                    file.write(points.data)
                    places.append((written, written := written + points.size, bounds))
                progress(done / len(batches), "Filing the events by place and time")
            file.flush()
            values = np.asarray(np.memmap(file, np.float64, "r")) if written else np.empty(0)
    except OSError as error:
        raise InputError(
            f"Showing these events needs {24 * len(archive) / 2**30:.2g} GB in the cache, which failed: "
            f"{error.strerror}. Make room, or set RATEFIELD_CACHE to another folder."
        ) from error
    columns = ((values[start:end].reshape(3, -1), bounds) for start, end, bounds in places)
    return [Tile(x, y, t, bounds) for (x, y, t), bounds in columns]


def _tile_batch(
    batch: Batch, shared: tuple[RowFilter, Window]
) -> list[tuple[Array, tuple[float, float, float, float]]]:
    """Cut a batch at quantiles of x and of y, and give each tile's (x, y, t) rows and bounds."""
    row_filter, window = shared
    parts = []
    for number, piece in batch:
        x, y, recorded = row_filter.chart(number, piece, window)
        parts.append((x, y, np.full(len(x), 0.5) if recorded is None else times.to_numbers(recorded)))
    x, y, t = map(np.concatenate, zip(*parts, strict=True))
    if not len(t):
        return []
    tile = np.zeros(len(t), np.uint8)
    for axis, weight in ((x, 1), (y, _TILES_ACROSS)):
        for edge in np.quantile(axis[:: len(t) // 5000 + 1], np.arange(1, _TILES_ACROSS) / _TILES_ACROSS):
            tile += (axis > edge) * np.uint8(weight)
    order = np.argsort(tile, kind="stable")
    tiles = []
    for start, end in pairwise(np.unique(np.append(0, np.cumsum(np.bincount(tile))))):
        points = np.stack([axis.take(order[start:end]) for axis in (x, y, t)])
        points = points.take(np.argsort(points[2]), axis=1) if window.has_time else points
        tiles.append((points, _bounds(points[0], points[1])))
    return tiles


def _bounds(x: Array, y: Array) -> tuple[float, float, float, float]:
    return float(x.min()), float(y.min()), float(x.max()), float(y.max())
