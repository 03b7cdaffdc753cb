"""The times of a grid's slices, from CF's units, calendars and bounds."""

import re
from typing import TYPE_CHECKING, Any

import numpy as np

from ratefield.data._utils.arrays import Array
from ratefield.data._utils.errors import InputError
from ratefield.data._utils.optional import require
from ratefield.data.core import times

if TYPE_CHECKING:
    import xarray

_OTHER_SPELLINGS = {"360": "360_day", "365": "365_day", "366": "366_day"}
_MONTHS = {"month": 1, "year": 12, "yr": 12}


def with_slice_times(dataset: "xarray.Dataset") -> "xarray.Dataset":
    """Give each slice the real date, or plain number, from which it holds.

    Parameters
    ----------
    dataset : xarray.Dataset
        With an axis `time`, decoded or not.

    Returns
    -------
    xarray.Dataset
        If the axis has bounds, `time` is the start of each slice, and the coordinate `until` is its end.

    Raises
    ------
    InputError
        If the times are those of a climatology, or their units or calendar are not known.
    """
    said = dataset.time.encoding | dataset.time.attrs
    if "climatology" in said:
        raise InputError("The raster is a climatology, whose times stand for many years. Give each slice one date.")
    if said.get("bounds") in dataset.variables:
        bounds = _decoded(dataset[said["bounds"]].transpose("time", ...).to_numpy(), said)
        return dataset.assign_coords(time=("time", bounds.min(axis=1)), until=("time", bounds.max(axis=1)))
    return dataset.assign_coords(time=("time", _decoded(dataset.time.to_numpy(), said)))


def _decoded(values: Array, said: dict[Any, Any]) -> Array:
    units = str(said.get("units", "")).strip()
    if values.dtype.kind in "iuf" and (match := re.fullmatch(r"(\w+?)s?\s+since\s+(.+)", units, re.IGNORECASE)):
        cftime = require("cftime", "rasters", "Reading a raster's dates")
        calendar = str(said.get("calendar", "standard")).lower()
        calendar = _OTHER_SPELLINGS.get(calendar, calendar)
        if not np.isfinite(values).all():
            raise InputError("Some of the raster's times are missing. Remove those slices.")
        try:
            if months := _MONTHS.get(match[1].lower()):
                return _months_after(match[2], values.astype(np.float64), months)
            values = np.asarray(cftime.num2date(values, units, calendar))
        except (ValueError, TypeError, OverflowError) as error:
            raise InputError(
                f"The raster's times are in {units[:80]!r} on the calendar {calendar[:40]!r}, which cannot be read. "
                "Use CF's units, such as 'days since 2000-01-01'."
            ) from error
    if values.size and hasattr(values.flat[0], "calendar"):
        return np.array([_real_date(date) for date in values.flat], times.DATE_TYPE).reshape(values.shape)
    return times.as_times(values)


def _months_after(origin: str, counts: Array, months_each: int) -> Array:
    """Writers mean months and years of the calendar, and not the fixed lengths that UDUNITS gives them."""
    parts = re.match(r"(\d{1,4})(?:-(\d\d?))?(?:-(\d\d?))?", origin)
    if parts is None:
        raise ValueError("The origin is not a date.")
    year, month, day = (int(part or 1) for part in parts.groups())
    # Times that all lie in the middle of a month or year stand for the whole of it.
    if (counts % 1 == 0.5).all():
        counts = np.floor(counts)
    whole, share = np.divmod(counts * months_each, 1)
    first = np.datetime64(f"{year:04}-{month:02}") + whole.astype("timedelta64[M]")
    length = _days_in(first)
    return _days_into(first, np.minimum(day, length) - 1 + share * length)


def _real_date(date: Any) -> Array:
    """A model's calendar keeps its months. A month with more days than the real one is squeezed to fit."""
    if date.calendar in ("standard", "julian") and (date.calendar == "julian" or date.year < 1583):
        date = date.change_calendar("proleptic_gregorian")
    month = np.asarray(np.datetime64(f"{date.year:04}-{date.month:02}"))
    days = date.day - 1 + (date.hour * 3600 + date.minute * 60 + date.second) / 86400
    return _days_into(month, days * min(_days_in(month) / date.daysinmonth, 1))


def _days_in(months: Array) -> Any:
    following = months + np.timedelta64(1, "M")
    return (following.astype("datetime64[D]") - months.astype("datetime64[D]")).astype(np.int64)


def _days_into(months: Array, days: Any) -> Array:
    return np.asarray(months.astype(times.DATE_TYPE) + np.rint(days * 86400).astype("timedelta64[s]"))
