"""Weeks of the year, as ISO 8601 counts them."""

import numpy as np
import pandas as pd

from ratefield.data._utils.arrays import Array
from ratefield.data.core.times import DATE_TYPE

ISO_WEEK = r"(?i)^(\d{4})[-/ _]?(?:W|KW|SE?)[- ]?(\d\d?)(?:-?([1-7]))?$"
# As in 201913 and 2019-13, which only a column's name can tell from a year and a month.
YEAR_AND_WEEK = r"^((?:19|20)\d\d)[-/ _]?(\d\d?)()$"


def from_weeks(year: Array, week: Array, notices: list[str]) -> Array:
    """Find the Monday of each week.

    Parameters
    ----------
    year, week : ndarray
        Numbers, which may be NaN. Week 1 is the one that holds 4 January.
    notices : list[str]
        Gains a message that says how weeks were counted.

    Returns
    -------
    ndarray
        Midnight on each Monday, as `datetime64[us]`. NaT where there is no such week.
    """
    valid = (year >= 1) & (year <= 9999) & (week >= 1) & (week <= 53) & (year % 1 == 0) & (week % 1 == 0)
    year, week = (np.where(valid, part, 1).astype(np.int64) for part in (year, week))
    fourth = (year - 1970).astype("datetime64[Y]").astype("datetime64[D]") + 3
    monday = np.busday_offset(fourth, 0, roll="backward", weekmask="Mon") + 7 * (week - 1)
    notices.append("Weeks were read as ISO weeks, which start on Monday.")
    return np.where(valid, monday.astype(DATE_TYPE), np.datetime64("NaT", "us"))


def parse_weeks(text: pd.Series, pattern: str, notices: list[str]) -> Array:
    """Read weeks such as "2019-W13", or days such as "2019-W13-3".

    Parameters
    ----------
    text : pandas.Series
        Trimmed text.
    pattern : str
        `ISO_WEEK` or `YEAR_AND_WEEK`.
    notices : list[str]
        Gains a message that says how weeks were counted.

    Returns
    -------
    ndarray
        The start of each, as `datetime64[us]`. NaT where a cell is something else.
    """
    codes, distinct = pd.factorize(text)
    year, week, day = pd.Series(distinct).str.extract(pattern).apply(pd.to_numeric, errors="coerce").to_numpy(float).T
    later = (np.nan_to_num(day, nan=1) - 1).astype("timedelta64[D]")
    return np.asarray((from_weeks(year, week, notices) + later)[codes])
