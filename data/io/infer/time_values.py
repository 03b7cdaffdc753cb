"""Read each event's time from the columns that hold it."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ratefield.data._utils.arrays import Array
from ratefield.data.core.times import DATE_TYPE, as_times
from ratefield.data.io import column_names
from ratefield.data.io.options import ReadOptions
from ratefield.data.io.parse.calendars import in_western_form, to_common_era
from ratefield.data.io.parse.clock_ranges import range_starts
from ratefield.data.io.parse.dates import (
    LocalTimes,
    from_calendar,
    full_year,
    month_number,
    parse_clocks,
    parse_dates,
    seconds,
)
from ratefield.data.io.parse.numbers import decimal_mark, to_floats
from ratefield.data.io.parse.numeric_times import parse_clock_numbers, parse_serials, read_part, without_unknown_codes
from ratefield.data.io.parse.time_zones import is_zone, to_utc
from ratefield.data.io.parse.weeks import YEAR_AND_WEEK, from_weeks, parse_weeks
from ratefield.data.io.table import SourceTable, as_text, is_blank, sample_cells

_CLOCK_AND_ZONE = (
    r"^(?P<clock>.*?\d(?:\s*[AaPp]\.?[Mm]\.?)?)\s*(?:h|hrs|[Uu]hr)?\s*"
    r"(?P<zone>[A-Z]{2,4}|Z|(?:UTC|GMT)?[+-]\d\d?(?::?\d\d)?|[A-Za-z]+/[\w/+-]+|[A-Z][A-Za-z ]+ Time)?$"
)
# Midnight stands out with this many times the rows of any other time of day. It is a judgement, as for a default point.
_MIDNIGHT_LEAD = 5


@dataclass
class EventTimes:
    """The times found in a table.

    Attributes
    ----------
    t : ndarray
        A date or plain number for each row. NaT or NaN where there is none.
    columns : tuple[str, ...]
        The columns that they were read from.
    blank : ndarray
        True where a time is missing because a cell is blank, and not because it is unreadable.
    notices : list[str]
        Messages for the user about what was guessed.
    in_utc : bool
        Whether they are known to be in UTC. Otherwise they are as the file wrote them.
    """

    t: Array
    columns: tuple[str, ...]
    blank: Array
    notices: list[str] = field(default_factory=list)
    in_utc: bool = False


def read_times(
    table: SourceTable,
    columns: list[str],
    parts: dict[str, str],
    available: list[str],
    settings: ReadOptions,
    notices: list[str],
) -> EventTimes:
    """Put each row's time together from the columns that hold it.

    Parameters
    ----------
    table : SourceTable
        The table as it was read.
    columns : list[str]
        A date or the parts of one, and any times of day.
    parts : dict[str, str]
        Those of them that hold one part, such as the "year" or the "minute".
    available : list[str]
        The columns that may hold a zone, or AM and PM.
    settings : ReadOptions
        The user's reading options.
    notices : list[str]
        Gains a message for each guess.

    Returns
    -------
    EventTimes
        The times, in UTC where their zone is known.
    """
    minor = {parts[part]: size for part, size in (("minute", 60), ("second", 1)) if part in parts}
    if "year" in parts and len(parts) > 1:
        written: LocalTimes | Array = _from_parts(table, parts, notices)
        used = list(parts.values())
    else:
        written = read_column(table, columns[0], settings, notices)
        used = [columns[0]]
    in_utc = False
    if isinstance(written, LocalTimes):
        clocks = [column for column in columns if column not in used]
        if clocks and len(used) == 1 and not any(written.zones) and clocks[0] not in minor:
            # A date's own time of day would count twice. One with a zone is a local midnight, and must stay.
            written = replace(written, local=written.local.astype("datetime64[D]").astype(DATE_TYPE))
        for column in clocks:
            written = _add_clock(written, table.frame[column], minor.get(column), notices)
        written = _with_half_of_day(written, table, available, notices)
        written = _with_zone_column(written, table, available, notices)
        # NASA's files of fire detections are in UTC, and do not say so.
        in_utc = bool(any(written.zones) or settings.timezone or column_names.squash(columns[0]) == "acqdate")
        written = to_utc(written.local, written.codes, written.zones, settings.timezone, notices)
        if len(written) and (written[:: len(written) // 1000 + 1] > np.datetime64("2400")).mean() > 0.5:
            notices.append(f"The dates in {columns[0]!r} lie after the year 2400. Check which era they count from.")
        _note_midnights(written, notices)
    blank = ~np.isfinite(written)
    if blank.any():
        blank[blank] = np.any([is_blank(table.frame[column][blank]) for column in used], axis=0)
    return EventTimes(written, tuple(columns), blank, notices, in_utc)


def _note_midnights(t: Array, notices: list[str]) -> None:
    """Far more times at 00:00 than at any other moment, among varied ones, stand for an unknown time of day."""
    some = t[:: len(t) // 20_000 + 1]
    some = some[~np.isnat(some)]
    clocks, counts = np.unique((some - some.astype("datetime64[D]")).astype(np.int64), return_counts=True)
    if len(clocks) > _MIDNIGHT_LEAD and clocks[0] == 0 and counts[0] >= _MIDNIGHT_LEAD * counts[1:].max():
        notices.append(
            f"{100 * counts[0] / len(some):.2g}% of the times are exactly 00:00, which probably means that the time of "
            "day is unknown. They were kept, so do not read a peak at midnight as real."
        )


def read_column(table: SourceTable, name: str, settings: ReadOptions, notices: list[str]) -> LocalTimes | Array:
    """Read one column of dates or numbers.

    Parameters
    ----------
    table : SourceTable
        The table as it was read.
    name : str
        The column.
    settings : ReadOptions
        The user's reading options.
    notices : list[str]
        Gains a message for each guess.

    Returns
    -------
    LocalTimes or ndarray
        The dates as they were written, or plain numbers.
    """
    column = table.frame[name]
    if column.dtype.kind == "M":
        return LocalTimes.in_zone(as_times(column), "UTC" if isinstance(column.dtype, pd.DatetimeTZDtype) else "")
    sample = sample_cells(column)
    if settings.time_unit is None and holds_weeks(sample):
        return LocalTimes.in_zone(parse_weeks(as_text(column).str.removesuffix(".0"), YEAR_AND_WEEK, notices), "")
    if len(sample) and np.isfinite(to_floats(sample, degrees=True)).mean() > 0.7 and not _years_among_dates(sample):
        if settings.time_unit is None and _end_in_years(to_floats(sample, degrees=True)):
            # As numbers, they have lost any leading zero.
            text = as_text(column).str.removesuffix(".0").str.replace(r"^(\d{7})$", r"0\1", regex=True)
            return parse_dates(text, settings.date_order, notices, table.where)
        if column_names.squash(name) == "yymmdd" and np.nanmax(to_floats(sample, degrees=True)) < 1e6:
            text = (
                as_text(column)
                .str.removesuffix(".0")
                .str.zfill(6)
                .str.replace(r"(..)(..)(..)", r"\1/\2/\3", regex=True)
            )
            return parse_dates(text, "ymd", notices, table.where)
        packed = column.dtype.kind not in "iuf" and as_text(sample).str.fullmatch(r"\d{8}").all()
        if not packed:
            values = to_floats(column, decimal_mark([column], table.decimal, degrees=False))
            return parse_serials(values, name, settings.time_unit, notices)
    return parse_dates(as_text(column), settings.date_order, notices, table.where)


def holds_weeks(sample: pd.Series) -> bool:
    """Say whether a column holds a year and a week in each cell, as in 201913.

    Parameters
    ----------
    sample : pandas.Series
        Some cells that are not blank, under the column's name.

    Returns
    -------
    bool
        Whether both its name and its cells say so.
    """
    if not len(sample) or not column_names.mentions(str(sample.name), column_names.WEEK):
        return False
    return bool(as_text(sample).str.removesuffix(".0").str.count(YEAR_AND_WEEK).mean() > 0.9)


def _years_among_dates(sample: pd.Series) -> bool:
    if sample.dtype.kind in "iuf":
        return False
    text = as_text(sample)
    dates = text.str.match(r"\d{4}-\d\d")
    return bool(dates.any() and text[~dates].str.fullmatch(r"\d{4}").mean() > 0.9)


def _end_in_years(values: Array) -> bool:
    """Whether numbers are DDMMYYYY or MMDDYYYY. No YYYYMMDD ends in more than 1231."""
    values = values[np.isfinite(values)]
    packed = (values > 1_010_000) & (values < 31_130_000) & (values % 1 == 0)
    return bool((packed & (np.abs(values % 10_000 - 1950) <= 150)).mean() > 0.9)


def date_parts(columns: list[str]) -> dict[str, str]:
    """Find the fullest set of year, month, day and finer columns whose names belong together.

    Parameters
    ----------
    columns : list[str]
        The names to choose from.

    Returns
    -------
    dict[str, str]
        The column for each part that was found, from the year down.
    """
    sets: dict[str, dict[str, str]] = {}
    for column in sorted(columns, key=column_names.relevance):
        if found := column_names.part_of_date(column):
            known = sets.setdefault(found[1], {})
            # As in "YYYY MM DD hh mm".
            after_hh = "month" in known and column_names.squash(known.get("hour", "")) == "hh"
            known.setdefault("minute" if after_hh and column_names.squash(column) == "mm" else found[0], column)
    best = max(sets.values(), key=lambda parts: ("year" in parts, len(parts)), default={})
    return {part: best[part] for part in column_names.PARTS if part in best}


def _from_parts(table: SourceTable, parts: dict[str, str], notices: list[str]) -> LocalTimes:
    def number(part: str, default: float) -> Array:
        if part not in parts:
            return np.full(len(table.frame), default)
        column = table.frame[parts[part]]
        values = read_part(column) if part == "year" else to_floats(column, degrees=True)
        if part == "month" and column.dtype.kind not in "iuf":
            codes, words = pd.factorize(as_text(column))
            values = np.where(np.isnan(values), np.array([month_number(w) or np.nan for w in words])[codes], values)
        if part == "hour" and column.dtype.kind not in "iuf" and np.isnan(values).any():
            clocks = parse_clocks(split_clocks(as_text(column), notices)["clock"])
            values = np.where(np.isnan(values), clocks / np.timedelta64(1, "h"), values)
        if default == 0:
            values = without_unknown_codes(values)
            if (missing := np.isnan(values)).any():
                notices.append(f"{missing.sum():,} rows have no {part}, or an unknown one, which was taken as 0.")
                values = np.where(missing, 0, values)
        # No part of a date is so large, and the sums below would overflow.
        return np.where(np.abs(values) < 1e6, values, np.nan)

    year = number("year", 1)
    year = to_common_era(year, notices, minguo=not parts["year"].isascii())
    if np.isfinite(year).any() and np.nanmax(year) < 100:
        year = full_year(year, notices)
    hour, minute, second = (number(part, 0) for part in ("hour", "minute", "second"))
    if "minute" not in parts and (hour > 99).any():
        hour, minute = np.divmod(hour, 100)
    valid = (np.minimum(np.minimum(hour, minute), second) >= 0) & (hour <= 24) & (minute < 60) & (second < 61)
    clock = seconds(np.where(valid, hour * 3600 + minute * 60 + second, np.nan))
    if "week" in parts:
        return LocalTimes.in_zone(from_weeks(year, number("week", 1), notices), "")
    month = number("month", 1)
    day = number("day", 1)
    if "month" in parts or "day" not in parts:
        return LocalTimes.in_zone(from_calendar(year, month, day) + clock, "")
    notices.append(f"With no month, {parts['day']!r} was read as the day of the year.")
    first = from_calendar(year, month, month)
    date = first + seconds((day - 1) * 86_400)
    in_year = date.astype("datetime64[Y]") == first.astype("datetime64[Y]")
    return LocalTimes.in_zone(np.where(in_year, date + clock, np.datetime64("NaT", "us")), "")


def _add_clock(written: LocalTimes, column: pd.Series, unit: int | None, notices: list[str]) -> LocalTimes:
    """`unit` is the seconds in a column of minutes or seconds."""
    if unit is None:
        clock, zones = read_clock(column, notices)
    else:
        clock, zones = seconds(without_unknown_codes(to_floats(column, degrees=True)) * unit), None
    if zones is not None:
        codes, distinct = pd.factorize(zones)
        written = LocalTimes(written.local, codes, list(distinct))
    missing = np.isnat(clock) & ~np.isnat(written.local)
    if missing.any():
        notices.append(
            f"{missing.sum():,} rows have a date but nothing in {column.name!r} that is a time of day, and were kept "
            "at the start of it."
        )
    return replace(written, local=written.local + np.where(missing, np.timedelta64(0, "us"), clock))


def read_clock(column: pd.Series, notices: list[str]) -> tuple[Array, Array | None]:
    """Read a column of times of day.

    Parameters
    ----------
    column : pandas.Series
        Text, numbers, durations, or dates whose time of day is wanted.
    notices : list[str]
        Gains a message for each guess.

    Returns
    -------
    clock : ndarray
        The time since midnight, or NaT.
    zones : ndarray or None
        The zone that each cell names, if any does.
    """
    sample = sample_cells(column)
    if column.dtype.kind == "m":
        return column.to_numpy("timedelta64[us]"), None
    if column.dtype.kind == "M" or as_text(sample).str.match(r"\d{4}-\d\d?-").any():
        full = as_times(column) if column.dtype.kind == "M" else parse_dates(as_text(column), "ymd", [], str).local
        return full - full.astype("datetime64[D]"), None
    with_digits = sample if sample.dtype.kind in "iuf" else sample[as_text(sample).str.contains(r"\d")]
    if len(with_digits) and np.isfinite(to_floats(with_digits, degrees=True)).mean() > 0.7:
        return parse_clock_numbers(to_floats(column, degrees=True), str(column.name), notices), None
    codes, distinct = pd.factorize(as_text(column))
    split = split_clocks(pd.Series(distinct, name=column.name), notices)
    return parse_clocks(split["clock"])[codes], split["zone"].to_numpy(object)[codes] if split["zone"].any() else None


def split_clocks(text: pd.Series, notices: list[str]) -> pd.DataFrame:
    """Separate times of day from their zones.

    Parameters
    ----------
    text : pandas.Series
        Times of day, as text.
    notices : list[str]
        Gains a message if ranges were read as their starts.

    Returns
    -------
    pandas.DataFrame
        The "clock" and the "zone" of each, which are empty where there is none.
    """
    # No time of day is so long, and the pattern is slow on long text.
    short = text.where(text.str.len() <= 60, "")
    return range_starts(in_western_form(short), False, notices).str.extract(_CLOCK_AND_ZONE).fillna("")


def _with_half_of_day(written: LocalTimes, table: SourceTable, available: list[str], notices: list[str]) -> LocalTimes:
    """Apply a column of AM and PM to times of day that never reach 13:00."""

    def hours(local: Array) -> Array:
        return np.asarray((local - local.astype("datetime64[D]")) / np.timedelta64(1, "h"))

    def halves(cells: pd.Series) -> pd.Series:
        return as_text(cells).str.lower().str.replace(".", "")

    some = hours(written.local[:: len(written.local) // 1000 + 1])
    if (some >= 13).any() or not (some >= 1).any():
        return written
    for name in available:
        column = table.frame[name]
        if column.dtype.kind in "biufMm" or not len(sample := sample_cells(column, 60)):
            continue
        if halves(sample).isin(("am", "pm")).all():
            half = halves(column)
            hour = np.floor(hours(written.local))
            shift = 12 * ((half == "pm").to_numpy() & (hour < 12)) - 12 * ((half == "am").to_numpy() & (hour == 12))
            notices.append(f"The times of day take their AM or PM from {name!r}.")
            return replace(written, local=written.local + shift.astype("timedelta64[h]"))
    return written


def _with_zone_column(written: LocalTimes, table: SourceTable, available: list[str], notices: list[str]) -> LocalTimes:
    for name in available if not any(written.zones) else ():
        column = table.frame[name]
        if column_names.mentions(name, (*column_names.ZONE, "offset")) and column.dtype.kind not in "biufMm":
            sample = as_text(sample_cells(column))
            if len(sample) and sample.map(is_zone).mean() > 0.9:
                codes, zones = pd.factorize(as_text(column))
                notices.append(f"Times were converted to UTC by the zones in {name!r}.")
                return LocalTimes(written.local, codes, list(zones))
    return written
