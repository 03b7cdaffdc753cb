"""The frames of a period, and the counts observed and fitted in them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ratefield.app.formatting.changes import describe_change, label_change
from ratefield.app.formatting.dates import date_parts
from ratefield.app.formatting.numbers import describe_number, round_step
from ratefield.app.state.event_index import EventIndex
from ratefield.app.state.layers import Fitted
from ratefield.data import InputError, Window
from ratefield.data._utils.arrays import Array
from ratefield.data.core import times
from ratefield.models.core.distributions import Gamma
from ratefield.models.core.rate import Rate, UncertainRate
from ratefield.models.core.time_bins import Frames, days_in, usual_lengths
from ratefield.models.evaluation import RecordingChange

# The probability of every interval in the dashboard. It is the default of `Model.interval` too.
LEVEL = 0.9
# A judgement: with more, a bar would be only a pixel or so wide.
_MOST_BARS = 600
# A judgement. Frames are drawn only on request, so this limit only refuses lengths that are absurdly short.
MAX_FRAMES = 1_000_000
# The most frames when no length is chosen. A judgement: more show finer changes, but each holds fewer events.
_USUAL_FRAMES = 600
# A forecast's last frame is dropped if it is under this part of a whole one, as when 1y overshoots 365 days.
_SLIVER = 0.1
# A bar counts as whole from this share on, since a period that runs from the first event to the last is a little short.
_WHOLE = 1 - _SLIVER / 2
# numpy's unit for a tick, and the numbers of them that make a round step.
_TICK_STEPS = (
    ("m", (10, 30)),
    ("h", (1, 3, 6, 12)),
    ("D", (1, 2, 7, 14)),
    ("M", (1, 2, 3, 6)),
    ("Y", (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 5000)),
)


@dataclass(frozen=True)
class Timeline:
    """Observed and fitted counts in bars. A bar is one frame, unless there are too many to draw.

    Attributes
    ----------
    frames : Frames
        The frames.
    starts : ndarray
        Bar `i` covers the frames from `starts[i]` up to `starts[i + 1]`.
    observed : ndarray
        The events in each bar, scaled up for thinning. NaN past the period, or if the events are missing.
    fitted : ndarray
        The events expected in each bar.
    band : tuple[ndarray, ndarray] or None
        The low and high ends of the fitted count's interval, where the model has a posterior. NaN past the period.
    ticks : list of tuple, or None
        Places along the axis, in frames, with their labels. By default they are round times.
    has_curve : bool
        Whether the fitted counts are of the same events as the observed ones, and so are drawn.
    """

    frames: Frames
    starts: Array
    observed: Array
    fitted: Array
    band: tuple[Array, Array] | None
    ticks: list[tuple[float, str]] | None = None
    has_curve: bool = True

    @classmethod
    def of(
        cls, rate: Rate, window: Window, event_index: EventIndex | None, frames: Frames, area: Window, band: bool = True
    ) -> Self:
        """Count the events observed and expected in each bar.

        Parameters
        ----------
        rate : Rate
            The rate.
        window : Window
            The fit's window.
        event_index : EventIndex or None
            The events, if they are at hand.
        frames : Frames
            The frames, which may run on past the period.
        area : Window
            Where to count. Passing `window` itself spares testing each event's position.
        band : bool, default True
            Whether to find the fitted counts' intervals.

        Returns
        -------
        Timeline
            The counts.
        """
        starts = np.append(np.arange(0, len(frames), -(-len(frames) // _MOST_BARS)), len(frames))
        edges = frames.edges(starts)
        observed = np.full(len(edges) - 1, np.nan)
        if event_index is not None:
            observed = event_index.between(edges, None if area is window else area) * event_index.events.weight
        past = ~is_forecast(edges[:-1], edges[1:], window)
        fitted, ends = fitted_counts(rate, window, area, edges, band)
        if ends is not None:
            # A forecast's uncertainty is far more than the fit's, and the Forecast tab shows it.
            ends = np.where(past, ends[0], np.nan), np.where(past, ends[1], np.nan)
        return cls(
            frames, starts, np.where(past | _recorded_share(edges, window).astype(bool), observed, np.nan), fitted, ends
        )

    def recounted(self, event_index: EventIndex) -> Self:
        """The bars of other events, with no curve."""
        observed = event_index.between(self.frames.edges(self.starts)) * event_index.events.weight
        return replace(self, observed=np.where(np.isnan(self.observed), np.nan, observed), has_curve=False)

    @property
    def unit(self) -> str:
        """The unit of a bar's height, such as "events per month"."""
        length = self.frames.length
        each = int(self.starts[1])
        if not isinstance(length, str):
            return f"events per {each * length:g} time units"
        return f"events per {length}" if each == 1 else f"events per {each} {length}s"

    @property
    def busiest(self) -> Array:
        """The span of the bar with the highest fitted rate."""
        edges = self.frames.edges(self.starts)
        bar = int(np.argmax(self.fitted / np.diff(edges)))
        return np.asarray(edges[None, bar : bar + 2])

    def coverage(self, window: Window) -> Array:
        """Measure how much of each bar its counts cover. Gaps and the ends of the period cut bars short.

        Parameters
        ----------
        window : Window
            The fit's window. All time after its end counts as watched.

        Returns
        -------
        ndarray
            Shares of a whole bar. They are all 1 for an average day, week or year, whose counts allow for gaps.
        """
        frames = self.frames
        if self.ticks is not None or not window.has_time:
            return np.ones(len(self.fitted))
        uncut = replace(frames, start=frames.start - 2 * days_in(frames.length), end=np.inf)
        whole = np.diff(uncut.edges(uncut.index_of(frames.start) + self.starts[1] * np.arange(len(self.starts))))
        pieces, bar = times.divide(frames.edges(self.starts), _counted(window))
        return np.asarray(np.bincount(bar, np.diff(pieces)[:, 0], len(whole)) / whole)

    def _shortfalls(self, window: Window) -> dict[str, str]:
        """A sentence for each bar that is not whole, by its number."""
        edges = self.frames.edges(self.starts)
        ahead = is_forecast(edges[:-1], edges[1:], window)
        name = self.frames.length if isinstance(self.frames.length, str) and self.starts[1] == 1 else "bar"
        shares = self.coverage(window)
        found = {}
        for bar in np.flatnonzero(shares < _WHOLE):
            share = shares[bar]
            part = f"Only {share:.0%}" if share >= 0.01 else "Under 1%" if share > 1e-6 else "None"
            found[str(bar)] = f"{part} of this {name} {'is covered' if ahead[bar] else 'was recorded'}."
        for bar in np.flatnonzero(ahead & ((recorded := _recorded_share(edges, window)) > 0)):
            found[str(bar)] = (
                f"The bar is the {recorded[bar]:.0%} of this {name} that was recorded. The rest is forecast."
            )
        return found

    def to_json(self, window: Window, changes: Sequence[RecordingChange] = (), noun: str = "events") -> dict[str, Any]:
        """Describe the timeline for the browser.

        Parameters
        ----------
        window : Window
            The fit's window, whose end is where a forecast begins.
        changes : sequence of RecordingChange, optional
            The changes in the recording to mark.
        noun : str, default "events"
            What the events are called.

        Returns
        -------
        dict
            The bars, the curve and its band, and the marks on both axes.
        """
        frames = self.frames
        top = float(np.nanmax([*self.observed, *self.fitted * self.has_curve, 1e-9]))
        step = round_step(top / 3)
        end = window.spans[-1, 1]
        ahead = self.ticks is None and frames.end > end
        return {
            "starts": self.starts.tolist(),
            "edges": frames.edges(self.starts).tolist(),
            "observed": _numbers(self.observed),
            "fitted": _numbers(self.fitted) if self.has_curve else None,
            "band": [_numbers(end) for end in self.band] if self.band and self.has_curve else None,
            "level": f"{LEVEL:.0%}",
            "changes": [
                {
                    "at": place_of(frames, float(times.to_numbers(change.time))),
                    "label": label_change(change),
                    "text": f"{describe_change(change)} The recording may have changed.",
                }
                for change in changes
            ],
            "unit": noun + self.unit.removeprefix("events"),
            "noun": noun,
            "shortfalls": self._shortfalls(window),
            "firstWhole": int(self.starts[np.argmax(self.coverage(window) >= _WHOLE)]),
            "future": place_of(frames, end) if ahead else None,
            # The frame at this time holds most of the horizon's first frame's worth of time.
            "ahead": float(end + min(frames.end - end, days_in(frames.length)) / 2) if ahead else None,
            "top": top,
            "levels": [[float(level), describe_number(level)] for level in np.arange(step, top, step)],
            "ticks": self.ticks or _ticks(frames),
        }


