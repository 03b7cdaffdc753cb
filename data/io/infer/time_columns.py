"""Propose the columns that may hold each event's time."""

from dataclasses import dataclass, field, replace
from difflib import SequenceMatcher

import numpy as np
import pandas as pd

from ratefield.data._utils.arrays import Array
from ratefield.data.io import column_names
from ratefield.data.io.options import CHOICES, ReadOptions, says_none
from ratefield.data.io.parse.calendars import in_western_form
from ratefield.data.io.parse.dates import LocalTimes, parse_clocks
from ratefield.data.io.parse.numbers import to_floats
from ratefield.data.io.parse.numeric_times import parse_serials
from ratefield.data.io.table import SourceTable, as_text, is_blank, sample_cells

from .choice import Candidate, choose, trial_rows
from .time_parts import Parts
from .time_values import EventTimes, date_parts, holds_weeks, read_clock, read_column, read_times, split_clocks

# What a date or a time of day looks like, whether or not it can be read.
_LIKE_A_TIME = (
    r"(?i)\d:\d\d|^\d{1,2}/\d{1,2}/\d{2,4}\b|\b\d{4}-(?:\d\d-\d\d|W\d\d|Q\d)\b|\d\s*[年月時时년월]"
    r"|\b(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?[ -]\d"
    r"|\d[ -](?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(?:[a-z]{0,6}$|\b)"
)
_DURATIONS = ("response", "duration", "travel", "elapsed", "wait", "zone", "total", "error")
# How far each form of time is trusted. Only their order and `choose`'s bar for a rival matter: a date's own parts
# beside it are no rival, and another date is.
_TRUST = {
    "date": 1.0, "another date": 0.45, "day": 0.4, "packed date": 0.35, "week": 0.31, "month": 0.3, "year": 0.25,
    "stamp": 0.2, "another stamp": 0.1, "unnamed month": 0.04, "number": 0.01,
}  # fmt: skip


@dataclass(frozen=True)
class _Time(Candidate):
    """A reading of the time, with those of its columns that hold one part each."""

    parts: dict[str, str] = field(default_factory=dict)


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
    if settings.time is None:
        columns, parts = _guess(table, available, notices)
    else:
        columns = _chosen(table, settings.time)
        runs = Parts(table.frame[list(dict.fromkeys(columns))], chosen=True).runs() if len(columns) > 1 else []
        parts = max([date_parts(columns), *(run for run in runs if len(run) > 1)], key=lambda p: ("year" in p, len(p)))
        parts |= {"week": parts.pop("month")} if "week" in column_names.hinted_parts(parts.get("month", "")) else {}
    if not columns:
        table.notices += notices
        return None
    return read_times(table, columns, parts, available, settings, notices)


def _chosen(table: SourceTable, wanted: str | tuple[str, ...]) -> list[str]:
    columns = list(table.frame.columns)
    several = wanted if isinstance(wanted, tuple) else (wanted,) if wanted in columns else str(wanted).split(",")
    return [column_names.find_column(columns, str(name).strip(), "--time") for name in several]


def _guess(table: SourceTable, available: list[str], notices: list[str]) -> tuple[list[str], dict[str, str]]:
    kinds = {column: _kind(table.frame[column]) for column in available}
    trial = trial_rows(table)
    neighbours = Parts(trial.frame[available])
    best = choose(_propose(trial, kinds, neighbours, notices), "Times", "--time", table, notices)
    if best is not None and best.trust == _TRUST["stamp"] and not notices:
        notices.append(
            f"Times come from {best.columns[0]!r}, which may not be when the events happened. Choose with --time."
        )
    columns, parts = _with_clock(trial, best, kinds, neighbours, notices) if best else ([], {})
    _note_unused(table, columns, kinds, notices)
    return columns, parts


def _note_unused(table: SourceTable, columns: list[str], kinds: dict[str, str], notices: list[str]) -> None:
    unused = {column: kind for column, kind in kinds.items() if column not in columns and kind != "empty"}
    if not columns:
        notices += _why_no_time(table, unused)[:1]
        return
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


def _why_no_time(table: SourceTable, kinds: dict[str, str]) -> list[str]:
    """A notice for each column that might have held the times, with the likeliest first."""
    plain_names = (*column_names.DATE, *column_names.DATETIME, *column_names.CLOCK)
    reasons = []
    for name in sorted(kinds, key=lambda name: (kinds[name] != "other", column_names.relevance(name))):
        column = table.frame[name]
        part = column_names.part_of_date(name)
        if kinds[name] == "clock" or (kinds[name] == "number" and _names_clock(name)):
            what = "holds times of day but no dates" if kinds[name] == "clock" else "could not be read as times"
        elif kinds[name] == "number" and (_could_be_stamps(column) or Parts(column.to_frame()).fits(name, "year")):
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
    """Whether numbers are all packed dates, times since 1970 from 1980 to next year, or a moment's serial days."""
    values = to_floats(sample_cells(column, 60), degrees=True)
    are_serials = column_names.names_moment(str(column.name)) and ((values > 30_000) & (values < 60_000)).all()
    if not (are_serials or (values > 1e7).all()):
        return False
    written = parse_serials(values, "", None, [])
    if not isinstance(written, LocalTimes):
        return False
    earliest = np.datetime64("1980" if written.zones == ["UTC"] else "1800")
    return bool(((written.local >= earliest) & (written.local < np.datetime64("today", "Y") + 2)).all())


