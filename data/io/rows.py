"""Tables to positions, times and marks, with an account of each row that cannot be used."""

from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
from pyproj import CRS

from ratefield.data._utils.arrays import Array
from ratefield.data._utils.errors import InputError
from ratefield.data.geometry.crs import reproject

from . import column_names
from .infer.count_columns import find_counts
from .infer.crs import settle_crs, stated_crs
from .infer.position_columns import advice_on_codes, count_measurements, find_positions
from .infer.time_columns import find_times
from .options import ReadOptions, says_none
from .parse.numbers import to_floats
from .report import NO_EVENT, Report
from .table import SourceTable, as_text, is_blank, sample_cells

# A column with more values than this is no list of categories, and a value with fewer rows than this may lack
# positions by chance. Both are judgements.
_MOST_CATEGORIES = 50
_FEWEST_LOST = 5


@dataclass
class Rows:
    """Every row of some tables, usable or not. The arrays and frames have an entry for each row.

    Attributes
    ----------
    sources : list[str]
        The names of the tables.
    source : ndarray
        The index in `sources` of the row's table.
    lines : ndarray
        The row's line, row or feature number in its table.
    cells : pandas.DataFrame
        The row as it was read.
    marks : pandas.DataFrame
        The columns that hold neither position nor time.
    x, y : ndarray or None
        Positions in `crs`, or None if the tables have none.
    t : ndarray or None
        Dates or plain numbers, or None if the tables have none.
    crs : CRS or None
        The CRS, or None for a plain plane.
    located : ndarray
        Whether the row was not skipped for its position.
    kept : ndarray
        Whether the row has not been skipped so far.
    count : ndarray or None
        The events in each row, unless all are 1.
    status : str or None
        The column that marks absences.
    cell_size : float
        The width of the cells that codes of position name, in the units of `crs`, or 0.
    """

    sources: list[str]
    source: Array
    lines: Array
    cells: pd.DataFrame
    marks: pd.DataFrame
    x: Array | None
    y: Array | None
    t: Array | None
    crs: CRS | None
    located: Array
    kept: Array
    count: Array | None = None
    status: str | None = None
    cell_size: float = 0.0

    @property
    def name(self) -> str:
        """What to call the tables in a message."""
        return self.sources[0] if len(self.sources) == 1 else f"the {len(self.sources)} files"

    def skip(self, reason: str, mask: Array, report: Report) -> None:
        """Stop keeping some rows, and record why. A row that was already skipped keeps its first reason.

        Parameters
        ----------
        reason : str
            A short phrase, such as "no time".
        mask : ndarray
            True for each row to skip.
        report : Report
            The account of the reading, which is updated in place.
        """
        if not mask.any():
            return
        rows = np.flatnonzero(mask & self.kept)
        for source in np.unique(self.source[rows]):
            own = rows[self.source[rows] == source]
            report._skip(reason, self.sources[source], self.lines[own], self.cells.iloc[own])
        self.kept[rows] = False

    def skip_absences(self, report: Report) -> None:
        """Stop keeping the rows that record no event. Until then they show where and when the watch was kept."""
        if self.count is not None:
            self.skip(NO_EVENT, self.count == 0, report)


def read_rows(tables: list[SourceTable], settings: ReadOptions, report: Report, keeps_repeats: bool = True) -> Rows:
    """Find the positions, times and marks of tables.

    Consecutive tables with the same columns are read as one, so that any of them can settle the order of day and month.

    Parameters
    ----------
    tables : list[SourceTable]
        One or more tables that make up one layer.
    settings : ReadOptions
        The user's reading options.
    report : Report
        The account of the reading, which is updated in place.
    keeps_repeats : bool, default True
        Whether the caller counts a table that repeats another twice, so that a notice is due.

    Returns
    -------
    Rows
        All their rows, in the first table's CRS, with the unusable ones marked as skipped.

    Raises
    ------
    InputError
        If a table has neither positions nor times or could be read in two ways, or the tables cannot be one layer.
    """
    for table in tables:
        report.notices += [f"{table.name}: {notice}" if len(tables) > 1 else notice for notice in table.notices]
        lines = np.array([line for line, _ in table.ragged])
        texts = [text for _, text in table.ragged]
        report._skip("wrong number of fields", table.name, lines, pd.DataFrame({"skipped: text": texts}))
        report.rows += len(table.ragged)

    report.notices += _copies(tables) if keeps_repeats else []

    def layout(table: SourceTable) -> tuple[str, ...]:
        return (*table.frame.columns, str(table.crs), str(table.geometry is None), str(table.decimal))

    groups = [_read_alike(list(alike), settings, report) for _, alike in groupby(tables, layout)]
    rows = groups[0] if len(groups) == 1 else _join(groups, report)
    if len(rows.sources) > 1 and "file" not in rows.marks:
        rows.marks["file"] = pd.Categorical(np.array(rows.sources, dtype=object)[rows.source])
    report.notices = list(dict.fromkeys(report.notices))
    return rows


