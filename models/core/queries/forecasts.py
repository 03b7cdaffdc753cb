"""What a model expects next."""

import re
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ratefield.data import InputError, Window
from ratefield.data.core import times
from ratefield.models.core.rate import Rate

if TYPE_CHECKING:
    import xarray

_DAYS = {"min": 1 / 1440, "h": 1 / 24, "d": 1.0, "w": 7.0, "mo": times.DAYS_PER_MONTH, "y": times.DAYS_PER_YEAR}
_SPELLINGS = {"minute": "min", "hour": "h", "hr": "h", "day": "d", "week": "w", "month": "mo", "year": "y", "yr": "y"}
# In lengths of the fitted period. A judgement: a longer horizon is more likely a slip in the unit than a real question.
LONGEST_HORIZON = 10


@dataclass(frozen=True)
class Forecast:
    """The number of events to expect in a region and period, as `Model.forecast` gives it.

    Attributes
    ----------
    window : Window
        The region and period.
    expected : float
        The expected count.
    low, high : int
        The ends of the count's central interval, both included.
    level : float
        The probability that the interval holds.
    chance : float
        The probability of at least one event.
    """

    window: Window
    expected: float
    low: int
    high: int
    level: float
    chance: float
    _rate: Rate = field(repr=False, compare=False)

    def to_xarray(self, *, size: int = 360) -> "xarray.DataArray":
        """The expected rate's mean over the horizon, as a labelled grid of one frame.

        Parameters
        ----------
        size : int, default 360
            Cells along the longer side.

        Returns
        -------
        xarray.DataArray
            In the model's unit.
        """
        from .dataarray import to_dataarray

        return to_dataarray(self._rate, self.window, size, None, "forecast", whole_period=True)


def horizon_length(horizon: Any, window: Window) -> float:
    """Read the length of a forecast.

    Parameters
    ----------
    horizon : str or timedelta or float
        Text such as "7d" or "3 months", a timedelta, or a number. Where times are plain numbers, only a number will do.
    window : Window
        The fitted window.

    Returns
    -------
    float
        Days, or input units where times are plain numbers.

    Raises
    ------
    InputError
        If there are no times, or the horizon is unreadable, not above 0, or over ten times the fitted period.
    """
    import pandas as pd

    if not window.has_time:
        raise InputError("The model was fitted without times, so it cannot forecast.")
    match = re.fullmatch(r"\s*([\d.]+(?:e[+-]?\d+)?)\s*([a-z]*?)s?\s*", str(horizon).lower())
    unit = _SPELLINGS.get(match[2], match[2]) if match else ""
    try:
        if hasattr(horizon, "total_seconds") or isinstance(horizon, np.timedelta64):
            length = pd.Timedelta(horizon).total_seconds() / 86_400 if window.is_dated else 0
        else:
            length = (
                float(match[1]) * (_DAYS[unit] if unit and window.is_dated else not unit)
                if match and match[0].strip()[-1:] + unit != "s"
                else 0
            )
    except (ValueError, KeyError):
        length = 0
    if not length > 0:
        forms = "such as 12h, 7d, 2w, 3mo or 1y" if window.is_dated else "a plain number, like the events' times"
        raise InputError(f"The horizon must be a length above 0, {forms}, but got {horizon!r}.")
    if length > LONGEST_HORIZON * np.ptp(window.spans):
        raise InputError(f"The horizon may be at most {LONGEST_HORIZON} times the fitted period. Shorten it.")
    return float(length)
