"""The one reader, for Python, the command line and the file drop."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from os import PathLike
from typing import Any

import numpy as np
from pyproj import CRS

from ratefield.data._utils.arrays import Array
from ratefield.data._utils.errors import InputError
from ratefield.data.core import times
from ratefield.data.core.events import Events
from ratefield.data.core.infer_window import infer_area, longitude_range
from ratefield.data.core.resolution import Resolution, position_resolution, time_resolution
from ratefield.data.core.window import Window
from ratefield.data.geometry.crs import LONLAT, describe_crs, is_lonlat, reproject
from ratefield.data.geometry.surface import wrap_longitude
from ratefield.data.out_of_core.archive import Archive

from .infer.outliers import far_from_the_rest, stretches
from .large_files import read_archive, stays_on_disk
from .options import ReadOptions, says_none
from .parse.periods import with_period
from .regions import given_window, keeps_everything
from .repeats import count_once
from .report import Report
from .rows import Rows, read_rows
from .sources import list_files, load_tables
from .table import SourceTable


def read_events(
    source: Any,
    *,
    x: str | None = None,
    y: str | None = None,
    time: str | list[str] | tuple[str, ...] | None = None,
    crs: Any = None,
    window: Any = None,
    start: Any = None,
    end: Any = None,
    date_order: str | None = None,
    time_unit: str | None = None,
    timezone: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    layer: str | None = None,
    count: str | None = None,
    id: str | None = None,
    hold: str | None = None,
    progress: Callable[[float, str], None] | None = None,
) -> Events | Archive:
    """Read files or a table as one layer of events.

    The format, columns and CRS are worked out from the content, and the arguments override them. Rows that cannot be
    used are skipped. The result's `report` says what was assumed, and what was skipped and why.

    Parameters
    ----------
    source : path, list of paths, DataFrame or GeoDataFrame
        A file, a folder, a glob, a list of them, or a table.
    x, y : str, optional
        The columns of the easting or longitude and of the northing or latitude, by name or by number from 1. Give `x`
        alone for a column of whole positions, or `x="none"` for time alone.
    time : str or list of str, optional
        The column of times, or several, such as a date and a time of day. "none" means space alone.
    crs : CRS, str or int, optional
        The CRS of the positions, such as "EPSG:26910". "none" means a plain plane.
    window : Window, str, path, tuple or geometry, optional
        What was watched: a `Window`, "globe", (west, south, east, north) in the events' coordinates, a polygon, or a
        file of polygons. Events outside it are skipped. By default it is inferred after far outliers are skipped; "all"
        keeps those too.
    start, end : date, str or float, optional
        The watched period. An end that is not given comes from `window`, or else from the events.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year in dates such as 01/02/03.
    time_unit : {"number", "year", "excel", "epoch-s", "epoch-ms"}, optional
        What times written as numbers mean: plain numbers, years, spreadsheet serial days, or seconds or milliseconds
        since 1970.
    timezone : str, optional
        The zone of times that name none, such as "Europe/Berlin" or "+02:00". They are then converted to UTC.
    decimal : {".", ","}, optional
        The decimal mark.
    encoding : str, optional
        The encoding of a text file, such as "cp1252".
    layer : str, optional
        The sheet, layer or zipped file to read, where there are several.
    count : str, optional
        The column that says how many events each row stands for, or "none" for one to a row. By default, a column that
        is plainly named as the count, such as "count" or "cases", is used.
    id : str, optional
        The column whose value is the same in all the rows of one event, which then counts once. By default, only rows
        that overlapping files repeat count once, and "none" keeps those too.
    hold : {"memory", "disk"}, optional
        Where to keep the events. By default, CSV or Parquet files of over 10 million rows in all stay on disk.
    progress : callable, optional
        Called with the share done, from 0 to 1, and a description, while files that stay on disk are read.

    Returns
    -------
    Events or Archive
        The events, as an `Archive` if they stay on disk.

    Raises
    ------
    InputError
        If the source gives no events. Where a file could be read in two ways, the message names the argument that
        settles it.

    Examples
    --------
    >>> import pandas as pd
    >>> from ratefield.data import read_events
    >>> table = pd.DataFrame(
    ...     {
    ...         "lon": [139.7, 135.5, 141.4, None],
    ...         "lat": [35.7, 34.7, 43.1, 33.6],
    ...         "date": ["2024-01-05", "2024-02-11", "2024-03-20", "2024-03-22"],
    ...     }
    ... )
    >>> events = read_events(table, window=(122, 22, 150, 46))
    >>> len(events), events.report.crs
    (3, 'EPSG:4326')
    >>> events.report.skipped
    {'no position': 1}
    """
    columns = tuple(time) if isinstance(time, list) else time
    settings = ReadOptions(
        x, y, columns, crs, window, start, end, date_order, time_unit, timezone, decimal, encoding, layer, count, id=id
    )
    return read(source, settings, hold, progress).result()


@dataclass(frozen=True)
class Reading:
    """The outcome of reading. Rows can be read and reported on even where they make no layer.

    Attributes
    ----------
    report : Report
        What was read, and what was skipped and why.
    events : Events or Archive or None
        The events, or None if the rows make no layer.
    problem : str
        Why there are no events, as a message for the user.
    """

    report: Report
    events: Events | Archive | None
    problem: str = ""

    def result(self) -> Events | Archive:
        """Get the events, or raise the problem.

        Returns
        -------
        Events or Archive
            The events.

        Raises
        ------
        InputError
            If the rows make no layer.
        """
        if self.events is None:
            raise InputError(self.problem)
        return self.events


def read(
    source: Any, settings: ReadOptions, hold: str | None, progress: Callable[[float, str], None] | None
) -> Reading:
    """Read a source as `read_events` does, but keep the report even if the rows make no layer.

    Parameters
    ----------
    source : object
        A path, a glob, a list of them, or a (Geo)DataFrame.
    settings : ReadOptions
        The user's reading options.
    hold : str or None
        "memory", "disk", or None to decide by size.
    progress : callable or None
        Called with the share done and a description, while files that stay on disk are read.

    Returns
    -------
    Reading
        The report, with the events or the reason why there are none.

    Raises
    ------
    InputError
        If the source cannot be read, or has no usable row.
    """
    if isinstance(source, str | PathLike | list | tuple) and stays_on_disk(paths := list_files(source, settings), hold):
        return Reading(*read_archive(paths, settings, progress))
    return read_tables(load_tables(source, settings), settings)


def read_tables(tables: list[SourceTable], settings: ReadOptions) -> Reading:
    """Turn tables into events in memory.

    Parameters
    ----------
    tables : list[SourceTable]
        One or more tables that make up one layer.
    settings : ReadOptions
        The user's reading options.

    Returns
    -------
    Reading
        The report, with `Events` or the reason why there are none.

    Raises
    ------
    InputError
        If the tables cannot be interpreted, or have no usable row.
    """
    report = Report()
    rows = read_rows(tables, settings, report, keeps_repeats=says_none(settings.id))
    if not rows.located.any() or not rows.kept.any():
        raise InputError(_nothing_usable(rows, report))
    count_once(rows, settings, report)
    _describe(rows, report)
    if rows.t is not None and report.first == report.last and not _gives_period(settings):
        if rows.x is None:
            return Reading(report, None, "The events have no positions and only one time, so there is nothing to fit.")
        report.notices.append("All events have the same time, so they are fitted in space alone.")
        rows.t = None
    window = _apply_window(rows, settings, report)
    report.events = int(rows.kept.sum())
    x, y, t = (None if values is None else _kept(values, rows) for values in (rows.x, rows.y, rows.t))
    try:
        if not report.events:
            raise InputError(
                f"None of the {report.located:,} events lies inside the window. Check --window, --start and --end."
            )
        if x is not None and y is not None and not window.has_space:
            area = infer_area(x, y, rows.crs, rows.cell_size or position_resolution(x[:2000], y[:2000]))
            window = area.during(window.start, window.end, gaps=window.gaps)
        count = None if rows.count is None else _kept(rows.count, rows)
        marks = rows.marks if rows.kept.all() else rows.marks[rows.kept]
        known = Resolution(rows.cell_size, 0.0 if t is None else time_resolution(t)) if rows.cell_size else None
        events = Events(x, y, t, window, marks=marks, resolution=known, count=count)
        rows.skip_absences(report)
        report.events = len(events)
        report.total = events.total
        if not len(events):
            raise InputError("Every row has a count of 0 or records an absence. Check --count, or give --count none.")
    except InputError as error:
        return Reading(report, None, str(error))
    events.report = report
    report.window = str(events.window)
    report.resolution = asdict(events.resolution)
    return Reading(report, events)


def _kept(values: Array, rows: Rows, mask: Array | None = None) -> Array:
    mask = rows.kept if mask is None else mask
    return values if mask.all() else values[mask]


def _nothing_usable(rows: Rows, report: Report) -> str:
    if not report.rows:
        return f"{rows.name} has a header but no rows. Check the filter or the export that made it."
    columns, flags = (report.time_columns, "--time") if rows.located.any() else (report.position_columns, "--x and --y")
    return (
        f"No row of {rows.name} can be used: {'; '.join(report.describe_skipped())}. "
        f"Check {' and '.join(map(repr, columns))}, or choose other columns with {flags}."
    )


def _describe(rows: Rows, report: Report) -> None:
    report.located = int(rows.located.sum())
    report.total = report.events = int(rows.kept.sum())
    report.crs = None if rows.crs is None else describe_crs(rows.crs)
    report.marks = list(rows.marks.columns)
    if rows.x is not None and rows.y is not None:
        x, y = reproject(_kept(rows.x, rows, rows.located), _kept(rows.y, rows, rows.located), rows.crs, LONLAT)
        report.bounds = [float(x.min()), float(y.min()), float(x.max()), float(y.max())]
    if rows.t is not None:
        report.first, report.last = map(times.to_json, times.extremes(_kept(rows.t, rows)))


def _gives_period(settings: ReadOptions) -> bool:
    return getattr(settings.window, "has_time", False) or (settings.start is not None and settings.end is not None)


def _apply_window(rows: Rows, settings: ReadOptions, report: Report) -> Window:
    """Skip what lies outside the given window, or far outside the one that will be inferred."""
    everything = keeps_everything(settings)
    window = given_window(settings, rows.crs, rows.x is not None)
    if window.has_space:
        window = _in_one_crs(rows, window, report)
    open_ended = not window.has_time and (settings.start is None) != (settings.end is None)
    if open_ended and not everything and rows.t is not None:
        _set_aside_at_open_end(rows, rows.t, settings, report)
    if settings.start is not None or settings.end is not None or window.has_time:
        window = with_period(window, None if rows.t is None else _kept(rows.t, rows), settings)
    if window.has_space or window.has_time:
        with np.errstate(invalid="ignore"):
            rows.skip("outside the window", ~window.contains(rows.x, rows.y, rows.t), report)
    if not everything and not window.has_space and rows.x is not None and rows.y is not None:
        x = _kept(rows.x, rows)
        y = _kept(rows.y, rows)
        if is_lonlat(rows.crs) and len(x):
            x = wrap_longitude(x, longitude_range(x)[0]) if np.ptp(x) > 180 else x
        _set_aside(rows, [x, y], "position far from the rest", "--window", report)
    if not everything and not window.has_time and rows.t is not None:
        _set_aside(rows, [times.to_numbers(_kept(rows.t, rows))], "time far from the rest", "--start and --end", report)
    return window


def _in_one_crs(rows: Rows, window: Window, report: Report) -> Window:
    """The events keep their own coordinates, unless the window is the whole globe or cannot be drawn in them."""
    if (
        rows.x is None
        or rows.y is None
        or window.crs is None
        or rows.crs is None
        or window.crs == rows.crs
        or (is_lonlat(window.crs) and is_lonlat(rows.crs))
    ):
        return window
    rows.x, rows.y = reproject(rows.x, rows.y, rows.crs, window.crs)
    report.notices.append(f"Positions were converted from {rows.crs.name} to the window's {window.crs.name}.")
    rows.cell_size *= _metres_per_unit(rows.crs) / _metres_per_unit(window.crs)
    rows.crs = window.crs
    return window


def _metres_per_unit(crs: CRS) -> float:
    """An angle's factor is to radians, each of which is the Earth's radius long."""
    return float(crs.axis_info[0].unit_conversion_factor * (6_371_009 if crs.is_geographic else 1))


def _set_aside_at_open_end(rows: Rows, t: Array, settings: ReadOptions, report: Report) -> None:
    """With one end of the period given, the other is inferred, and outliers on that side would stretch it."""
    numbers = times.to_numbers(_kept(t, rows))
    # The other side keeps its usual spread, but none of its strays.
    low, high = np.quantile(numbers, [0.05, 0.95], method="nearest")
    side = np.maximum(numbers, low) if settings.end is None else np.minimum(numbers, high)
    _set_aside(rows, [side], "time far from the rest", "--start and --end", report)


def _set_aside(rows: Rows, coordinates: list[Array], reason: str, flags: str, report: Report) -> None:
    """Skip the far outliers among the kept rows, or warn of a stretched window if none stands out."""
    far = far_from_the_rest(coordinates)
    if far.any():
        mask = np.zeros(len(rows.kept), dtype=bool)
        mask[np.flatnonzero(rows.kept)[far]] = True
        rows.skip(reason, mask, report)
        report.notices.append(
            f"{far.sum():,} outlier{'s' * int(far.sum() > 1)} with a {reason} would stretch the window, and "
            f"{'were' if far.sum() > 1 else 'was'} left out. To keep {'them' if far.sum() > 1 else 'it'}, "
            f"give {flags}, or --window all."
        )
    elif len(far) and stretches(coordinates):
        report.notices.append(f"A few events with a {reason} stretch the window. To leave them out, give {flags}.")
