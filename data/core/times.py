"""Times are either dates (`datetime64[us]`, UTC if they had a zone) or plain numbers.

Models see both as numbers: dates as days since 1970.
"""

import datetime
import re
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np

from ratefield.data._utils.arrays import Array
from ratefield.data._utils.errors import InputError

Instant: TypeAlias = np.datetime64 | float
InstantLike: TypeAlias = np.datetime64 | datetime.date | str | float

DATE_TYPE = np.dtype("datetime64[us]")
MICROSECONDS_PER_DAY = 86_400_000_000
# The mean year of the Gregorian calendar.
DAYS_PER_YEAR = 365.2425
DAYS_PER_MONTH = DAYS_PER_YEAR / 12
# A date as saved files hold it, which numpy reads just as pandas does.
_PLAIN_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d{1,6})?)?)?", re.ASCII)


def as_times(values: Any, name: str = "t") -> Array:
    """Convert times to one of the two internal forms.

    Parameters
    ----------
    values : array_like
        Dates, ISO 8601 text or numbers. Dates with a zone are converted to UTC.
    name : str, default 't'
        What to call the values in a message.

    Returns
    -------
    ndarray
        `datetime64[us]` or `float64`, of the same shape.

    Raises
    ------
    InputError
        If the values are neither dates nor numbers.
    """
    # Opening a saved model should not wait for the import of pandas.
    if isinstance(values, str) and _PLAIN_DATE.fullmatch(values):
        with suppress(ValueError):
            return np.asarray(values, DATE_TYPE)
    if getattr(getattr(values, "dtype", None), "tz", None) is not None:
        import pandas as pd

        values = pd.DatetimeIndex(values).tz_convert(None)
    array = np.asarray(values)
    if array.dtype.kind == "M":
        return array.astype(DATE_TYPE, copy=False)
    if array.dtype.kind in "iuf":
        return array.astype(np.float64, copy=False)
    import pandas as pd

    try:
        dates = pd.to_datetime(array.ravel(), utc=True, format="ISO8601")
    except (ValueError, TypeError) as error:
        unread = pd.to_datetime(array.ravel().astype(str), utc=True, format="ISO8601", errors="coerce").isna()
        raise InputError(
            f"{name} must be dates (such as 2011-03-11 or 2011-03-11T05:46) or plain numbers, "
            f"but got {str(array.ravel()[unread.argmax()])!r}."
        ) from error
    return np.asarray(dates.tz_convert(None).as_unit("us")).reshape(array.shape)


def as_instant(value: InstantLike, name: str) -> Instant:
    """Convert one time to an internal form.

    Parameters
    ----------
    value : InstantLike
        A date, ISO 8601 text or a number.
    name : str
        What to call the value in a message.

    Returns
    -------
    Instant
        A `datetime64[us]` or a float.

    Raises
    ------
    InputError
        If the value is not one date or one finite number.
    """
    time = as_times(value, name)
    if time.ndim or not np.isfinite(time):
        raise InputError(f"{name} must be one date or finite number, but got {value!r}.")
    instant: Instant = time.flat[0] if is_dated(time) else float(time)
    return instant


def is_dated(times: Any) -> bool:
    """Say whether times are dates.

    Parameters
    ----------
    times : array_like
        One or more times in an internal form.

    Returns
    -------
    bool
        True for dates, and False for plain numbers.
    """
    return np.asarray(times).dtype.kind == "M"


def to_numbers(times: Any) -> Array:
    """Convert times to the numbers that models work with.

    Parameters
    ----------
    times : array_like
        One or more times in an internal form.

    Returns
    -------
    ndarray
        Days since 1970 for dates, with NaN for NaT. Plain numbers stay as they are.
    """
    array = np.asarray(times)
    if not is_dated(array):
        return array.astype(np.float64, copy=False)
    numbers = np.asarray(array.astype(DATE_TYPE, copy=False).view(np.int64) / MICROSECONDS_PER_DAY)
    numbers[np.isnat(array)] = np.nan
    return numbers


def extremes(times: Array) -> tuple[Any, Any]:
    """Find the earliest and the latest time.

    Parameters
    ----------
    times : ndarray
        One or more times in an internal form, none of them missing.

    Returns
    -------
    first, last : numpy.datetime64 or float
        The two times, in the same form.
    """
    # Dates compare several times faster as integers.
    plain = times.view(np.int64) if is_dated(times) else times
    return times[plain.argmin()], times[plain.argmax()]


def from_numbers(numbers: Any, dated: bool) -> Array:
    """Invert `to_numbers`.

    Parameters
    ----------
    numbers : array_like
        Days since 1970, or plain numbers.
    dated : bool
        Whether they stand for dates.

    Returns
    -------
    ndarray
        Dates to the nearest microsecond, or the plain numbers.
    """
    array = np.asarray(numbers, dtype=np.float64)
    return np.asarray(np.rint(array * MICROSECONDS_PER_DAY)).astype(np.int64).astype(DATE_TYPE) if dated else array


def to_json(instant: Instant) -> str | float:
    """Write a time as a value that JSON can hold.

    Parameters
    ----------
    instant : Instant
        A date or a plain number.

    Returns
    -------
    str or float
        ISO 8601 to the second, or finer where that is needed; or the plain number.
    """
    if not isinstance(instant, np.datetime64):
        return float(instant)
    return str(np.datetime_as_string(instant, unit="us")).removesuffix("000").removesuffix(".000")