def _copies(tables: list[SourceTable]) -> list[str]:
    """A notice for each table that repeats another, as a zip does beside what was unpacked from it."""
    seen: dict[str, SourceTable] = {}
    notices = []
    for table in tables if len(tables) > 1 else ():
        shapes = () if table.geometry is None else table.geometry
        first = seen.setdefault(repr((table.frame.shape, table.frame[:1].to_numpy().tolist(), shapes[:1])), table)
        if first is table or not first.frame.equals(table.frame):
            continue
        if first.geometry is None or np.array_equal(shapes, first.geometry):
            notices.append(f"{table.name} has the same rows as {first.name}, so they count twice. Leave out any copy.")
    return notices


def _read_alike(tables: list[SourceTable], settings: ReadOptions, report: Report) -> Rows:
    table = replace(_stack(tables), notices=[], decimal=settings.decimal or tables[0].decimal)
    source = np.repeat(np.arange(len(tables), dtype=np.int32), [len(t.frame) for t in tables])
    if not len(table.frame):
        cause = (
            f"no row with {table.frame.shape[1]} fields, as its header has"
            if tables[0].ragged
            else "a header but no rows"
        )
        raise InputError(f"{table.name} has {cause}. Check the export that made it.")
    stated = stated_crs(settings)
    found = find_positions(table, settings, stated)
    if found is not None and found.rows is not None:
        table = replace(table, frame=table.frame.iloc[found.rows].reset_index(drop=True), lines=table.lines[found.rows])
        source = source[found.rows]
    if found is None and not says_none(settings.x) and settings.time is None and count_measurements(table) >= 2:
        raise _no_positions(table)
    timing = find_times(table, settings, found.columns if found else ())
    if found is None and timing is None:
        raise _no_positions(table)
    crs, problems = settle_crs(found, settings) if found else (None, {})
    report.position_columns = found.columns if found else ()
    report.time_columns = timing.columns if timing else ()
    report.in_utc = bool(timing and timing.in_utc)
    counts = find_counts(table, settings, (*report.position_columns, *report.time_columns))
    report.count_column = counts.column or report.count_column
    marks = table.frame.drop(columns=[*report.position_columns, *report.time_columns, counts.column], errors="ignore")
    everything = np.ones(len(source), dtype=bool)
    x, y = (found.x, found.y) if found else (None, None)
    t = timing.t if timing else None
    rows = Rows(
        [t.name for t in tables],
        source,
        table.lines,
        table.frame,
        _typed(marks, table),
        x,
        y,
        t,
        crs,
        everything,
        everything,
        counts.values,
        counts.status,
        found.cell_size if found else 0.0,
    )
    for reason, mask in problems.items():
        rows.skip(reason, mask, report)
    rows.located = rows.kept.copy()
    report.notices += _lost_categories(rows)
    if timing is not None:
        rows.skip("no time", timing.blank, report)
        rows.skip("unreadable time", ~np.isfinite(timing.t), report)
    if counts.values is not None:
        rows.skip("no count", np.isnan(counts.values), report)
    report.rows += len(source)
    report.notices += [*table.notices, *(found.notices if found else ()), *(timing.notices if timing else ())]
    report.notices += counts.notices
    if found is None and not says_none(settings.x):
        report.notices.append(
            "No positions were found, so the events are fitted in time alone. Name them with --x and --y."
            + advice_on_codes(table)
        )
    return rows


