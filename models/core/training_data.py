"""Events as a fit sees them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ratefield.data import Events, InputError, Window
from ratefield.data._utils.arrays import Array
from ratefield.data.core import times
from ratefield.data.core.event_set import EventSet
from ratefield.data.core.resolution import step_ends

# With exact coordinates, no unit is narrower than this share of the window. A judgement: it only has to keep a unit on
# repeated positions from collapsing to a point.
_FINEST = 1e-6
# Times given to the minute fall on the hour once in sixty. At three times that, people have been rounding them.
_HEAPED_SHARE = 0.05
_HOUR = 1 / 24


@dataclass(frozen=True)
class TrainingData:
    """Events on the chart, with the limits that their precision puts on a fit.

    Attributes
    ----------
    x, y, t : ndarray
        Chart positions and numeric times. Rounded times are spread over their step.
    window : Window
        Where and when the events were watched.
    narrowest : float
        The least standard deviation of a unit in space, in embedded units.
    briefest : float
        The least standard deviation of a unit in time, in days or input units.
    time_step : float
        The precision of the recorded times, in days or input units; 0 if they are exact.
    heaped_on_hours : bool
        Whether many times are rounded to the hour. That is a habit of the records, and no cycle of the events.
    """

    x: Array
    y: Array
    t: Array
    window: Window
    narrowest: float
    briefest: float
    time_step: float
    heaped_on_hours: bool

    @classmethod
    def of(cls, events: Events, rng: np.random.Generator) -> "TrainingData":
        """Make events ready for a fit.

        Parameters
        ----------
        events : Events
            In memory.
        rng : numpy.random.Generator
            Spreads rounded times.

        Returns
        -------
        TrainingData
        """
        x, y, t = events.chart
        window = events.window
        step = events.resolution.time
        on_the_hour = np.abs(t * 24 - np.rint(t * 24)) < 1e-6
        heaped = window.is_dated and bool(on_the_hour.sum() > _HEAPED_SHARE * len(t) + 3)
        if events.t is not None and step:
            t = spread_times(events.t, window, step, rng)
        briefest = max(step / 2, _FINEST * window.duration)
        if events.t is not None and heaped and step < _HOUR:
            t = np.where(on_the_hour, spread_times(events.t, window, _HOUR, rng), t)
            briefest = max(briefest, _HOUR / 2)
        size = np.sqrt(window.area) / window.surface.unit_length
        narrowest = max(_embedded_resolution(events) / 2, _FINEST * size)
        return cls(x, y, t, window, narrowest, briefest, step, heaped)

    def __len__(self) -> int:
        return len(self.t)

    def take(self, rows: Array, window: Window | None = None) -> "TrainingData":
        """Some of the events.

        Parameters
        ----------
        rows : ndarray
            Indices, or a mask.
        window : Window, optional
            Their window, if it is no longer the same.

        Returns
        -------
        TrainingData
        """
        return replace(self, x=self.x[rows], y=self.y[rows], t=self.t[rows], window=window or self.window)

    @cached_property
    def embedded(self) -> Array:
        """The positions in three dimensions, of shape (3, n)."""
        return np.ascontiguousarray(self.window.surface.embed(self.x, self.y).T)


def check_events(given: object, taker: str) -> None:
    """Refuse what is neither `Events` nor an `Archive`.

    Parameters
    ----------
    given : object
        What the user gave.
    taker : str
        The function that was called, for the message.
    """
    if not isinstance(given, EventSet):
        raise InputError(f"{taker} takes Events, but got {type(given).__name__}. Pass a table to read_events first.")


def dithered(events: Events, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """Move each event to a random point among those that would have been recorded as it was.

    A score on recorded values would reward a rate for spikes on the rounding's lattice, or at midnight.

    Parameters
    ----------
    events : Events
        In memory.
    rng : numpy.random.Generator
        Draws the moves.

    Returns
    -------
    x, y, t : ndarray
        On the chart, and inside the window.
    """
    x, y, _ = events.chart
    step = events.resolution.position
    if events.x is not None and events.y is not None and step:
        moved = np.array([events.x, events.y]) + rng.uniform(-step / 2, step / 2, (2, len(events)))
        inside = events.window.contains(moved[0], moved[1])
        x, y = events.window.to_chart(*np.where(inside, moved, [events.x, events.y]))
    return x, y, TrainingData.of(events, rng).t


def spread_times(recorded: Array, window: Window, step: float, rng: np.random.Generator) -> Array:
    """Spread each time given to the day or month over it, since its first instant is no likelier than the rest.

    Parameters
    ----------
    recorded : ndarray
        Dates or plain numbers, inside the window.
    window : Window
        No time is moved past the end of its watched span.
    step : float
        The precision, in days or input units; 0 leaves the times as they are.
    rng : numpy.random.Generator
        The source of random draws.

    Returns
    -------
    ndarray
        Numeric times.
    """
    t = times.to_numbers(recorded)
    if not step:
        return t
    span_end = window.spans[np.searchsorted(window.spans[:, 0], t, side="right") - 1, 1]
    return np.asarray(t + rng.random(len(t)) * (np.minimum(step_ends(recorded, step), span_end) - t))


def _embedded_resolution(events: Events) -> float:
    """The ground length of one step of the position's resolution, northwards at a typical event."""
    if events.x is None or events.y is None or not len(events):
        return 0.0
    window = events.window
    typical = np.argsort(events.y[:1000])[min(len(events), 1000) // 2]
    x, y = window.to_chart(np.full(2, events.x[typical]), events.y[typical] - np.array([0, events.resolution.position]))
    return float(np.linalg.norm(np.diff(window.surface.embed(x, y), axis=0)))
