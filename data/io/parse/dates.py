"""Dates written as text. Each distinct date and each distinct time of day is parsed once."""

import datetime
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ratefield.data._utils.arrays import Array
from ratefield.data._utils.errors import InputError
from ratefield.data.core.times import DATE_TYPE
from ratefield.data.io import column_names

from .calendars import in_western_form, to_common_era
from .clock_ranges import range_starts
from .weeks import ISO_WEEK, parse_weeks

_MONTHS = (
    "january januar jänner janvier enero gennaio janeiro januari",
    "february februar février febrero febbraio fevereiro februari",
    "march märz maerz mrz mars marzo março maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dicembre dezembro",
)
_WEEKDAYS = (
    "monday tuesday wednesday thursday friday saturday sunday montag dienstag mittwoch donnerstag freitag samstag "
    "sonntag lundi mardi mercredi jeudi vendredi samedi dimanche lunes martes miercoles jueves viernes sabado domingo"
)
_FILLERS = {"st", "nd", "rd", "th", "er", "of", "de", "del", "at", "um", "a", "las", "t", "年", "月", "日"}
# A date, a time of day, and whatever follows: a zone, or the year in "Fri Mar 11 05:46:24 UTC 2011".
_PARTS = (
    r"^(?P<date>.*?)(?:(?:^|[\sT,_-]+|:)(?P<clock>\d{1,2}(?:[:h]\d\d(?::\d\d(?:[.,]\d+)?)?(?:\s*[AaPp]\.?[Mm]\b\.?)?"
    r"|\s*[AaPp]\.?[Mm]\b\.?))(?:\s*(?P<rest>[A-Za-z+\-(\[].*|\d{4}))?)?$"
)
_CLOCK = re.compile(r"(\d{1,2})(?:[:h.](\d\d)(?:[:.](\d\d(?:[.,]\d+)?))?)?\s*(?:([ap])\.?m?\.?|h|uhr)?", re.IGNORECASE)
_PACKED = r"^(\d{8}|\d{4}-\d\d-\d\d)[T _-]?(\d\d)(\d\d)(\d\d(?:\.\d+)?)?([A-Z+].*|-\d{4})?$"
# As in "21-Mar-14", which begins with its day unless the user says otherwise.
_SHORT_YEAR_FIRST = re.compile(r"\d\d\W*[^\W\d]+\W*\d\d?$")
# ISO 8601 intervals, as in 2023-01-13/15 and 2007/2008.
_INTERVAL = r"^(?:(\d{4}-\d\d(?:-\d\d(?:[T ][\d:.+Z-]+)?)?)/\d[\d:.+TZ -]*|(\d{4})/\d{4}(?:-[\d-]+)?)$"
_ORDERS = {"dmy": (2, 1, 0), "mdy": (2, 0, 1), "ymd": (0, 1, 2)}
_NAT = np.datetime64("NaT", "us")


@dataclass(frozen=True)
class LocalTimes:
    """Times as they were written, before their zones are applied.

    Attributes
    ----------
    local : ndarray
        The dates and times of day, as `datetime64[us]`.
    codes : ndarray
        For each time, an index into `zones`.
    zones : list[str]
        The distinct zones as they were written, where "" means that none was given.
    """

    local: Array
    codes: Array
    zones: list[str]

    @classmethod
    def in_zone(cls, local: Array, zone: str) -> "LocalTimes":
        """Give the same zone to every time.

        Parameters
        ----------
        local : ndarray
            The times, as `datetime64[us]`.
        zone : str
            Their zone, or "" for none.

        Returns
        -------
        LocalTimes
            The times with that zone.
        """
        return cls(local, np.zeros(len(local), dtype=np.int8), [zone])