def _propose(trial: SourceTable, kinds: dict[str, str], neighbours: Parts, notices: list[str]) -> list[_Time]:
    def reading(columns: list[str], form: str, guessed: bool = False, parts: dict[str, str] | None = None) -> _Time:
        # A long column with a few values can have none among the rows tried.
        served = max(float(1 - is_blank(trial.frame[columns[0]]).mean()), 1e-3)
        return _Time(tuple(columns), served, _TRUST[form], guessed, parts or {})

    named = date_parts([column for column in kinds if kinds[column] != "date" or column_names.part_of_date(column)])
    found = []
    for parts in _sets_of_parts(named, neighbours):
        form: str = next(part for part in ("day", "week", "month", "year") if part in parts)
        guessed = any(named.get(part) != column for part, column in parts.items())
        if form == "month" and parts["month"] != named.get("month") and not column_names.hinted_parts(parts["month"]):
            # Codes from 1 to 12 are common, and no day is there to bear a month out.
            form = "unnamed month"
            if neighbours.distinct(parts["month"]) < 6:
                continue
            if parts["year"] == named.get("year") and "date" not in kinds.values():
                notices.append(f"If {parts['month']!r} holds months, give it with {parts['year']!r} to --time.")
        found.append(reading(list(parts.values()), form, guessed, parts))
    # Of several sets, such as a start and an end, the first is the event's.
    found = [one if one.trust not in [o.trust for o in found[:i]] else replace(one, trust=one.trust / 2)
             for i, one in enumerate(found)]  # fmt: skip
    in_parts = {column for one in found if len(one.columns) > 1 for column in one.columns}
    dates = sorted(
        (column for column in kinds if kinds[column] == "date" and column not in in_parts),
        key=lambda c: (column_names.relevance(c), column_names.remoteness(c), not column_names.names_time(c)),
    )
    for date in dates:
        form = "stamp" if column_names.relevance(date) == 2 else "date"
        found.append(reading([date], form if date == dates[0] else f"another {form}"))
    numbers = [column for column in kinds if kinds[column] == "number" and column_names.relevance(column) < 2]
    packed = [c for c in numbers if not column_names.names_identifier(c) and _are_packed_dates(trial.frame[c])]
    found += [reading([column], "packed date", guessed=True) for column in packed[:1]]
    plain_names = (*column_names.DATETIME, *column_names.CLOCK, *column_names.DATE, "days")
    # The day of a month is not a count of days.
    plain = [
        c for c in numbers if column_names.squash(c) in plain_names and not ("month" in named and c == named.get("day"))
    ]
    return found + [reading([column], "number") for column in plain[:1]]


def _sets_of_parts(named: dict[str, str], neighbours: Parts) -> list[dict[str, str]]:
    """The parts that names give, completed by their neighbours, and then the sets that only values give."""
    runs = neighbours.runs()
    sets = []
    if "year" in named:
        whole = "month" in named and "day" in named
        # With no hour beside it, "min" is a minimum.
        kept = column_names.PARTS if whole and "hour" in named else ("year", "month", *["day"] * whole)
        own = {part: named[part] for part in kept if part in named}
        for run in runs:
            if run["year"] == own["year"] and all(run.get(part, column) == column for part, column in own.items()):
                merged = own | {part: column for part, column in run.items() if column not in own.values()}
                sets.append({part: merged[part] for part in (*column_names.PARTS, "week") if part in merged})
        # Beside a month, the year is the calendar's, which is not always the week's.
        if "month" not in named and (week := neighbours.named("week")):
            sets = [one for one in sets if "day" in one] or [{"year": own["year"], "week": week}]
        sets += [own] if not sets or ("month" in sets[0] and len(sets[0]) == 2 and own != sets[0]) else []
    return sets + [run for run in runs if len(run) > 1 and run["year"] != named.get("year")]


def _are_packed_dates(column: pd.Series) -> bool:
    """Whether numbers are all dates such as 20190404. Serial numbers that begin with a year leave the calendar."""
    values = to_floats(sample_cells(column, 60), degrees=True)
    is_packed = bool(len(values)) and ((values > 1.8e7) & (values < 2.1e7)).all()
    return bool(is_packed and np.ptp(values) > len(values) and _could_be_stamps(column))