def is_forecast(start: Array, end: Array, window: Window) -> Array:
    """Whether frames run on past the period, by more than the sliver that the last event's time may leave.

    Parameters
    ----------
    start, end : ndarray
        The frames' edges.
    window : Window
        The fit's window.

    Returns
    -------
    ndarray
    """
    return np.asarray(end - window.spans[-1, 1] > _SLIVER / 2 * (end - start))


def frame_lengths(window: Window) -> list[str | float]:
    """List the frame lengths to offer.

    Parameters
    ----------
    window : Window
        The fit's window.

    Returns
    -------
    list[str or float]
        The usual lengths that give at most `MAX_FRAMES` frames. There are none without times.
    """
    usual = usual_lengths(window) if window.has_time else []
    return [length for length in usual if len(Frames.over(window, length)) <= MAX_FRAMES]


def frames_of(fitted: Fitted, length: str | float | None, horizon: float = 0.0, shortest: float = 0.0) -> Frames:
    """Divide a fit's period into frames.

    Parameters
    ----------
    fitted : Fitted
        The fit.
    length : str or float or None
        A name such as "month", or a number in the unit of time. None chooses one that suits the period and how finely
        the times were recorded.
    horizon : float, default 0.0
        How far to run on past the period, in days or the events' own unit of time.
    shortest : float, default 0.0
        The least length to choose, in the same unit.

    Returns
    -------
    Frames
        The frames.

    Raises
    ------
    InputError
        If there would be more than `MAX_FRAMES`.
    """
    window = fitted.model.window
    most = _USUAL_FRAMES if window.has_space else 130
    if fitted.event_index is not None and fitted.events.resolution.time:
        # Frames finer than the recorded times would show every event of a month on its first day.
        most = min(most, int(np.ptp(window.spans) / fitted.events.resolution.time) + 2)
    frames = Frames.over(window, length, most)
    if days_in(frames.length) < shortest:
        frames = Frames.over(window, next(each for each in usual_lengths(window) if days_in(each) >= shortest))
    frames = replace(frames, end=frames.end + horizon)
    last = frames.span(len(frames) - 1)[0]
    if horizon and last[0] > window.spans[-1, 1] and np.ptp(last) < _SLIVER * days_in(frames.length):
        frames = replace(frames, end=float(last[0]))
    if len(frames) > MAX_FRAMES:
        raise InputError(f"That would be {len(frames):,} frames; the limit is {MAX_FRAMES:,}. Choose longer ones.")
    return frames