def parse_dates(text: pd.Series, order: str | None, notices: list[str], where: Callable[[int], str]) -> LocalTimes:
    """Read dates, each with an optional time of day and zone.

    Parameters
    ----------
    text : pandas.Series
        Trimmed text, with "" for blank cells. The name of the series appears in messages.
    order : str or None
        "dmy", "mdy" or "ymd", for dates that do not show their order. With None, the whole column decides.
    notices : list[str]
        Messages for the user, to which any guess made here is appended.
    where : callable
        Given a row's index, says where it is in the file, for messages.

    Returns
    -------
    LocalTimes
        The times, with NaT where a cell is blank or unreadable. Text after the time of day is kept as the zone,
        unchecked.

    Raises
    ------
    InputError
        If no order was given, and the dates mix two orders or fit more than one.
    """
    # "2021-03-02 08:00-09:00" would pass for ISO 8601.
    if text.iloc[:: len(text) // 1000 + 1].str.contains(r" \d\d:\d\d-\d\d:\d\d$").any():
        text = range_starts(text, True, notices)
    cells = pa.array(text.where(text != ""))
    for zone in ("UTC", None):
        try:
            pc.cast(cells[:100], pa.timestamp("us", zone))
            return LocalTimes.in_zone(
                np.array(pc.cast(cells, pa.timestamp("us", zone)).to_numpy(zero_copy_only=False)), zone or ""
            )
        except pa.ArrowInvalid:
            continue
    some = text.iloc[:: len(text) // 1000 + 1]
    if some.str.count(ISO_WEEK).sum() > (some != "").sum() / 2:
        return LocalTimes.in_zone(parse_weeks(text, ISO_WEEK, notices), "")
    if intervals := text.str.count(_INTERVAL).sum():
        text = text.str.replace(_INTERVAL, r"\1\2", regex=True)
        notices.append(f"{intervals:,} dates in {text.name!r} are intervals, and each event was put at the start.")
    text = text.str.replace("[\u00a0\u202f]", " ", regex=True)
    text = range_starts(in_western_form(text), True, notices)
    if text.str.match(_PACKED).any():
        text = text.str.replace(_PACKED, r"\1 \2:\3:\4 \5", regex=True).str.replace(": ", " ").str.strip()
    # Some countries write 14.30.05.
    text = text.str.replace(r"^(\S+\.\d{4}|\d{4}-\S+) (\d\d?)\.(\d\d)\b", r"\1 \2:\3", regex=True)
    text = text.str.replace(r"( \d\d?:\d\d)\.(\d\d)\b", r"\1:\2", regex=True)
    parts = pc.extract_regex(pa.array(text), _PARTS)
    date, clock, rest = (pc.struct_field(parts, name).fill_null("").to_pandas() for name in ("date", "clock", "rest"))
    year_last = rest.str.contains(r"(?:^|\s)\d{4}$") & ~date.str.contains(r"\d{4}")
    if year_last.any():
        date = date.mask(year_last, date + " " + rest.str[-4:])
        rest = rest.mask(year_last, rest.str[:-4].str.strip())
    date_codes, dates = pd.factorize(date)
    days = _parse_days(list(dates), date_codes, order, notices, where, str(text.name))
    zone_codes, zones = pd.factorize(rest.str.replace("(?i)^(uhr|hrs|h)$", "", regex=True))
    since_midnight = parse_clocks(clock.mask(clock == "", "0:00"))
    return LocalTimes(days[date_codes] + since_midnight, zone_codes, list(zones))


def parse_clocks(text: pd.Series) -> Array:
    """Read times of day, such as "14:30", "14h30" or "2:30 PM".

    Parameters
    ----------
    text : pandas.Series
        Trimmed text, with no date or zone.

    Returns
    -------
    ndarray
        The time since midnight, as `timedelta64[us]`. NaT where a cell is unreadable.
    """
    fraction = text.str.contains(r":\d\d:\d\d[.,]\d+$")
    if fraction.any():
        # Fractions of a second would make nearly every value distinct.
        parts = text[fraction].str.replace(r"^.*[.,]", "0.", regex=True).astype(float)
        extra = pd.Series(0.0, index=text.index).mask(fraction, parts).to_numpy()
        return np.asarray(
            parse_clocks(text.mask(fraction, text.str.replace(r"[.,]\d+$", "", regex=True))) + seconds(extra)
        )
    codes, distinct = pd.factorize(text)
    return np.asarray(seconds(np.array([_clock_seconds(value) for value in distinct]))[codes])


def seconds(values: Array) -> Array:
    """Convert numbers to durations.

    Parameters
    ----------
    values : ndarray
        Numbers of seconds.

    Returns
    -------
    ndarray
        `timedelta64[us]`, with NaT where a value is NaN or too large.
    """
    with np.errstate(invalid="ignore"):
        return np.asarray(np.rint(np.where(np.abs(values) < 9e12, values, np.nan) * 1e6).astype("timedelta64[us]"))


def from_calendar(year: Array, month: Array, day: Array) -> Array:
    """Build dates in the Gregorian calendar.

    Parameters
    ----------
    year, month, day : ndarray
        Numbers, which may be NaN. Months and days count from 1.

    Returns
    -------
    ndarray
        Midnight on each day, as `datetime64[us]`. NaT where there is no such day.
    """
    valid = (np.abs(year) <= 9999) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    year, month, day = (np.where(valid, part, 1) for part in (year, month, day))
    valid &= (year % 1 == 0) & (month % 1 == 0) & (day % 1 == 0)
    months = ((year - 1970) * 12 + month - 1).astype(np.int64).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype(np.int64)
    return np.where(valid & (days.astype("datetime64[M]") == months), days.astype(DATE_TYPE), _NAT)


def month_number(word: str) -> int | None:
    """Recognise the name of a month, in English or one of several other European languages.

    Parameters
    ----------
    word : str
        The name, or at least its first three letters, in any case.

    Returns
    -------
    int or None
        The month from 1 to 12, or None unless exactly one fits.
    """
    word = column_names.squash(word)
    found = {
        number
        for number, spellings in enumerate(_MONTHS, 1)
        for name in column_names.tokens(spellings)
        if name.startswith(word)
    }
    return found.pop() if len(word) >= 3 and len(found) == 1 else None


def full_year(year: Array, notices: list[str]) -> Array:
    """Give two-digit years their century, so that none is later than next year.

    Parameters
    ----------
    year : ndarray
        Years from 0 to 99.
    notices : list[str]
        Messages for the user, to which any guess made here is appended.

    Returns
    -------
    ndarray
        The years in full.
    """
    latest = datetime.date.today().year + 1
    notice = f"Two-digit years were read as {latest - 99} to {latest}."
    if notice not in notices:
        notices.append(notice)
    return np.asarray(latest - (latest - year) % 100)


def _clock_seconds(text: str) -> float:
    match = _CLOCK.fullmatch(text)
    if not match:
        return np.nan
    hour = int(match[1])
    minute = int(match[2] or 0)
    second = float((match[3] or "0").replace(",", "."))
    if match[4] and hour <= 12:
        hour = hour % 12 + 12 * (match[4].lower() == "p")
    total = hour * 3600 + minute * 60 + second
    return total if minute < 60 and second < 61 and total <= 86_401 else np.nan


def _fields(text: str, order: str | None) -> tuple[str, list[str]]:
    """Three numbers, and "ymd" if their order is plain to see or "?" if it is not; "" if this is no date."""
    numbers = []
    month = None
    for token in re.findall(r"\d+|[^\W\d_]+", text):
        if token.isdecimal():
            numbers.append(token)
        elif found := month_number(token):
            month = str(found)
        elif (word := column_names.squash(token)) not in _FILLERS and not re.search(rf"\b{re.escape(word)}", _WEEKDAYS):
            return "", []
    lengths = [len(number) for number in numbers]
    if month and len(numbers) in (1, 2) and max(lengths) <= 4:
        # "Aug 13" and "Aug 13-14" have no year, but "Aug '13" has one.
        if max(lengths) <= 2 and (re.search(r"[^\W\d]\.? \d+ ?[-–] ?\d", text) or len(numbers) == 1):
            return ("ymd", [numbers[0], month, "1"]) if re.search(r"['’]\d\d$", text) else ("", [])
        year_first = (
            len(numbers) == 1 or lengths[0] > 2 or (order == "ymd" and _SHORT_YEAR_FIRST.match(text) is not None)
        )
        return "ymd", [numbers[0 if year_first else 1], month, "1" if len(numbers) == 1 else numbers[year_first]]
    if month or not numbers or max(lengths) > 8:
        return "", []
    if lengths == [8]:
        digits = numbers[0]
        year_first = digits[:2] in ("18", "19", "20") and int(digits[4:6]) <= 12
        return (
            ("ymd", [digits[:4], digits[4:6], digits[6:]])
            if year_first
            else ("?", [digits[:2], digits[2:4], digits[4:]])
        )
    if len(numbers) == 3 and max(lengths) <= 4:
        return ("ymd" if lengths[0] > 2 or "年" in text else "?"), numbers
    if len(numbers) == 2 and "年" in text and "日" not in text:
        return "ymd", [*numbers, "1"]
    if len(numbers) == 2 and max(lengths) == 4 and min(lengths) <= 2:
        return "ymd", [*sorted(numbers, key=len, reverse=True), "1"]
    return ("ymd", [numbers[0], "1", "1"]) if lengths in ([3], [4]) else ("", [])


def _parse_days(
    texts: list[str], codes: Array, order: str | None, notices: list[str], where: Callable[[int], str], name: str
) -> Array:
    parsed = [_fields(text, order) for text in texts]
    open_order = np.array([kind == "?" for kind, _ in parsed], dtype=bool)
    fields = [numbers or ["nan"] * 3 for _, numbers in parsed]
    values = np.array(fields, dtype=float).reshape(-1, 3)
    short = np.array([[len(number) <= 2 for number in row] for row in fields], dtype=bool).reshape(-1, 3)
    # Taiwan's years passed from two digits to three in 2011.
    three_digits = any(kind == "ymd" and len(numbers[0]) == 3 for kind, numbers in parsed)
    leading = values[:, 0]
    if three_digits and order is None and to_common_era(leading, []) is not leading:
        order = "ymd"

    def read(order: str, notices: list[str]) -> Array:
        places = np.where(open_order[:, None], _ORDERS[order], _ORDERS["ymd"])
        year, month, day = np.take_along_axis(values, places, axis=1).T
        two_digits = np.take_along_axis(short, places, axis=1)[:, 0]
        converted = to_common_era(year, notices, minguo=three_digits)
        if converted is year and two_digits.any():
            converted = np.where(two_digits, full_year(year, notices), year)
        return from_calendar(converted, month, day)

    if order is None and open_order.any():
        readings = {order: read(order, []) for order in _ORDERS}
        order = _decide_order(
            readings,
            np.bincount(codes) * open_order,
            lambda i: f"{texts[i]!r} ({where(int(np.argmax(codes == i)))})",
            name,
        )
    days = read(order or "ymd", notices)
    dated = ~np.isnat(days)
    bare = dated & np.array([len(re.findall(r"\d{1,4}|[A-Za-z]{3,}", text)) < 3 for text in texts], dtype=bool)
    bare &= np.array([not re.search(r"\d{8}", text) for text in texts], dtype=bool)
    if bare.any() and (dated & ~bare).any():
        notices.append(
            f"{bare[codes].sum():,} dates in {name!r} give only a year or a month, and were put at its start. Where "
            "they make a heap there, the default model takes them as some time in that year or month."
        )
    return days


def _decide_order(readings: dict[str, Array], rows: Array, quote: Callable[[int], str], name: str) -> str:
    """The order that reads the most rows, if no other is as good. A few typing errors do not outvote the rest."""
    valid = {order: ~np.isnat(days) & (rows > 0) for order, days in readings.items()}
    # Read as years, the days of "18/04/22" would scatter over three decades with a day or two in each month.
    years, days = (len(np.unique(readings[order][valid["ymd"]].astype("datetime64[Y]"))) for order in ("ymd", "dmy"))
    if years >= 10 and days <= years / 3 and valid["dmy"].sum() >= valid["ymd"].sum():
        del valid["ymd"]
    best, *others = sorted(valid, key=lambda order: -rows[valid[order]].sum())
    for other in others:
        only_best, only_other = (rows[valid[a] & ~valid[b]].sum() for a, b in ((best, other), (other, best)))
        differs = valid[best] & valid[other] & (readings[best] != readings[other])
        if only_other > 0.05 * only_best:
            first, second = (quote(int(np.argmax(valid[a] & ~valid[b]))) for a, b in ((best, other), (other, best)))
            raise InputError(
                f"The dates in {name!r} mix two orders: {first} and {second}. Mend the file, or give --date-order "
                "dmy, mdy or ymd to read one kind and skip the other."
            )
        if not only_best and differs.any():
            row = int(differs.argmax())
            meanings = " or ".join(
                f"{readings[order][row].astype('datetime64[D]')} ({order})" for order in (best, other)
            )
            raise InputError(
                f"The date {quote(row)} in {name!r} could be {meanings}, and no row settles it. Say which "
                "with --date-order."
            )
    return best
