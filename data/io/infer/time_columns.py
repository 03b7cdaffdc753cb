"""Find the columns that hold each event's time."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ratefield.data._utils.arrays import Array
from ratefield.data.io import column_names
from ratefield.data.io.options import CHOICES, ReadOptions, says_none
from ratefield.data.io.parse.calendars import in_western_form
from ratefield.data.io.parse.dates import LocalTimes, parse_clocks
from ratefield.data.io.parse.numbers import to_floats
from ratefield.data.io.parse.numeric_times import parse_serials
from ratefield.data.io.table import SourceTable, as_text, sample_cells

from .time_values import EventTimes, date_parts, read_column, read_times, split_clocks

# What a date or a time of day looks like, whether or not it can be read.
_LIKE_A_TIME = (
    r"(?i)\d:\d\d|^\d{1,2}/\d{1,2}/\d{2,4}\b|\b\d{4}-(?:\d\d-\d\d|W\d\d|Q\d)\b|\d\s*[年月時时년월]"
    r"|\b(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?[ -]\d"
    r"|\d[ -](?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(?:[a-z]{0,6}$|\b)"
)
_DURATIONS = ("response", "duration", "travel", "elapsed", "wait", "zone", "total", "error")


def find_times(table: SourceTable, settings: ReadOptions, taken: tuple[str, ...]) -> EventTimes | None:
    """Find and read the columns that hold each row's time.

    Parameters
    ----------
    table : SourceTable
        The table as it was read. If a column looks like times but cannot be used, a notice is added to it.
    settings : ReadOptions
        The user's reading options.
    taken : tuple[str, ...]
        The columns that hold the position, which are not considered.

    Returns
    -------
    EventTimes or None
        The times, in UTC where their zone is known. None if the table has none, or the user said so.

    Raises
    ------
    InputError
        If a column that the user named is missing, or the times could be read in two ways.
    """
    if says_none(settings.time):
        return None
    notices: list[str] = []
    available = [column for column in table.frame if column not in taken]
    columns = _guess(table, available, notices) if settings.time is None else _chosen(table, settings.time)
    if not columns:
        table.notices += notices
        return None
    return read_times(table, columns, available, settings, notices)


def _chosen(table: SourceTable, wanted: str | tuple[str, ...]) -> list[str]:
    columns = list(table.frame.columns)
    several = wanted if isinstance(wanted, tuple) else (wanted,) if wanted in columns else str(wanted).split(",")
    return [column_names.find_column(columns, str(name).strip(), "--time") for name in several]


def _guess(table: SourceTable, available: list[str], notices: list[str]) -> list[str]:
    kinds = {column: _kind(table.frame[column]) for column in available}
    columns = _choose(table, kinds, notices)
    unused = {column: kind for column, kind in kinds.items() if column not in columns and kind != "empty"}
    if not columns:
        notices += _why_no_time(table, unused)[:1]
        return columns
    # Beside a time that was read, only a column that might have told it better is worth a notice.
    best = max(column_names.relevance(columns[0]), 1)
    has_clock = len(columns) > 1 or (kinds[columns[0]] == "date" and _has_clock(table.frame[columns[0]]))
    clocks = [column for column, kind in unused.items() if kind == "clock" and column_names.relevance(column) <= best]
    # A dummy time of day has one value, and local midnights in UTC have two.
    if has_clock and len(columns) == 1 and clocks and len(_times_of_day(table.frame[columns[0]])) <= 2:
        notices.append(
            f"The times of day come from {columns[0]!r}, not {clocks[0]!r}. To use that, give both columns with --time."
        )
    for column, kind in unused.items() if not has_clock or best == 2 else ():
        if kind == "other" and column_names.relevance(column) <= best and _looks_like_times(table.frame[column]):
            notices.append(f"{_quote(table.frame[column])} could not be read as times, and was not used.")
    return columns


def _why_no_time(table: SourceTable, kinds: dict[str, str]) -> list[str]:
    """A notice for each column that might have held the times, with the likeliest first."""
    plain_names = (*column_names.DATE, *column_names.DATETIME, *column_names.CLOCK)
    reasons = []
    for name in sorted(kinds, key=lambda name: (kinds[name] != "other", column_names.relevance(name))):
        column = table.frame[name]
        part = column_names.part_of_date(name)
        if kinds[name] == "clock" or (kinds[name] == "number" and _names_clock(name)):
            what = "holds times of day but no dates" if kinds[name] == "clock" else "could not be read as times"
        elif kinds[name] == "number" and _could_be_stamps(column):
            what = "could hold times, but its name does not say so"
        elif part and part[0] == "month" and column_names.mentions(name, ("month", "monat", "mois", "mes", "月")):
            what = "holds months, but no column holds years"
        elif column_names.squash(name) in plain_names or (kinds[name] == "other" and _looks_like_times(column)):
            what = "could not be read as times, which need a year, as in 2021-03-14"
        else:
            continue
        reasons.append(f"{_quote(column)} {what}, so the events have no time. Choose with --time.")
    return reasons


def _quote(column: pd.Series) -> str:
    return f"The column {column.name!r} ({str(sample_cells(column, 60).iloc[0])[:40]!r})"


def _looks_like_times(column: pd.Series) -> bool:
    name = str(column.name)
    text = as_text(sample_cells(column, 60))
    named = column_names.names_time(name) and not column_names.mentions(name, _DURATIONS)
    return bool((text.str.contains(r"\d" if named else _LIKE_A_TIME) & (text.str.len() <= 60)).mean() > 0.5)


def _could_be_stamps(column: pd.Series) -> bool:
    """Whether numbers are all packed dates, or times since 1970 that fall between 1980 and next year."""
    values = to_floats(sample_cells(column, 60), degrees=True)
    if not (values > 1e7).all():
        return False
    written = parse_serials(values, "", None, [])
    if not isinstance(written, LocalTimes):
        return False
    earliest = np.datetime64("1980" if written.zones == ["UTC"] else "1800")
    return bool(((written.local >= earliest) & (written.local < np.datetime64("today", "Y") + 2)).all())


def _choose(table: SourceTable, kinds: dict[str, str], notices: list[str]) -> list[str]:
    available = list(kinds)
    dates = sorted(
        (column for column in available if kinds[column] == "date"),
        key=lambda c: (column_names.relevance(c), not column_names.names_time(c)),
    )
    clocks = [column for column in available if kinds[column] in ("clock", "number") and _names_clock(column)]
    clocks += [column for column in available if kinds[column] == "clock" and column not in clocks]
    parts = date_parts([column for column in available if kinds[column] != "date" or column_names.part_of_date(column)])
    whole_parts = "year" in parts and "month" in parts
    if dates and not (whole_parts and (column_names.relevance(dates[0]) == 2 or dates[0] in parts.values())):
        if rivals := [
            column
            for column in dates[1:]
            if column_names.relevance(column) < 2 or column_names.relevance(dates[0]) == 2
        ]:
            notices.append(f"Times come from {dates[0]!r}, not {rivals[0]!r}. Choose with --time.")
        elif column_names.relevance(dates[0]) == 2:
            notices.append(
                f"Times come from {dates[0]!r}, which may not be when the events happened. Choose with --time."
            )
        if "year" in parts and column_names.relevance(dates[0]) == 2:
            notices[-1:] = [f"Times come from {parts['year']!r}, not {dates[0]!r}. Choose with --time."]
            return [parts["year"]]
        return _with_clock(
            table,
            dates[0],
            [c for c in clocks if column_names.relevance(c) <= max(column_names.relevance(dates[0]), 1)],
            dates,
        )
    if whole_parts:
        if "day" not in parts:
            return [parts["year"], parts["month"]]
        if "hour" not in parts and not clocks:
            # With no hour beside it, "min" is a minimum.
            return [parts["year"], parts["month"], parts["day"]]
        return [*parts.values(), *([] if "hour" in parts else clocks[:1])]
    if "year" in parts:
        return [parts["year"]]
    numbers = [column for column in available if kinds[column] == "number" and column_names.relevance(column) < 2]
    if "month" in parts and "day" in parts:
        # The day of a month is not a count of days.
        numbers = [column for column in numbers if column != parts["day"]]
    if plain := [
        column
        for column in numbers
        if column_names.squash(column) in (*column_names.DATETIME, *column_names.CLOCK, *column_names.DATE, "days")
    ]:
        return plain[:1]
    return []


def _with_clock(table: SourceTable, date: str, clocks: list[str], dates: list[str]) -> list[str]:
    """Add the time of day to a column of bare dates, or prefer a column of full times that is as relevant."""
    if _has_clock(table.frame[date]):
        return [date]
    stem = set(column_names.tokens(date))
    for clock in sorted(clocks, key=lambda column: -len(stem & set(column_names.tokens(column)))):
        parts = date_parts([column for column in table.frame if column == clock or column not in clocks])
        later = [parts[part] for part in ("minute", "second") if part in parts] if parts.get("hour") == clock else []
        return [date, clock, *later]
    fuller = [
        column
        for column in dates
        if column_names.relevance(column) == column_names.relevance(date) and _has_clock(table.frame[column])
    ]
    return fuller[:1] or [date]


def _names_clock(name: str) -> bool:
    part = column_names.part_of_date(name)
    return (
        column_names.mentions(name, column_names.CLOCK) or (part is not None and part[0] == "hour")
    ) and not column_names.mentions(name, _DURATIONS)


def _has_clock(column: pd.Series) -> bool:
    return bool(_times_of_day(column).any())


def _times_of_day(column: pd.Series) -> Array:
    """The distinct times since midnight, in microseconds, in a sample of dates."""
    written = _read_sample(sample_cells(column))
    if not isinstance(written, LocalTimes):
        return np.empty(0, np.int64)
    local = written.local[~np.isnat(written.local)]
    return np.unique((local - local.astype("datetime64[D]")).astype(np.int64))


def _kind(column: pd.Series) -> str:
    """Judged from a sample: "date", "clock", "number", "empty" or "other"."""
    name = str(column.name)
    sample = sample_cells(column, 60)
    if not len(sample):
        return "empty"
    if column.dtype.kind in "bm":
        return "clock" if column.dtype.kind == "m" else "other"
    numeric = column.dtype.kind != "M" and np.isfinite(to_floats(sample, degrees=True)).mean() > 0.7
    if numeric and not (column_names.names_time(name) or column_names.mentions(name, ("decyear", "decimalyear"))):
        return "date" if column_names.names_moment(name) and _could_be_stamps(sample) else "number"
    if not numeric and column.dtype.kind != "M":
        text = in_western_form(as_text(sample))
        if text.str.contains(r"\d").mean() < 0.6 or not (
            column_names.names_time(name) or _names_clock(name) or text.str.contains(r"\d{4}|:|\d年").mean() > 0.6
        ):
            return "other"
        if (~np.isnat(parse_clocks(split_clocks(text, [])["clock"]))).mean() > 0.6:
            return "clock"
    written = _read_sample(sample)
    if not isinstance(written, LocalTimes):
        return "number"
    years = written.local[~np.isnat(written.local)].astype("datetime64[Y]").astype(int) + 1970
    if len(years) < 0.6 * len(sample):
        return "other"
    if _names_clock(name) and not column_names.mentions(name, (*column_names.DATE, "datetime")):
        # HHMM can pass for years, and spreadsheets put times of day on a dummy date.
        if (
            numeric
            and not (to_floats(sample, degrees=True) % 1 > 0).any()
            and np.nanmax(to_floats(sample, degrees=True)) <= 240_000
        ):
            return "number"
        if np.isin(years, (1899, 1900)).all():
            return "clock"
    return "date" if column_names.names_time(name) or (years.min() > 1500 and years.max() < 2200) else "other"


def _read_sample(sample: pd.Series) -> LocalTimes | Array:
    """In any order of day and month that reads a value, since only the whole column may decide that."""
    commas = sample.dtype.kind not in "iufM" and as_text(sample).str.fullmatch(r"\d+,\d+").any()
    table = SourceTable.of("", sample.to_frame(), decimal="," if commas else ".")
    first, *others = (
        read_column(table, str(sample.name), ReadOptions(date_order=order), []) for order in CHOICES["date_order"]
    )
    if not isinstance(first, LocalTimes):
        return first
    return replace(first, local=np.fmax.reduce([first.local, *(o.local for o in others if isinstance(o, LocalTimes))]))
