"""Dates as people read them, such as "3 Sep – 1 Oct 2023"."""

import calendar

import numpy as np

from ratefield.data.core import times
from ratefield.models.core.time_bins import Frames

# Judgements: over these many days, months or days alone say well enough when a span was.
_DAYS_FOR_MONTHS = 400
_DAYS_FOR_DATES = 2
_MINUTE = 1 / 1440
_SECOND = _MINUTE / 60


def date_parts(t: float) -> tuple[str, str, str, str]:
    """Write the parts of an instant. Unlike `strftime`, this takes any year.

    Parameters
    ----------
    t : float
        Days since 1970.

    Returns
    -------
    tuple of str
        The day of the month, the month's short name, the year, and the time of day.
    """
    date, clock = str(times.from_numbers(t + _SECOND / 100, dated=True).astype("datetime64[m]")).split("T")
    year, month, day = date.rsplit("-", 2)
    return str(int(day)), calendar.month_abbr[int(month)], str(int(year)), clock


def describe_moment(t: float, dated: bool, step: float = _MINUTE) -> str:
    """Write one time.

    Parameters
    ----------
    t : float
        The time, as a number.
    dated : bool
        Whether it is a date.
    step : float, optional
        How finely times were recorded, in days. By default, to the minute.

    Returns
    -------
    str
        Such as "11 Mar 2011, 05:46".
    """
    if not dated:
        return f"{t:.10g}"
    day, month, year, time = date_parts(t)
    return (
        f"{day} {month} {year}"
        + f", {time}" * (step < 1)
        + f":{int(t / _SECOND + 0.01) % 60:02}" * (step < _MINUTE / 2)
    )


def describe_span(start: float, end: float, dated: bool) -> str:
    """Write a span of time, no more precisely than its length calls for.

    Parameters
    ----------
    start, end : float
        Its ends, as numbers. The end itself is left out, so a span that ends as 2024 begins is one of 2023.
    dated : bool
        Whether they are dates.

    Returns
    -------
    str
        Such as "Jan 2022 – Oct 2023".
    """
    if not dated:
        return f"{start:.10g} to {end:.10g}"
    first, last, after = map(date_parts, (start, end - _SECOND, end))
    whole_days = first[3] == after[3] == "00:00"
    whole_months = whole_days and first[0] == after[0] == "1"
    if end - start < _DAYS_FOR_DATES and not whole_days:
        return f"{describe_moment(start, True)} – {after[3] if first[:3] == last[:3] else describe_moment(end, True)}"
    finest = (
        2 if whole_months and first[1] == after[1] == "Jan" else int(whole_months or end - start > _DAYS_FOR_MONTHS)
    )
    opening, closing = list(first[finest:3]), list(last[finest:3])
    while opening and opening[-1] == closing[len(opening) - 1]:
        opening.pop()
    return " – ".join(" ".join(parts) for parts in (opening, closing) if parts)


def describe_frame(frames: Frames, index: int) -> str:
    """Name a frame.

    Parameters
    ----------
    frames : Frames
        The division of the period.
    index : int
        The frame's number, from 0.

    Returns
    -------
    str
        Such as "Mar 2011" or "Fri 11 Mar 2011".
    """
    if not frames.dated:
        return frames.label(index)
    start, end = frames.span(index)[0]
    day, month, year, clock = date_parts(start)
    # 1 January 1970 was a Thursday.
    date = f"{calendar.day_abbr[int(np.floor(start + _SECOND / 100) + 3) % 7]} {day} {month} {year}"
    week = describe_span(np.floor(start), np.ceil(end), True)
    named: dict[str | float, str] = {"year": year, "month": f"{month} {year}", "week": week, "day": date}
    return named.get(frames.length, f"{date}, {clock[:3] + '00' if frames.length == 'hour' else clock}")