def fitted_counts(
    rate: Rate, window: Window, area: Window, edges: Array, band: bool = True
) -> tuple[Array, tuple[Array, Array] | None]:
    """Find the expected counts between consecutive times, leaving out the window's gaps.

    Parameters
    ----------
    rate : Rate
        The rate.
    window : Window
        The fit's window. All time after its end counts as watched.
    area : Window
        Where to count.
    edges : ndarray
        Increasing times, as numbers.
    band : bool, default True
        Whether to find their intervals.

    Returns
    -------
    mean : ndarray
        The events expected in each interval.
    band : tuple of ndarray, or None
        The ends of that expectation's interval, if the rate has a posterior.
    """
    pieces, bar = times.divide(edges, _counted(window))
    mean = np.bincount(bar, rate.counts(area, pieces), len(edges) - 1)
    if not band or not isinstance(rate, UncertainRate):
        return mean, None
    spread = np.bincount(bar, np.sqrt(rate.count_variances(area, pieces)), len(mean))
    return mean, Gamma(mean, spread**2).interval(LEVEL)


def _recorded_share(edges: Array, window: Window) -> Array:
    """How much of each bar comes before the end of the record. A sliver counts as none."""
    share = np.minimum((window.spans[-1, 1] - edges[:-1]) / np.diff(edges), 1)
    return np.asarray(share * (share > _SLIVER / 2))


def _counted(window: Window) -> Array:
    return np.vstack([window.spans, [[window.spans[-1, 1], np.inf]]])


def _numbers(values: Array) -> list[float | None]:
    return [float(f"{value:.5g}") if np.isfinite(value) else None for value in values]


def _ticks(frames: Frames) -> list[tuple[float, str]]:
    """Round times, each with its place in frames."""
    if frames.dated:
        ends = times.from_numbers([frames.start, frames.end], dated=True)
        for unit, steps in _TICK_STEPS:
            first, last = ends.astype(f"datetime64[{unit}]").astype(np.int64)
            if step := next((step for step in steps if (last - first) / step <= 8), None):
                break
        # Years are counted from year 0, and days from a Monday.
        origin = {"Y": 1970, "D": 3}.get(unit, 0)
        counts = np.arange(first - (first + origin) % (step or 1), last + 1, step)
        instants = counts.astype(f"datetime64[{unit}]")
        numbers = times.to_numbers(instants.astype(times.DATE_TYPE))
        labels = [_tick_label(t, unit) for t in numbers]
    else:
        size = round_step((frames.end - frames.start) / 8)
        numbers = np.arange(np.ceil(frames.start / size), frames.end / size + 1) * size
        labels = [f"{number:.8g}" for number in numbers]
    return [
        (place_of(frames, t), label) for t, label in zip(numbers, labels, strict=True) if frames.start <= t < frames.end
    ]


def _tick_label(t: float, unit: str) -> str:
    """The first tick of a year gives the year, and that of a day gives the day."""
    day, month, year, clock = date_parts(t)
    if unit in "YM":
        return year if month == "Jan" else month
    return f"{day} {month}" if clock == "00:00" else clock


def place_of(frames: Frames, t: float) -> float:
    """Find where a time lies along the timeline.

    Parameters
    ----------
    frames : Frames
        The frames.
    t : float
        The time, as a number.

    Returns
    -------
    float
        In frames, from 0 to their number.
    """
    index = int(np.clip(frames.index_of(t), 0, len(frames) - 1))
    start, end = frames.span(index)[0]
    return float(index + np.clip((t - start) / (end - start), 0, 1))