def _with_clock(
    trial: SourceTable, best: _Time, kinds: dict[str, str], neighbours: Parts, notices: list[str]
) -> tuple[list[str], dict[str, str]]:
    """Add the finest time of day that belongs to a bare date, or prefer a column of full times that is as relevant."""
    date = best.columns[0]
    if "minute" in best.parts or (best.parts and "day" not in best.parts) or best.trust == _TRUST["number"]:
        return list(best.columns), best.parts
    if not best.parts and _has_clock(trial.frame[date]):
        return [date], {}
    day = [column for column in best.columns if column != best.parts.get("hour")]
    others = [column for column in kinds if kinds[column] == "date" and column not in best.columns]
    clocks = _propose_clocks(trial, day, others, kinds, neighbours, notices)
    clock = choose(clocks, "Times of day", "--time", trial, notices)
    if clock is None or clock.columns == (best.parts.get("hour"),):
        fuller = [
            column
            for column in others
            if column_names.relevance(column) == column_names.relevance(date)
            and column_names.remoteness(column) <= column_names.remoteness(date)
            and _has_clock(trial.frame[column])
        ]
        if fuller and not best.parts and _same_days(trial.frame[date], trial.frame[fuller[0]]):
            notices[:] = [f"Times come from {fuller[0]!r}, not {date!r}. Choose with --time."]
            return fuller[:1], {}
        return list(best.columns), best.parts
    return [*day, *clock.columns], {part: c for part, c in best.parts.items() if c in day} | clock.parts


def _propose_clocks(
    trial: SourceTable, day: list[str], others: list[str], kinds: dict[str, str], neighbours: Parts, notices: list[str]
) -> list[_Time]:
    order = list(kinds)
    after = max(day, key=order.index)
    following = order[order.index(after) + 1 :][:1]
    unnamed = [*neighbours.clock_after(after, ("hour",)).values(), *(c for c in following if neighbours.is_hhmm(c))]
    found = []
    for name in (column for column in kinds if kinds[column] in ("clock", "number") and column not in day):
        guessed = kinds[name] == "number" and not _names_clock(name)
        if (guessed and name not in unnamed) or column_names.relevance(name) > max(column_names.relevance(day[0]), 1):
            continue
        if owner := _other_owner(name, day[0], others, order):
            if not _names_clock(name):
                notices.append(f"{name!r} was taken as the time of day of {owner!r}. To use it, give it with --time.")
            continue
        clock = read_clock(trial.frame[name], [])[0]
        known = clock[~np.isnat(clock)]
        minor: dict[str, str] = {}
        if len(known) and not (known % np.timedelta64(1, "h")).any():
            named = date_parts([column for column in kinds if column == name or not _names_clock(column)])
            minor = {p: named[p] for p in ("minute", "second") if p in named and named.get("hour") == name}
            minor = minor or neighbours.clock_after(name, ("minute", "second"))
            guessed = guessed or not set(minor.values()) <= set(named.values())
        is_fine = bool(minor) or (known % np.timedelta64(1, "h")).any()
        is_own = name in following or not column_names.subject(name) or _likeness(name, day[0]) > 0
        # A coarser clock is no rival to a finer one, but one that names the date's own subject beats any other.
        trust = (1.0 if is_fine else 0.4) * (1.0 if is_own else 0.35) * (0.3 if guessed and not minor else 1.0)
        if len(known):
            found.append(_Time((name, *minor.values()), len(known) / len(clock), trust, guessed, minor))
    return found


def _other_owner(clock: str, date: str, others: list[str], order: list[str]) -> str | None:
    """The other date that a time of day belongs to, by the likeness of their names or else by standing next to it."""
    if not others or (not column_names.subject(clock) and column_names.relevance(date) < 2):
        return None
    closest = max(others, key=lambda other: _likeness(clock, other))
    if _likeness(clock, closest) != _likeness(clock, date):
        return closest if _likeness(clock, closest) > _likeness(clock, date) else None
    before = order[max(order.index(clock) - 1, 0)]
    return before if before in others and not _names_clock(clock) else None


def _likeness(first: str, second: str) -> float:
    """How alike two names' subjects are, or 0 if no more than chance would make them."""
    subjects = column_names.subject(first), column_names.subject(second)
    if not all(subjects):
        return 0.0
    ratio = SequenceMatcher(None, *subjects).ratio()
    return ratio if ratio > 0.6 or subjects[0] in subjects[1] or subjects[1] in subjects[0] else 0.0


def _same_days(dates: pd.Series, full: pd.Series) -> bool:
    """Whether full times fall on the bare dates, give or take a zone, and so are not those of a later happening."""
    first, second = (_read_sample(column) for column in (dates, full))
    if not isinstance(first, LocalTimes) or not isinstance(second, LocalTimes):
        return False
    apart = (second.local - first.local) / np.timedelta64(1, "D")
    known = apart[np.isfinite(apart)]
    # A bare date may also be only the month or the year of the full time.
    is_coarse = (first.local == first.local.astype("datetime64[M]"))[np.isfinite(apart)].all()
    return bool(is_coarse or (np.abs(known - 0.5) <= 1).mean() > 0.5)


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
    if holds_weeks(sample):
        return "date"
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
