"""An average day, week or year: every turn of the cycle, laid over one another."""

import calendar
from dataclasses import dataclass
from typing import Self

import numpy as np

from ratefield.app.state.event_index import EventIndex
from ratefield.app.state.layers import Fitted
from ratefield.data import Window
from ratefield.data._utils.arrays import Array
from ratefield.data.core import times
from ratefield.models.core.rate import Rate
from ratefield.models.core.time_bins import Frames, days_in

from .timeline import Timeline

# The frames of the period that are folded together: those of the last four and a half years, if they are hours. A
# judgement against the time to paint each.
_MOST_FOLDED = 40_000
# 1 January 2001, a Monday. The turn that starts then stands for them all.
MONDAY = 11_323.0
# A judgement: over this many months, years alone say well enough when a period was.
_MONTHS_FOR_YEARS = 18
_TURNS = {"day": 1.0, "week": 7.0, "year": 365.0}


def cycles_to_play(fitted: Fitted) -> dict[str, str]:
    """Find the cycles that the period holds twice, and that the times are fine enough to show.

    Parameters
    ----------
    fitted : Fitted
        The fit.

    Returns
    -------
    dict[str, str]
        For each of "day", "week" and "year" that can be played, the length of its frames.
    """
    window = fitted.model.window
    recorded_to = fitted.events.resolution.time if fitted.event_index else 0
    choices = {"day": ("hour",), "week": ("hour", "day"), "year": ("month",)}
    found = {}
    for name, lengths in choices.items() if window.is_dated else ():
        fine_enough = [length for length in lengths if recorded_to <= 1.05 * days_in(length)]
        if fine_enough and window.duration >= 1.95 * _TURNS[name]:
            found[name] = fine_enough[0]
    return found


@dataclass(frozen=True, eq=False)
class Cycle:
    """The frames of an average day, week or year.

    Attributes
    ----------
    name : str
        "day", "week" or "year".
    frames : Frames
        Those of one turn.
    edges : ndarray
        The edges of the period's frames that are folded.
    phases : ndarray
        For each of those, the frame of the turn that it falls on.
    """

    name: str
    frames: Frames
    edges: Array
    phases: Array

    @classmethod
    def of(cls, window: Window, name: str, length: str) -> Self:
        """Fold a period.

        Parameters
        ----------
        window : Window
            It must have dates.
        name, length : str
            An item of `cycles_to_play`.

        Returns
        -------
        Cycle
        """
        turn = Frames(length, MONDAY, MONDAY + _TURNS[name], dated=True)
        period = Frames.over(window, length)
        indices = np.arange(max(len(period) - _MOST_FOLDED, 0), len(period) + 1)
        return cls(name, turn, period.edges(indices), (indices[:-1] + turn.index_of(period.start)) % len(turn))

    @property
    def title(self) -> str:
        """What is averaged, and over which years, or which months if the years would mislead."""
        ends = times.from_numbers(self.edges[[0, -1]] - [0, 1e-5], dated=True).astype("datetime64[M]").astype(int)
        by_year = (ends % 12).tolist() == [0, 11] or np.ptp(ends) >= _MONTHS_FOR_YEARS
        names = (f"{calendar.month_name[end % 12 + 1]} " * (not by_year) + str(1970 + end // 12) for end in ends)
        return f"Average {self.name} of {' to '.join(dict.fromkeys(names))}"

    def spans(self, index: int) -> Array:
        """Every span of the period that falls on one frame of the turn."""
        own = np.flatnonzero(self.phases == index)
        return np.column_stack([self.edges[own], self.edges[own + 1]])

    def label(self, index: int) -> str:
        """A frame's name, such as "Mondays, 08:00"."""
        if self.name == "year":
            return calendar.month_name[index + 1]
        day, hour = divmod(index, 24) if self.frames.length == "hour" else (index, None)
        parts = [f"{calendar.day_name[day]}s"] * (self.name == "week") + [f"{hour or 0:02}:00"] * (hour is not None)
        return ", ".join(parts)

    def timeline(
        self, rate: Rate, window: Window, event_index: EventIndex | None, area: Window | None = None
    ) -> Timeline:
        """Count the events observed and expected in each frame of an average turn.

        Parameters
        ----------
        rate : Rate
            The rate.
        window : Window
            The fit's window. Its gaps are left out of the averages.
        event_index : EventIndex or None
            The events, if they are at hand.
        area : Window, optional
            Count only here.

        Returns
        -------
        Timeline
        """
        count = len(self.frames)
        pieces, bar = times.divide(self.edges, window.spans)
        watched = np.bincount(self.phases[bar], np.diff(pieces)[:, 0], count)
        turns = np.maximum(watched, 1e-12) / np.diff(self.frames.edges())
        fitted = np.bincount(self.phases[bar], rate.counts(area or window, pieces), count) / turns
        observed = np.full(count, np.nan)
        if event_index is not None:
            observed = (
                np.bincount(self.phases, event_index.between(self.edges, area), count)
                * event_index.events.weight
                / turns
            )
        if self.name == "day":
            ticks = [(float(hour), f"{hour:02}:00") for hour in range(0, 24, 3)]
        else:
            names = calendar.month_abbr[1:] if self.name == "year" else calendar.day_abbr[:]
            ticks = [((number + 0.5) * count / len(names), name) for number, name in enumerate(names)]
        return Timeline(self.frames, np.arange(count + 1), observed, fitted, None, ticks)
