"""Events as a fit sees them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ratefield.data import Events, InputError, Window
from ratefield.data._utils.arrays import Array
from ratefield.data.core import times
from ratefield.data.core.event_set import EventSet
from ratefield.data.core.heaps import Heap, find_heaps
from ratefield.data.core.resolution import step_ends

from .hold_out import folds_by_stretch, is_clearly_better

# With exact coordinates, no unit is narrower than this share of the window. A judgement: it only has to keep a unit on
# repeated positions from collapsing to a point.
_FINEST = 1e-6
# Times given to the minute fall on the hour once in sixty. At three times that, people have been rounding them.
_HEAPED_SHARE = 0.05
_HOUR = 1 / 24
# The cycles that heaped times may follow: the period in days, and its phases.
_CYCLES = ((1.0, 24), (times.DAYS_PER_YEAR, 12))
# A heaped time is drawn until the cycles accept it, but no more often than this.
_MOST_DRAWS = 60


@dataclass(frozen=True)
class TimeRounding:
    """How the times of some events were rounded, and so for which times each recorded one stands.

    Attributes
    ----------
    window : Window
        No time is moved out of its watched span.
    step : float
        The precision of all the times, in days or input units; 0 if they are exact.
    heaps : tuple of Heap
        The moments that stand for a whole day, month or year.
    on_hours : bool
        Whether many other times are rounded to the hour. That is a habit of the records, and no cycle of the events.
    cycles : tuple of (float, ndarray)
        The period of each cycle that the other times clearly show, and its rate by phase over its peak. Heaped times
        follow these, since they would weaken a real cycle if they were spread evenly.
    """

    window: Window
    step: float
    heaps: tuple[Heap, ...] = ()
    on_hours: bool = False
    cycles: tuple[tuple[float, Array], ...] = ()

    @classmethod
    def of(cls, events: Events) -> "TimeRounding":
        """Find how some events' times were rounded."""
        window = events.window
        step = events.resolution.time
        if events.t is None or not window.is_dated:
            return cls(window, step)
        heaps = find_heaps(events.t, step)
        rng = np.random.default_rng(0)
        exact = events.t[_heap_of(events.t, heaps, rng) < 0]
        rounding = cls(window, step, (), _on_the_hour(times.to_numbers(exact)).sum() > _HEAPED_SHARE * len(exact) + 3)
        if not heaps:
            return rounding
        t = rounding.spread(exact, rng)
        cycles = ((period, _clear_cycle(t, window, period, phases)) for period, phases in _CYCLES)
        return replace(rounding, heaps=heaps, cycles=tuple((p, rates) for p, rates in cycles if rates is not None))

    def spread(self, recorded: Array, rng: np.random.Generator) -> Array:
        """Move each time to a random one of those for which it stands, since its step's first is no likelier.

        Parameters
        ----------
        recorded : ndarray
            Dates or plain numbers, inside the window.
        rng : numpy.random.Generator
            The source of random draws.

        Returns
        -------
        ndarray
            Numeric times.
        """
        t = given = times.to_numbers(recorded)
        if not (self.step or self.on_hours or self.heaps):
            return t
        opens, closes = self.window.spans[np.searchsorted(self.window.spans[:, 0], t, side="right") - 1].T
        if self.step:
            t = given + rng.random(len(t)) * (np.minimum(step_ends(recorded, self.step), closes) - given)
        if self.on_hours and self.step < _HOUR:
            t = np.where(_on_the_hour(given), given + rng.random(len(t)) * np.minimum(_HOUR, closes - given), t)
        heap_of = _heap_of(recorded, self.heaps, rng)
        for number, heap in enumerate(self.heaps):
            rows = np.flatnonzero(heap_of == number)
            spans = heap.spans(recorded[rows]).clip(opens[rows], closes[rows])
            t = t.copy()
            for _ in range(_MOST_DRAWS):
                t[rows] = rng.uniform(*spans)
                chance = np.ones(len(rows))
                for period, rates in self.cycles:
                    # A day or a month lies in one season, and only a year's time can be drawn by it.
                    if period == 1 or heap.step == "Y":
                        chance *= rates[np.floor(t[rows] / period * len(rates)).astype(np.int64) % len(rates)]
                again = rng.random(len(rows)) > chance
                rows, spans = rows[again], spans[:, again]
        return t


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
    rounding : TimeRounding
        How the times were recorded.
    """

    x: Array
    y: Array
    t: Array
    window: Window
    narrowest: float
    briefest: float
    rounding: TimeRounding

    @property
    def time_step(self) -> float:
        """The precision of the recorded times, in days or input units; 0 if they are exact."""
        return self.rounding.step

    @property
    def heaped_on_hours(self) -> bool:
        """Whether many times are rounded to the hour."""
        return self.rounding.on_hours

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
        rounding = TimeRounding.of(events)
        if events.t is not None:
            t = rounding.spread(events.t, rng)
        briefest = max(rounding.step / 2, _HOUR / 2 * rounding.on_hours, _FINEST * window.duration)
        size = np.sqrt(window.area) / window.surface.unit_length
        narrowest = max(_embedded_resolution(events) / 2, _FINEST * size)
        return cls(x, y, t, window, narrowest, briefest, rounding)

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


def _on_the_hour(t: Array) -> Array:
    return np.asarray(np.abs(t * 24 - np.rint(t * 24)) < 1e-6)


def _heap_of(recorded: Array, heaps: tuple[Heap, ...], rng: np.random.Generator) -> Array:
    """The heap of each time, or -1. As many stay on a heap's moment as really happened then."""
    heap_of = np.full(len(recorded), -1)
    for number, heap in enumerate(heaps):
        heap_of[(heap_of < 0) & heap.holds(recorded) & (rng.random(len(recorded)) < heap.excess)] = number
    return heap_of


def _clear_cycle(t: Array, window: Window, period: float, phases: int) -> Array | None:
    """The rate at each phase over its peak, if alternate turns clearly predict each other's."""
    turn, phase = np.divmod(np.floor(t / period * phases).astype(np.int64), phases)
    turns, turn = np.unique(turn, return_inverse=True)
    counts = np.bincount(turn * phases + phase, minlength=len(turns) * phases).reshape(-1, phases)
    watched = np.diff(times.share_elapsed((turns[:, None] + np.arange(phases + 1) / phases) * period, window.spans))
    even = counts.sum(axis=1, keepdims=True) * watched / np.maximum(watched.sum(axis=1, keepdims=True), 1e-300)
    fold = folds_by_stretch((turns + 0.5) * period, period, window, 2)
    others = np.array([(counts[fold != own].sum(axis=0) + 1) / (even[fold != own].sum(axis=0) + 1) for own in (0, 1)])
    if not is_clearly_better((counts * np.log(others[fold]) - even * (others[fold] - 1)).ravel()):
        return None
    rates = (counts.sum(axis=0) + 1) / (even.sum(axis=0) + 1)
    return np.asarray(rates / rates.max())


def _embedded_resolution(events: Events) -> float:
    """The ground length of one step of the position's resolution, northwards at a typical event."""
    if events.x is None or events.y is None or not len(events):
        return 0.0
    window = events.window
    typical = np.argsort(events.y[:1000])[min(len(events), 1000) // 2]
    x, y = window.to_chart(np.full(2, events.x[typical]), events.y[typical] - np.array([0, events.resolution.position]))
    return float(np.linalg.norm(np.diff(window.surface.embed(x, y), axis=0)))
