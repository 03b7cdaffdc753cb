"""The period that is chosen on the timeline, and the earlier one that it is set against."""

import numpy as np

from ratefield.data import InputError, Window
from ratefield.data.core import times

Span = tuple[float, float]
AGAINST = {"before": "the period before", "year": "the year before"}
_LAST_DAYS = {"Last 7 days": 7, "Last 28 days": 28, "Last 90 days": 90}
_LAST_YEARS = {"Last 12 months": 1, "Last 5 years": 5}


def presets(window: Window) -> dict[str, Span]:
    """List the usual periods that end with the record, and are shorter than it.

    Parameters
    ----------
    window : Window
        The study period.

    Returns
    -------
    dict[str, tuple[float, float]]
        The start and end of each, by its name. They are whole days. There are none without dates.
    """
    if not window.is_dated:
        return {}
    end = float(np.ceil(window.spans[-1, 1] - 1e-9))
    starts = {name: end - days for name, days in _LAST_DAYS.items()}
    starts |= {name: _years_earlier(end, years) for name, years in _LAST_YEARS.items()}
    return {name: (start, end) for name, start in starts.items() if start > window.spans[0, 0]}


def check_period(period: Span, window: Window) -> None:
    """Refuse a period that is backwards, or that has no part in the record.

    Parameters
    ----------
    period : tuple[float, float]
        Its start and end, as numbers.
    window : Window
        The study period.

    Raises
    ------
    InputError
    """
    if not (np.isfinite(period).all() and period[0] < period[1]):
        raise InputError("A period must end after it starts. Change one of its ends.")
    if not window.has_time or not recorded_share(period, window):
        raise InputError("None of that period was recorded. Choose one on the timeline.")


def earlier_period(period: Span, against: str, window: Window) -> Span | None:
    """Find the period that another is set against.

    Parameters
    ----------
    period : tuple[float, float]
        The chosen period.
    against : str
        A key of `AGAINST`.
    window : Window
        The study period.

    Returns
    -------
    tuple[float, float] or None
        None if no part of it was recorded, or if there are no years.
    """
    start, end = period
    if against == "year" and not window.is_dated:
        return None
    earlier = (_years_earlier(start, 1), _years_earlier(end, 1)) if against == "year" else (2 * start - end, start)
    return earlier if recorded_share(earlier, window) else None


def recorded_share(period: Span, window: Window) -> float:
    """Measure how much of a period lies in the record.

    Parameters
    ----------
    period : tuple[float, float]
        Its start and end, as numbers.
    window : Window
        The study period.

    Returns
    -------
    float
        From 0 to 1.
    """
    recorded = times.span_length(times.overlap(np.array([period]), window.spans))
    return recorded / (period[1] - period[0]) if recorded else 0.0


def _years_earlier(t: float, years: int) -> float:
    instant = times.from_numbers(t, dated=True)
    month = instant.astype("datetime64[M]")
    return float(times.to_numbers((month - 12 * years).astype(times.DATE_TYPE) + (instant - month)))
