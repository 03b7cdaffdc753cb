"""Dividing a period into frames: calendar ones for dates, or steps of a round length."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ratefield.data import InputError, Window
from ratefield.data._utils.arrays import Array
from ratefield.data.core import times

# Name: numpy's unit, the usual length in days, and the unit to which a frame's label is given.
CALENDAR = {
    "hour": ("h", 1 / 24, "m"),
    "day": ("D", 1.0, "D"),
    "week": ("7D", 7.0, "D"),
    "month": ("M", times.DAYS_PER_MONTH, "M"),
    "year": ("Y", times.DAYS_PER_YEAR, "Y"),
}
# numpy counts weeks from a Thursday.
_TO_MONDAY = 4.0


@dataclass(frozen=True)
class Frames:
    """A period divided into frames.

    Frames start at calendar boundaries, or at multiples of their length. The first and last are cut to the period.

    Attributes
    ----------
    length : str or float
        A key of `CALENDAR`, or a length in days or input units.
    start, end : float
        The period, as numeric times.
    dated : bool
        Whether times are dates.
    """

    length: str | float
    start: float
    end: float
    dated: bool

    @classmethod
    def over(cls, window: Window, length: Any = None, most: int = 400) -> Self:
        """Divide a window's period, gaps included. With no times, there is one frame.

        Parameters
        ----------
        window : Window
            The period to divide.
        length : str or float, optional
            "hour", "day", "week", "month" or "year", or a length in days or input units.
        most : int, default 400
            With no `length`, the shortest usual one that gives at most this many frames is taken, or else the longest.

        Returns
        -------
        Frames

        Raises
        ------
        InputError
            If `length` is not valid for these times.
        """
        start = float(window.spans[0, 0])
        end = float(window.spans[-1, 1])
        if not window.has_time:
            return cls(1.0, start, end, dated=False)
        if length is None:
            choices = usual_lengths(window)
            length = next((choice for choice in choices if (end - start) / days_in(choice) <= most), choices[-1])
        numeric = isinstance(length, int | float | np.integer | np.floating) and 0 < length < np.inf
        if not numeric and not (window.is_dated and isinstance(length, str) and length in CALENDAR):
            named = f"one of {', '.join(CALENDAR)}, or " if window.is_dated else ""
            raise InputError(f"frame must be {named}a length above 0, but got {length!r}.")
        return cls(float(length) if numeric else length, start, end, window.is_dated)

    def __len__(self) -> int:
        margin = max(1e-6 * days_in(self.length), 4 * float(np.spacing(abs(self.end))))
        return self.index_of(self.end - min(margin, (self.end - self.start) / 2)) + 1

    def index_of(self, t: float) -> int:
        """The number of the frame that holds a time, counting on past either end of the period.

        Parameters
        ----------
        t : float
            A numeric time.

        Returns
        -------
        int
        """
        return self._step_of(t) - self._step_of(self.start)

    def edges(self, indices: Any = None) -> Array:
        """When frames start.

        Parameters
        ----------
        indices : array-like of int, optional
            By default all the frames, and then the end of the last.

        Returns
        -------
        ndarray
            Numeric times, clipped to the period.
        """
        indices = np.arange(len(self) + 1) if indices is None else np.asarray(indices)
        return np.asarray(np.clip(self._starts(indices), self.start, self.end))

    def span(self, index: int) -> Array:
        """The start and end of one frame.

        Parameters
        ----------
        index : int
            The frame's number, from 0.

        Returns
        -------
        ndarray of shape (1, 2)
            Numeric times.
        """
        return self.edges([index, index + 1])[None]

    def label(self, index: int) -> str:
        """A frame's start as text, no more precise than its length calls for.

        Parameters
        ----------
        index : int
            The frame's number, from 0.

        Returns
        -------
        str
        """
        start = self._starts(np.array(index))
        if not self.dated:
            return f"{start:.8g}"
        unit: Any = CALENDAR[self.length][2] if isinstance(self.length, str) else "m"
        instant = times.from_numbers(start + 1e-8, dated=True)
        return str(np.datetime_as_string(instant, unit=unit)).replace("T", " ")

    def _step_of(self, t: float) -> int:
        if isinstance(self.length, float):
            return int(np.floor(t / self.length + 1e-9))
        instant = times.from_numbers(t + 1e-10 - self._shift, dated=True)
        return int(instant.astype(f"datetime64[{CALENDAR[self.length][0]}]").astype(np.int64))

    def _starts(self, indices: Array) -> Array:
        steps = np.asarray(indices + self._step_of(self.start), dtype=np.int64)
        if isinstance(self.length, float):
            return np.asarray(steps * self.length)
        starts = steps.astype(f"datetime64[{CALENDAR[self.length][0]}]").astype(times.DATE_TYPE)
        return times.to_numbers(starts) + self._shift

    @property
    def _shift(self) -> float:
        return _TO_MONDAY if self.length == "week" else 0.0


def usual_lengths(window: Window) -> list[str | float]:
    """The frame lengths to offer, shortest first.

    Parameters
    ----------
    window : Window
        It must have times.

    Returns
    -------
    list of str or float
        Calendar names for dates, and otherwise round shares of the period.
    """
    if window.is_dated:
        return list(CALENDAR)
    power = 10.0 ** np.floor(np.log10(window.duration))
    return [float(f"{power * share:.1g}") for share in (0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1)]


def days_in(length: str | float) -> float:
    """The usual length of a frame.

    Parameters
    ----------
    length : str or float
        A key of `CALENDAR`, or a number, which is returned as it is.

    Returns
    -------
    float
        Days, or input units.
    """
    return CALENDAR[length][1] if isinstance(length, str) else length
