"""What goes with a forecast: a horizon to start from, and the counts that lead up to it."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ratefield.app.formatting.numbers import round_step
from ratefield.data import Window
from ratefield.data.core import times
from ratefield.data.core.event_set import EventSet
from ratefield.models.core.queries.forecasts import Forecast
from ratefield.models.evaluation.recent_counts import RecentCounts, recent_counts

# Each horizon, its length in days, and how many of them the period must hold. Thirty give a chart and a plain interval
# something to go on. Days are taken as soon as a back-test is possible, since hours would follow the daily cycle.
_HORIZONS = (
    ("1y", times.DAYS_PER_YEAR, 30),
    ("1mo", times.DAYS_PER_MONTH, 30),
    ("1w", 7.0, 30),
    ("1d", 1.0, 5),
    ("1h", 1 / 24, 5),
    ("1min", 1 / 1440, 0),
)
# For times that are plain numbers, the horizon is at least the period over this: about as many blocks as are charted.
_PLAIN_BLOCKS = 60


def usual_horizon(window: Window, resolution: float = 0.0) -> str:
    """Choose a horizon that suits a period: one whole calendar unit, or a round number.

    Parameters
    ----------
    window : Window
        The fitted window.
    resolution : float, default 0.0
        The step between recordable times. The horizon is no shorter.

    Returns
    -------
    str
        As `Model.forecast` takes it.
    """
    period = float(window.spans[-1, 1] - window.spans[0, 0])
    if not window.is_dated:
        return f"{max(round_step(period / _PLAIN_BLOCKS), resolution):g}"
    # A month may be recorded as 31 days, which is a little over the usual month.
    allowed = [horizon for horizon in _HORIZONS if horizon[1] >= 0.95 * resolution] or [_HORIZONS[0]]
    return next((name for name, days, least in allowed if period >= 0.99 * least * days), allowed[-1][0])


def by_the_calendar(horizon: str, start: Any) -> Any:
    """Turn whole months or years into the days that they have from a date, so that March ends on 1 April.

    Parameters
    ----------
    horizon : str
        As `Model.forecast` takes it, to which a month or a year has its mean length.
    start : datetime64 or float
        When the forecast starts.

    Returns
    -------
    Timedelta or str
        Any other horizon is returned as it is.
    """
    match = re.fullmatch(r"\s*([1-9]\d?)\s*(mo|month|y|yr|year)s?\s*", horizon.lower())
    if match is None or not isinstance(start, np.datetime64):
        return horizon
    months = int(match[1]) * (1 if match[2].startswith("m") else 12)
    return pd.Timestamp(start) + pd.DateOffset(months=months) - pd.Timestamp(start)


def counts_before(forecast: Forecast, events: EventSet) -> RecentCounts:
    """Count the latest events in a forecast's area, in blocks as long as the forecast.

    Parameters
    ----------
    forecast : Forecast
        The forecast.
    events : Events or Archive
        The events so far.

    Returns
    -------
    RecentCounts
        The blocks end where the forecast starts, or where the events do if that is earlier.
    """
    start, end = forecast.window.spans[0]
    area = forecast.window.during(None, None) if forecast.window.has_space else None
    local = events if area is None or area == events.window.during(None, None) else events.within(area)
    return recent_counts(local, [min(start, events.window.spans[-1, 1])], end - start)[0]
