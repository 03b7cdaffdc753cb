"""Times written as numbers: years, packed dates, spreadsheet serials, epochs, and times of day such as 0930."""

import numpy as np
import pandas as pd

from ratefield.data._utils.arrays import Array
from ratefield.data.core.times import DATE_TYPE
from ratefield.data.io import column_names

from .calendars import MINGUO, to_common_era
from .dates import LocalTimes, from_calendar, seconds
from .numbers import to_floats

_EPOCH = np.datetime64("1970-01-01", "us")
# Spreadsheets count a 29 February 1900 that never was, so this is day 0 for every date after it.
_EXCEL_EPOCH = np.datetime64("1899-12-30", "us")
_PER_SECOND = {"epoch-s": 1.0, "epoch-ms": 1e3, "epoch-us": 1e6, "epoch-ns": 1e9}
# None of these is a time of day, as hours, minutes or HHMM.
_UNKNOWN = (-1, -9, -99, -999, 77, 88, 98, 99, 999, 8888, 9998, 9999, 999_999)
_MEANINGS = {
    "year": "years",
    "excel": "spreadsheet serial days",
    "epoch-s": "seconds since 1970",
    "epoch-ms": "milliseconds since 1970",
    "epoch-us": "microseconds since 1970",
    "epoch-ns": "nanoseconds since 1970",
    "number": "plain numbers, not dates",
}


