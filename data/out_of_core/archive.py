"""Events that stay on disk, because there are too many to hold."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NoReturn, cast

import numpy as np
from pyproj import CRS

from ratefield.data._utils.arrays import Array
from ratefield.data._utils.errors import InputError
from ratefield.data.core import times
from ratefield.data.core.event_set import EventSet
from ratefield.data.core.events import Events, check_thinning, fill_window
from ratefield.data.core.resolution import Resolution
from ratefield.data.core.window import Window
from ratefield.data.geometry.crs import reproject

from .dask_map import in_waves

# The rows in one Dask task, whose x, y and t take about 100 MB. It is a judgement: larger batches need fewer tasks and
# merges, and more memory on each worker.
EVENTS_PER_BATCH = 4_000_000

Columns = tuple[Any, Any, Any]
# Pieces with their numbers in the archive: one task's worth.
Batch = list[tuple[int, "Piece"]]


@dataclass(frozen=True)
class Piece:
    """Row groups of a Parquet file whose rows are all usable.

    Attributes
    ----------
    path : str
        The file, which every worker must be able to see.
    modified : int
        Its modification time when it was read, in nanoseconds.
    groups : tuple[int, ...]
        The numbers of the row groups.
    columns : tuple[str or None, ...]
        The names of the columns of x, y and t, with None for those that the events lack.
    rows : int
        The number of rows in these groups.
    """

    path: str
    modified: int
    groups: tuple[int, ...]
    columns: tuple[str | None, ...]
    rows: int

    def load(self) -> Columns:
        """Read the piece from disk.

        Returns
        -------
        x, y, t : ndarray or None
            Positions in the file's coordinates, and dates or plain numbers. A missing dimension is None.

        Raises
        ------
        InputError
            If the file has gone or changed since it was read.
        """
        import pyarrow.parquet

        if not (path := Path(self.path)).is_file() or path.stat().st_mtime_ns != self.modified:
            raise InputError(f"{path.name} has changed since it was read, or a worker cannot see it. Read it again.")
        with pyarrow.parquet.ParquetFile(path, pre_buffer=False, coerce_int96_timestamp_unit="us") as file:
            table = file.read_row_groups(self.groups, [name for name in self.columns if name], use_threads=False)
        x, y, t = (None if name is None else table[name].to_numpy() for name in self.columns)
        x, y = (None if values is None else values.astype(np.float64, copy=False) for values in (x, y))
        return x, y, None if t is None else times.as_times(t)


@dataclass(frozen=True)
class RowFilter:
    """Which rows of the pieces belong to an archive.

    Attributes
    ----------
    crs : CRS or None
        The CRS of the positions in the pieces.
    windows : tuple[tuple[Window, bool], ...]
        For each (window, inside), a row must lie inside the window if `inside` is true, and otherwise outside it.
    lots : tuple[tuple[int, float, float], ...]
        For each (seed, low, high), a row draws a uniform random number, which must be in [low, high).
    """

    crs: CRS | None
    windows: tuple[tuple[Window, bool], ...] = ()
    lots: tuple[tuple[int, float, float], ...] = ()

    def chart(self, number: int, piece: Piece, window: Window) -> tuple[Array, Array, Array | None]:
        """Read the events of a piece, with their positions on a window's chart.

        Parameters
        ----------
        number : int
            The piece's index in the archive, which seeds its random draws.
        piece : Piece
            The piece to read.
        window : Window
            The archive's window.

        Returns
        -------
        x, y : ndarray
            Positions as in `Events.chart`: zeros if the events have none.
        t : ndarray or None
            The times as they were recorded, not converted to numbers. None if the events have none.
        """
        x, y, t = self.load(number, piece)
        return (np.zeros(len(t)), np.zeros(len(t)), t) if x is None else (*window.to_chart(x, y), t)

    def load(self, number: int, piece: Piece, rows: Array | None = None) -> Columns:
        """Read the rows of a piece that pass the filter.

        Parameters
        ----------
        number : int
            The piece's index in the archive, which seeds its random draws.
        piece : Piece
            The piece to read.
        rows : ndarray, optional
            The indices of the rows to consider. By default, all of them.

        Returns
        -------
        x, y, t : ndarray or None
            The events, in the coordinates of the last window, or in `crs` if there is no window.
        """
        for depth, (seed, low, high) in enumerate(self.lots):
            lot = np.random.default_rng([seed, number, 0, depth]).random(piece.rows)
            rows = np.arange(piece.rows) if rows is None else rows
            rows = rows[(lot[rows] >= low) & (lot[rows] < high)]
        x, y, t = _take(piece.load(), rows)
        crs = self.crs
        for window, inside in self.windows:
            if x is not None and window.crs != crs:
                x, y = reproject(x, y, crs, window.crs)
                crs = window.crs
            if not (kept := window.contains(x, y, t) == inside).all():
                x, y, t = _take((x, y, t), kept)
        return x, y, t


class _NotInMemory(InputError, AttributeError):
    """Also an AttributeError, so that `hasattr` answers."""


# Released programs may test `isinstance(archive, Events)`, so that stays true, though nothing is inherited from it.
@Events.register
class Archive(EventSet):
    """Events that stay on disk, which is what `read_events` gives for files that are too large for memory.

    An archive has no `x`, `y`, `t` or marks, and its files must not change while it is in use. The default model fits
    every one of its events. For a model that needs them in memory, `thinned` gives ordinary `Events`.

    Attributes
    ----------
    window : Window
        The area and period that were watched.
    resolution : Resolution
        How finely positions and times were recorded.
    report : Report or None
        The account of the reading, if the archive came straight from `read_events`.
    """

    def __init__(
        self, pieces: tuple[Piece, ...], row_filter: RowFilter, window: Window, resolution: Resolution
    ) -> None:
        """Describe an archive, without reading any of it.

        Parameters
        ----------
        pieces : tuple[Piece, ...]
            The parts of the files.
        row_filter : RowFilter
            Which of their rows are events. Those must all lie in `window`.
        window : Window
            The area and period that were watched.
        resolution : Resolution
            How finely positions and times were recorded.
        """
        import pandas as pd

        self._pieces = pieces
        self._row_filter = row_filter
        self.window = window
        self.resolution = resolution
        self.marks = pd.DataFrame()
        self.report = None

    @cached_property
    def _size(self) -> int:
        whole = not (self._row_filter.windows or self._row_filter.lots)
        return sum(piece.rows for piece in self._pieces) if whole else sum(self._scan(_count, self._row_filter))

    def __len__(self) -> int:
        return self._size

    def __getattr__(self, name: str) -> NoReturn:
        if name not in ("x", "y", "t", "chart", "take"):
            raise AttributeError(name)
        raise _NotInMemory(
            f"That needs the events in memory, and these {len(self):,} stay on disk. Use a random part of them: "
            "events.thinned(n) in Python, or --thin N."
        )

    @cached_property
    def sample(self) -> Events:
        """A random part, which grows slowly with the archive: 200,000 of a million, and 632,000 of 100 million."""
        return self.thinned(int(max(min(len(self) / 5, 2e5 * (len(self) / 1e6) ** 0.25), 1000)))

    def thinned(self, size: int, seed: int = 0) -> Events:
        """Draw a random part of the events into memory, in one pass over the files.

        Parameters
        ----------
        size : int
            The number of events to expect, from 1 to 50 million. Each is kept independently, with the same chance.
        seed : int, default 0
            The seed of the random draws.

        Returns
        -------
        Events
            The events drawn. Their `weight` makes a model fitted to them give the rate of all.

        Raises
        ------
        InputError
            If `size` or `seed` is not a whole number in its range.
        """
        share = min(check_thinning(size, seed) / max(len(self), 1), 1.0)
        drawn = self._scan(_draw, (self._row_filter, share, seed))
        x, y, t = (None if parts[0] is None else np.concatenate(parts) for parts in zip(*drawn, strict=True))
        events = Events(x, y, t, self.window, resolution=self.resolution)
        events.weight = max(len(self), 1) / max(len(events), 1)
        return events

    def within(self, window: Window) -> "Archive":
        """Select the events inside a window, leaving them on disk.

        Parameters
        ----------
        window : Window
            The new window. If it has no area or no period, that stays as it was.

        Returns
        -------
        Archive
            The events inside it, in its coordinates.

        Raises
        ------
        InputError
            If the window is of another kind than the events, such as a period for events with no times.
        """
        window = fill_window(window, self.window)
        resolution = self.resolution if window.crs == self.crs else self.sample.within(window).resolution
        return self._filtered(window, resolution, windows=(*self._row_filter.windows, (window, True)))

    def _divided(self, first: Window, second: Window) -> "tuple[Archive, Archive]":
        kept = self.within(first)
        held = self.within(second)
        windows = (*self._row_filter.windows, (held.window, False), (kept.window, True))
        return self._filtered(kept.window, kept.resolution, windows=windows), held

    def _drawing_lots(self, share: float, seed: int) -> "tuple[Archive, Archive]":
        rest, drawn = (
            self._filtered(self.window, self.resolution, lots=(*self._row_filter.lots, (seed, *limits)))
            for limits in ((share, 1), (0, share))
        )
        return rest, drawn

    def _batches(self) -> list[Batch]:
        """Group the numbered pieces into tasks of about `EVENTS_PER_BATCH` rows."""
        batches: dict[int, Batch] = {}
        for item, rows in zip(enumerate(self._pieces), np.cumsum([piece.rows for piece in self._pieces]), strict=True):
            batches.setdefault((rows - 1) // EVENTS_PER_BATCH, []).append(item)
        return list(batches.values())

    def _filtered(self, window: Window, resolution: Resolution, **changes: Any) -> "Archive":
        return Archive(self._pieces, replace(self._row_filter, **changes), window, resolution)

    def _scan(self, work: Callable[[tuple[int, Piece], Any], Any], shared: Any) -> list[Any]:
        return list(in_waves(work, list(enumerate(self._pieces)), shared, depth=8))


def in_memory(events: EventSet) -> Events:
    """Get events as arrays with a row for each, however they are kept.

    Parameters
    ----------
    events : EventSet
        Events or an archive.

    Returns
    -------
    Events
        The events themselves, with each row repeated by its count. For an archive, or counts that are too large, it is
        a sample whose `weight` says how many each one stands for.
    """
    if isinstance(events, Archive):
        return events.sample
    return cast(Events, events) if events.total == len(events) else cast(Events, events)._one_by_one


def _take(columns: Columns, rows: Array | None) -> Columns:
    x, y, t = (values if values is None or rows is None else values[rows] for values in columns)
    return x, y, t


def _count(item: tuple[int, Piece], row_filter: RowFilter) -> int:
    return max(len(values) for values in row_filter.load(*item) if values is not None)


def _draw(item: tuple[int, Piece], shared: tuple[RowFilter, float, int]) -> Columns:
    number, piece = item
    row_filter, share, seed = shared
    rng = np.random.default_rng([seed, number, 1])
    return row_filter.load(
        number, piece, np.sort(rng.choice(piece.rows, rng.binomial(piece.rows, share), replace=False))
    )
