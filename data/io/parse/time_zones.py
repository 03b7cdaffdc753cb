"""Time zones: offsets, abbreviations and names."""

import re
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from ratefield.data._utils.arrays import Array
from ratefield.data._utils.errors import InputError
from ratefield.data.core.times import DATE_TYPE

# Hours ahead of UTC.
_ABBREVIATIONS = {
    "Z": 0, "UTC": 0, "UT": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2,
    "EET": 2, "EEST": 3, "MSK": 3, "WAT": 1, "CAT": 2, "SAST": 2, "EAT": 3, "PKT": 5, "WIB": 7, "ICT": 7, "HKT": 8,
    "SGT": 8, "PHT": 8, "AWST": 8, "JST": 9, "KST": 9, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12,
    "NZDT": 13, "HST": -10, "AKST": -9, "AKDT": -8, "PST": -8, "PDT": -7, "MST": -7, "MDT": -6, "CDT": -5, "EST": -5,
    "EDT": -4, "ADT": -3, "NDT": -2.5, "NST": -3.5, "BRT": -3, "ART": -3,
}  # fmt: skip
_REGIONS = {"ET": "America/New_York", "CT": "America/Chicago", "MT": "America/Denver", "PT": "America/Los_Angeles"}
_SPELLED_OUT = {
    "eastern": "ET", "central": "CT", "mountain": "MT", "pacific": "PT", "alaska": "America/Anchorage",
    "eastern standard": "EST", "eastern daylight": "EDT", "central standard": "-06:00", "central daylight": "CDT",
    "mountain standard": "MST", "mountain daylight": "MDT", "pacific standard": "PST", "pacific daylight": "PDT",
    "alaska standard": "AKST", "alaska daylight": "AKDT", "hawaii standard": "HST", "atlantic standard": "-04:00",
    "atlantic daylight": "ADT", "greenwich mean": "GMT", "coordinated universal": "UTC", "british summer": "BST",
    "central european": "Europe/Brussels", "central european standard": "CET", "central european summer": "CEST",
    "eastern european": "Europe/Athens", "eastern european standard": "EET", "eastern european summer": "EEST",
    "india standard": "+05:30", "china standard": "+08:00", "japan standard": "JST", "korea standard": "KST",
    "australian eastern standard": "AEST", "australian eastern daylight": "AEDT", "new zealand standard": "NZST",
    "new zealand daylight": "NZDT",
}  # fmt: skip
# These mean different things in different countries, except beside North American ones.
_AMBIGUOUS = {"CST": -6, "AST": -4, "IST": None}
_NORTH_AMERICAN = {"CDT", "ADT", "EST", "EDT", "MST", "MDT", "PST", "PDT"}
_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([+-])(\d{1,2})(?::?(\d\d))?(?::00)?(?:\s*[(\[].*|\s+[A-Z]{3,4})?")


def is_zone(text: str) -> bool:
    """Say whether text names a time zone.

    Parameters
    ----------
    text : str
        An offset, an abbreviation or an IANA name.

    Returns
    -------
    bool
        Whether it is recognised, even as an ambiguous abbreviation such as CST.
    """
    return text.upper() in _AMBIGUOUS or _find(text) is not None


def to_utc(local: Array, codes: Array, zones: list[str], default: str | None, notices: list[str]) -> Array:
    """Convert times to UTC, each by its own zone.

    An hour that occurs twice is taken as the first, and a time that the clocks skipped is moved forward.

    Parameters
    ----------
    local : ndarray
        The times as they were written, as `datetime64[us]`.
    codes : ndarray
        For each time, an index into `zones`.
    zones : list[str]
        The distinct zones, where "" means that none was given.
    default : str or None
        The zone of times that have none, or an ambiguous one. With None, times with no zone stay as they are.
    notices : list[str]
        Messages for the user, to which any guess made here is appended.

    Returns
    -------
    ndarray
        The converted times, with NaT where a zone is unknown.

    Raises
    ------
    InputError
        If `default` is not a zone, or an abbreviation is ambiguous and nothing settles it.
    """
    # After a time, CET is the winter's offset. As the zone of a whole file, it is the region, with its summer time.
    usual = None if default is None else _named(default) or _find(default)
    if default is not None and usual is None:
        raise InputError(f"{default!r} is not a time zone. Give --timezone a name such as Europe/Berlin, or +02:00.")
    if zones == ["UTC"] or (zones == [""] and default is None):
        return local
    result = local.copy()
    used = {zones[code].upper() for code in np.unique(codes[~np.isnat(local)])}
    for code, text in enumerate(zones):
        if text.upper() not in used or not (text or default):
            continue
        rows = codes == code
        zone = _find(text) if text else usual
        if text.upper() in _AMBIGUOUS:
            zone = usual if default else _AMBIGUOUS[text.upper()] if used & _NORTH_AMERICAN else None
            if zone is None:
                raise InputError(
                    f"The zone {text} is used in several countries. Name it with --timezone, such as "
                    "Asia/Kolkata or America/Chicago."
                )
        if isinstance(zone, ZoneInfo):
            # Python's zones know only the years 1 to 9999.
            beyond = rows & ((local < np.datetime64("0001-01-03")) | (local > np.datetime64("9999-12-29")))
            result[beyond] = np.datetime64("NaT")
            rows &= ~beyond
            # The hour that occurs twice in autumn is taken as the first.
            aware = pd.DatetimeIndex(local[rows]).tz_localize(
                zone, ambiguous=np.ones(rows.sum(), bool), nonexistent="shift_forward"
            )
            result[rows] = aware.tz_convert(None).to_numpy(DATE_TYPE)
        else:
            result[rows] = np.datetime64("NaT") if zone is None else local[rows] - np.timedelta64(round(zone * 60), "m")
    if "" in used and any(map(is_zone, used)) and default is None:
        notices.append(
            "Some times have a zone and some do not. Those without were taken as UTC; --timezone changes that."
        )
    return result


def _find(text: str) -> float | ZoneInfo | None:
    text = text.strip("()[] ")
    text = _SPELLED_OUT.get(text.lower().removesuffix(" time"), text) if text.lower().endswith(" time") else text
    if text.upper() in _ABBREVIATIONS:
        return _ABBREVIATIONS[text.upper()]
    if offset := _OFFSET.fullmatch(text.upper()):
        hours = int(offset[2]) + int(offset[3] or 0) / 60
        return None if hours > 14 else -hours if offset[1] == "-" else hours
    return _named(_REGIONS.get(text.upper(), text))


def _named(text: str) -> ZoneInfo | None:
    name = _names().get(text.strip().lower().replace(" ", "_"))
    return ZoneInfo(name) if name else None


@cache
def _names() -> dict[str, str]:
    """The IANA names by their lower case, without the two that name no place."""
    return {name.lower(): name for name in available_timezones() - {"localtime", "Factory"}}