def parse_serials(values: Array, name: str, unit: str | None, notices: list[str]) -> LocalTimes | Array:
    """Interpret a column of numbers as times.

    Parameters
    ----------
    values : ndarray
        The numbers, with NaN for those that are missing.
    name : str
        The column's name, which helps to guess the unit.
    unit : str or None
        A `time_unit` of `read_events`. With None it is guessed, and packed dates such as 20110311 are recognised too.
    notices : list[str]
        Messages for the user, to which any guess made here is appended.

    Returns
    -------
    LocalTimes or ndarray
        Dates, or the numbers themselves if they are not dates.
    """
    plain = values
    values = _within_reason(values)
    known = values[np.isfinite(values)]
    sample = known[:: len(known) // 5000 + 1]
    if unit is None and len(sample):
        if (digits := _packed_digits(sample, name)) is not None:
            return LocalTimes.in_zone(_unpack(values, digits), "")
        if _are_minguo_dates(sample, name):
            year, rest = np.divmod(values, 10_000)
            return LocalTimes.in_zone(from_calendar(to_common_era(year, notices), rest // 100, rest % 100), "")
        unit = _guess_unit(sample, name)
        if unit != "year" or not column_names.part_of_date(name):
            notices.append(f"{name!r} was read as {_MEANINGS[unit]}. If that is wrong, give --time-unit.")
    if unit in _PER_SECOND:
        return LocalTimes.in_zone(_EPOCH + seconds(values / _PER_SECOND[unit]), "UTC")
    if unit == "excel":
        # Serials are rounded to some decimals of a day, which would turn 10:00 into 09:59:59.99.
        return LocalTimes.in_zone(_EXCEL_EPOCH + seconds(np.rint(values * 86_400)), "")
    if unit == "year":
        year = np.floor(values)
        ones = np.ones(len(values))
        start = from_calendar(year, ones, ones)
        end = from_calendar(year + 1, ones, ones)
        return LocalTimes.in_zone(
            start + seconds(np.rint((end - start) / np.timedelta64(1, "s") * (values - year))), ""
        )
    return plain


def parse_clock_numbers(values: Array, name: str, notices: list[str]) -> Array:
    """Interpret numbers as times of day: fractions of a day, hours, HH.MM, HHMM or HHMMSS.

    Parameters
    ----------
    values : ndarray
        The numbers, whose range decides the form.
    name : str
        The column's name, which helps to tell hours from HHMM.
    notices : list[str]
        Messages for the user, to which any guess made here is appended.

    Returns
    -------
    ndarray
        The time since midnight, as `timedelta64[us]`. NaT where a number cannot be a time of day.
    """
    values = without_unknown_codes(_within_reason(values))
    known = values[np.isfinite(values)]
    largest = np.quantile(known, 0.99, method="higher") if len(known) else 0
    fractional = bool((known % 1).any())
    if 1 < largest <= 24 and _are_minutes(known % 1 * 100):
        notices.append(f"{name!r} was read as hours and minutes, so that 14.30 is 14:30.")
        hour, minute = np.divmod(np.rint(values * 100), 100)
        total = np.where(minute < 60, hour * 3600 + minute * 60, np.nan)
    elif largest <= 24 and (fractional or not column_names.mentions(name, ("hhmm", "hrmn", "acq"))):
        in_days = fractional and largest <= 1
        if not column_names.part_of_date(name):
            notices.append(f"{name!r} was read as {'fractions of a day' if in_days else 'hours'}.")
        total = np.rint(values * (86_400 if in_days else 3600))
    else:
        hour, rest = np.divmod(values * (100 if largest <= 2400 else 1), 10_000)
        minute, second = np.divmod(rest, 100)
        total = np.where((minute < 60) & (second < 61), hour * 3600 + minute * 60 + second, np.nan)
    return seconds(np.where((total >= 0) & (total <= 86_400), total, np.nan))


def read_part(column: pd.Series) -> Array:
    """Read the numbers of one part of a time, among which a spreadsheet may have written the year 2019 as 2,019.

    Parameters
    ----------
    column : pandas.Series
        Numbers or text.

    Returns
    -------
    ndarray
        The numbers, with NaN where a cell is blank or not a number.
    """
    values = to_floats(column, degrees=True)
    values = _within_reason(to_floats(column) if np.isnan(values).all() else values)
    known = values[:: len(values) // 1000 + 1]
    known = known[np.isfinite(known)] * 1000
    is_year = (known >= 1900) & (known <= 2100) & (np.abs(known - np.rint(known)) < 1e-6)
    return np.rint(values * 1000) if is_year.all() and (known % 1000 > 0.5).any() else values


def without_unknown_codes(values: Array) -> Array:
    """Remove the numbers that stand for an unknown hour or minute, such as 99, 9999 and -1.

    Parameters
    ----------
    values : ndarray
        Hours, minutes, or times of day such as 1430.

    Returns
    -------
    ndarray
        The numbers, with NaN for those codes, and for one value such as 25 that stands alone above a day of hours.
    """
    values = np.where(np.isin(values, _UNKNOWN), np.nan, values)
    above = values[values > 24]
    if len(above) and above.min() == above.max() == 25 and (values <= 24).sum() > len(above):
        return np.where(values > 24, np.nan, values)
    return values


def _are_minutes(hundredths: Array) -> bool:
    """Whether the digits after the point stop at 59, and are not merely those of quarter hours."""
    whole = np.rint(hundredths)
    fitting = (np.abs(hundredths - whole) < 1e-3) & (whole < 60)
    telling = whole % 25 != 0
    return bool(telling.any() and fitting[whole > 0].mean() >= 0.99)


def _within_reason(values: Array) -> Array:
    """NaN for numbers beyond any date in nanoseconds, which would overflow."""
    return np.where(np.abs(values) < 1e21, values, np.nan)


def _guess_unit(sample: Array, name: str) -> str:
    low, high = np.quantile(sample, [0.02, 0.98], method="nearest")
    size = np.median(np.abs(sample))
    part = column_names.part_of_date(name)
    if part and part[0] == "year" and 1000 <= high <= 2200:
        return "year"
    if column_names.mentions(name, ("elapsed", "since", "days", "mjd", "jd", "julian")) and size < 1e8:
        return "number"
    for unit, per_second in _PER_SECOND.items():
        if 1e8 <= size / per_second < 1e10:
            return unit
    if column_names.squash(name) != "t" and low >= 1400 and high <= 2200:
        return "year"
    earliest = 3000 if column_names.mentions(name, (*column_names.DATE, "datetime")) else 25_000
    return "excel" if column_names.squash(name) != "t" and low >= earliest and high <= 60_000 else "number"


def _packed_digits(sample: Array, name: str) -> int | None:
    """How many digits, if nearly all values are valid as YYYYMM, YYYYMMDD and so on to seconds."""
    digits = len(str(int(abs(np.median(sample)))))
    if digits not in (6, 8, 10, 12, 14) or (
        digits == 6 and not column_names.mentions(name, (*column_names.DATE, *column_names.PARTS["month"]))
    ):
        return None
    dates = _unpack(sample, digits)
    plausible = (dates > np.datetime64("1500-01-01")) & (dates < np.datetime64("2100-01-01"))
    return digits if plausible.mean() > 0.9 else None


def _are_minguo_dates(sample: Array, name: str) -> bool:
    """Whether a column of dates holds Taiwan's YYYMMDD, such as 1100302."""
    year = sample // 10_000
    if not column_names.mentions(name, column_names.DATE) or year.max() > 200 or to_common_era(year, []) is year:
        return False
    return bool((~np.isnat(_unpack(sample + MINGUO * 10_000, 8))).mean() > 0.9)


def _unpack(values: Array, digits: int) -> Array:
    date, clock = np.divmod(values * 100 + 1 if digits == 6 else values, 10 ** max(digits - 8, 0))
    hour, rest = np.divmod(clock * 10 ** (14 - max(digits, 8)), 10_000)
    minute, second = np.divmod(rest, 100)
    total = np.where((hour <= 24) & (minute < 60) & (second < 61), hour * 3600 + minute * 60 + second, np.nan)
    return np.asarray(from_calendar(date // 10_000, date // 100 % 100, date % 100) + seconds(total), dtype=DATE_TYPE)