def _lost_categories(rows: Rows) -> list[str]:
    """A notice for each column with a value whose rows all lack a position, as those withheld for privacy do."""
    lost = np.flatnonzero(~rows.located)
    if not _FEWEST_LOST <= len(lost) < len(rows.located):
        return []
    notices = []
    located = np.flatnonzero(rows.located)
    for name in rows.marks:
        column = rows.marks[name]
        if column.dtype.kind in "biufMm":
            continue
        seen = as_text(column.iloc[located[:: len(located) // 2000 + 1]])
        if seen.nunique() > min(_MOST_CATEGORIES, len(seen) / 2):
            continue
        sizes = as_text(column.iloc[lost]).value_counts()
        sizes = sizes[(sizes >= _FEWEST_LOST) & ~sizes.index.isin([*seen.unique(), ""])]
        if len(sizes) and len(sizes := sizes[~sizes.index.isin(as_text(column.iloc[located]).unique())]):
            listed = ", ".join(f"{value[:60]!r} ({size:,})" for value, size in sizes.head(5).items())
            notices.append(f"No row with these values of {name!r} has a position, so they are missing: {listed}.")
    return notices


def _stack(tables: list[SourceTable]) -> SourceTable:
    if len(tables) == 1:
        return tables[0]
    geometry = (
        None if tables[0].geometry is None else np.concatenate([t.geometry for t in tables if t.geometry is not None])
    )
    frame = pd.concat([t.frame for t in tables], ignore_index=True)
    lines = np.concatenate([t.lines for t in tables])
    return replace(tables[0], frame=frame, lines=lines, geometry=geometry)


def _join(groups: list[Rows], report: Report) -> Rows:
    first = groups[0]

    def kind(rows: Rows) -> str:
        place = (
            "no positions" if rows.x is None else "positions with no CRS" if rows.crs is None else "positions on a map"
        )
        return (
            place
            + " and "
            + ("no times" if rows.t is None else "dates" if rows.t.dtype.kind == "M" else "plain-number times")
        )

    for other in groups[1:]:
        if kind(other) != kind(first):
            raise InputError(
                f"{first.sources[0]} has {kind(first)}, but {other.sources[0]} has {kind(other)}, so they "
                "cannot be one layer. Read them apart, or make them alike with --crs or --time."
            )
        if other.x is not None and other.y is not None and first.crs is not None and other.crs != first.crs:
            other.x, other.y = reproject(other.x, other.y, other.crs, first.crs)
            report.notices.append(f"Positions in {other.sources[0]} were converted to {first.crs.name}.")
    starts = np.cumsum([0, *(len(rows.sources) for rows in groups)])
    arrays: dict[str, Any] = {
        name: None if getattr(first, name) is None else np.concatenate([getattr(rows, name) for rows in groups])
        for name in ("lines", "x", "y", "t", "located", "kept")
    }
    if any(rows.count is not None for rows in groups):
        arrays["count"] = np.concatenate([np.ones(len(r.kept)) if r.count is None else r.count for r in groups])
    frames = {
        name: pd.concat([getattr(rows, name) for rows in groups], ignore_index=True) for name in ("cells", "marks")
    }
    source = np.concatenate([rows.source + start for rows, start in zip(groups, starts, strict=False)])
    return replace(first, sources=[name for rows in groups for name in rows.sources], source=source, **arrays, **frames)


def _typed(marks: pd.DataFrame, table: SourceTable) -> pd.DataFrame:
    """Text columns that hold only numbers become numbers, unless their leading zeros show them to be codes."""
    for name in [name for name in marks if marks[name].dtype == "str"]:
        sample = sample_cells(marks[name], 40)
        if len(sample) and np.isfinite(to_floats(sample, table.decimal or ".")).all():
            values = to_floats(marks[name], table.decimal or ".")
            if is_blank(marks[name][np.isnan(values)]).all() and not marks[name].str.match(r"\s*(0\d|\d{16})").any():
                marks[name] = values
    return marks


def _no_positions(table: SourceTable) -> InputError:
    columns = list(table.frame.columns)
    headless = all(column.startswith("column ") for column in columns)
    what = (
        "has no header. Give the position's columns by number"
        if headless
        else "has no columns that name a position. Name them"
    )
    return InputError(
        f"{table.name} {what} with --x and --y, or give --x none if there are only times. "
        f"The columns are: {column_names.listing(columns)}.{advice_on_codes(table)}"
    )