def describe_instant(instant: Instant) -> str:
    """Write a time for people to read.

    Parameters
    ----------
    instant : Instant
        A date or a plain number.

    Returns
    -------
    str
        The date, with the time of day to the second unless that is midnight; or the number to ten digits.
    """
    text = to_json(instant)
    return f"{text:.10g}" if isinstance(text, float) else text[:19].replace("T", " ").removesuffix(" 00:00:00")


def overlap(first: Array, second: Array) -> Array:
    """Intersect two sets of spans.

    Parameters
    ----------
    first, second : ndarray
        Sorted, disjoint (start, end) pairs as numbers, each of shape (n, 2).

    Returns
    -------
    ndarray
        The sorted spans, of positive length, that lie in both.
    """
    starts = np.maximum(first[:, None, 0], second[None, :, 0]).ravel()
    ends = np.minimum(first[:, None, 1], second[None, :, 1]).ravel()
    return np.column_stack([starts, ends])[ends > starts]


def divide(edges: Array, spans: Array) -> tuple[Array, Array]:
    """Cut spans at the edges of some intervals.

    Parameters
    ----------
    edges : ndarray
        The increasing edges of the intervals, as numbers.
    spans : ndarray
        Sorted, disjoint (start, end) pairs as numbers, of shape (n, 2).

    Returns
    -------
    pieces : ndarray
        The parts of the spans between the first edge and the last, of shape (m, 2).
    interval : ndarray
        The index of the interval that each piece lies in.
    """
    pieces = overlap(np.column_stack([edges[:-1], edges[1:]]), spans)
    return pieces, np.searchsorted(edges, pieces[:, 0], side="right") - 1


def complement(spans: Array) -> Array:
    """Find all the time outside some spans.

    Parameters
    ----------
    spans : ndarray
        Sorted, disjoint (start, end) pairs as numbers, of shape (n, 2).

    Returns
    -------
    ndarray
        The spans before, between and after them, which reach to infinity.
    """
    rest = np.concatenate([[-np.inf], spans.ravel(), [np.inf]]).reshape(-1, 2)
    return np.asarray(rest[rest[:, 1] > rest[:, 0]])


def unwatched(spans: Array) -> Array:
    """Find the times that `in_spans` counts as outside some spans.

    Parameters
    ----------
    spans : ndarray
        Sorted, disjoint (start, end) pairs as numbers, of shape (n, 2).

    Returns
    -------
    ndarray
        The `complement`, with each end moved inwards by the least step, since spans include their ends.
    """
    return np.asarray(np.nextafter(complement(spans), [np.inf, -np.inf]))


def in_spans(t: Array, spans: Array) -> Array:
    """Say which times lie in some spans.

    Spans include both ends, so that the last event of a period counts as watched.

    Parameters
    ----------
    t : ndarray
        Times as numbers.
    spans : ndarray
        Sorted, disjoint (start, end) pairs as numbers, of shape (n, 2).

    Returns
    -------
    ndarray
        A boolean for each time.
    """
    if len(spans) < 2:
        return np.asarray((t >= spans[:, 0].min(initial=np.inf)) & (t <= spans[:, 1].max(initial=-np.inf)))
    index = np.searchsorted(spans[:, 0], t, side="right") - 1
    return np.asarray((index >= 0) & (t <= spans[index, 1]))


def span_length(spans: Array) -> float:
    """Add up the lengths of some spans.

    Parameters
    ----------
    spans : ndarray
        Sorted, disjoint (start, end) pairs as numbers, of shape (n, 2).

    Returns
    -------
    float
        The total, in days for dates and otherwise in input units.
    """
    return float((spans[:, 1] - spans[:, 0]).sum())


def along_spans(share: Array, spans: Array) -> Array:
    """Find the times by which given shares of some spans have passed.

    Parameters
    ----------
    share : ndarray
        Shares of the spans' total length, from 0 to 1.
    spans : ndarray
        Sorted, disjoint (start, end) pairs as numbers, of shape (n, 2).

    Returns
    -------
    ndarray
        A time, as a number, for each share.
    """
    passed = np.concatenate([[0], np.cumsum(spans[:, 1] - spans[:, 0])])
    wanted = share * passed[-1]
    index = np.clip(np.searchsorted(passed, wanted, side="right") - 1, 0, len(spans) - 1)
    return np.asarray(spans[index, 0] + wanted - passed[index])


def share_elapsed(t: Array, spans: Array) -> Array:
    """The inverse of `along_spans`: the share of the spans' total length that has passed at each time.

    Parameters
    ----------
    t : ndarray
        Times, as numbers.
    spans : ndarray of shape (n, 2)
        Sorted, disjoint spans.

    Returns
    -------
    ndarray
        From 0 to 1.
    """
    passed = np.concatenate([[0], np.cumsum(spans[:, 1] - spans[:, 0])])
    return np.asarray(np.interp(t, spans.ravel(), np.repeat(passed, 2)[1:-1]) / passed[-1])


def time_within(edges: Array, spans: Array) -> Array:
    """Measure how much of each of some intervals lies in some spans.

    Parameters
    ----------
    edges : ndarray
        The increasing edges of the intervals, as numbers.
    spans : ndarray
        Sorted, disjoint (start, end) pairs as numbers, of shape (n, 2).

    Returns
    -------
    ndarray
        A length for each interval, in the units of the edges.
    """
    return np.asarray(np.diff((np.clip(edges[:, None], spans[:, 0], spans[:, 1]) - spans[:, 0]).sum(axis=1)))
