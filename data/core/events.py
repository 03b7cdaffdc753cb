"""Events: where and when things happened, and the window in which they were watched for."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ratefield.data._utils.arrays import Array
from ratefield.data._utils.errors import InputError
from ratefield.data.geometry.crs import reproject

from . import times
from .event_set import EventSet
from .infer_window import infer_area, infer_period
from .resolution import Resolution, position_resolution, time_resolution
from .window import Window

if TYPE_CHECKING:
    import geopandas
    import pandas as pd

    from ratefield.data.io.report import Report

# The largest sample that may be asked for, whose x, y and t take 1.2 GB. It is a judgement of what memory will hold.
MOST_THINNED = 50_000_000
# Rows with counts are repeated, for what takes events one by one, until there are this many. Past that, it gets a
# random sample of this size. It is a judgement: such a sample knows any share to a tenth of a percent.
MOST_REPEATED = 1_000_000
# The most events in a row. A million such rows still add up exactly.
LARGEST_COUNT = 10**12


class Events(EventSet):
    """Where and when things happened, with the window in which they were watched for.

    The events are assumed to be all that happened inside the window, so that an empty place means a low rate there.

    Attributes
    ----------
    x, y : ndarray or None
        Positions, in the coordinates of the window. None for events in time alone.
    t : ndarray or None
        Dates as `datetime64[us]`, or plain numbers. None for events in space alone.
    window : Window
        The area and period that were watched.
    marks : pandas.DataFrame
        Other facts about the events, with a row for each.
    count : ndarray
        How many events each row records, 1 or more. `len` gives the rows, and `total` the events.
    report : Report or None
        The account of the reading, if the events came straight from `read_events`.
    weight : float
        How many events each one stands for: 1, unless they were `thinned`.

    Examples
    --------
    >>> from ratefield.data import Events, Window
    >>> window = Window.box(0, 0, 10, 10, start="2024-01-01", end="2024-02-01")
    >>> events = Events([1, 2, 8], [1, 3, 9], ["2024-01-05", "2024-01-12", "2024-01-30"], window)
    >>> events
    <Events: 3 in box x 0 to 10, y 0 to 10 (a plain plane), 2024-01-01 to 2024-02-01>
    >>> events.within(Window.box(0, 0, 5, 5)).x
    array([1., 2.])
    """

    def __init__(
        self,
        x: Any = None,
        y: Any = None,
        t: Any = None,
        window: Window | None = None,
        *,
        marks: Any = None,
        resolution: Resolution | None = None,
        count: Any = None,
    ) -> None:
        """Copy and check the events, and infer what the window leaves out.

        Parameters
        ----------
        x, y : array_like, optional
            Eastings or longitudes, and northings or latitudes, in the coordinates of `window`. Leave both out for time
            alone.
        t : array_like, optional
            Dates, ISO 8601 text or plain numbers. Dates with a zone are converted to UTC.
        window : Window, optional
            The area and period that were watched. A missing area or period is inferred from the events, and an inferred
            area lies on a plain plane.
        marks : DataFrame or dict, optional
            A table with a row for each event.
        resolution : Resolution, optional
            How finely positions and times were recorded. By default it is inferred.
        count : array_like, optional
            How many events each row stands for, as whole numbers. Rows with 0 help to infer the window, and are then
            left out.

        Raises
        ------
        InputError
            If a value is missing, the lengths differ, an event lies outside the window, or no window can be inferred.
        """
        import pandas as pd

        if (x is None) != (y is None) or (x is None and t is None):
            raise InputError("Events need both x and y, or times t, or all three.")
        self.x = None if x is None else _column(x, "x")
        self.y = None if y is None else _column(y, "y")
        self.t = None if t is None else _column(times.as_times(t), "t")
        self.marks = pd.DataFrame(marks).reset_index(drop=True)
        lengths = {name: len(v) for name, v in (("x", self.x), ("y", self.y), ("t", self.t)) if v is not None}
        self._size = max(lengths.values())
        self._count = None if count is None else _counts(count)
        if self._count is not None:
            lengths["count"] = len(self._count)
        if self.marks.shape[1]:
            lengths["marks"] = len(self.marks)
        else:
            self.marks = pd.DataFrame(index=pd.RangeIndex(self._size))
        if len(set(lengths.values())) > 1:
            raise InputError(f"Each event needs one value of everything, but the lengths are {lengths}.")
        if resolution is not None:
            self.resolution = resolution
        self.window = self._complete(window or Window(None))
        self.report: Report | None = None
        outside = ~self.window.contains(self.x, self.y, self.t)
        if outside.any():
            raise InputError(
                f"{outside.sum():,} of {len(self):,} events, the first at position {outside.argmax()}, lie outside the "
                f"window ({self.window}). Widen it, or keep only those for which window.contains(x, y, t)."
            )
        if self._count is not None and not self._count.all():
            self._keep(self._count > 0)
        if self._count is not None and (self._count == 1).all():
            self._count = None

    def __len__(self) -> int:
        return self._size

    @property
    def count(self) -> Array:
        """How many events each row records."""
        return np.ones(len(self), np.int64) if self._count is None else self._count

    @property
    def total(self) -> int:
        """The number of events, which is the sum of `count`."""
        return len(self) if self._count is None else int(self._count.sum())

    def to_geodataframe(self) -> "geopandas.GeoDataFrame":
        """Make a table with a row for each row of the events.

        Returns
        -------
        geopandas.GeoDataFrame
            Points in the events' own CRS, which are missing for times alone; "time" if there are times; "count" if any
            row is more than one event; and the marks. A mark with one of those names gains " (mark)".

        Examples
        --------
        >>> from ratefield.data import Events
        >>> Events([1, 2, 8], [1, 3, 9], count=[1, 4, 2]).to_geodataframe()["count"].tolist()
        [1, 4, 2]
        """
        import geopandas
        import pandas as pd

        own = {name: values for name, values in (("time", self.t), ("count", self._count)) if values is not None}
        marks = self.marks.rename(columns={name: f"{name} (mark)" for name in (*own, "geometry")})
        points = [None] * len(self) if self.x is None else geopandas.points_from_xy(self.x, self.y)
        return geopandas.GeoDataFrame(pd.DataFrame(own, marks.index).join(marks), geometry=points, crs=self.crs)

    @cached_property
    def resolution(self) -> Resolution:  # type: ignore[override]
        """How finely the positions and times were recorded, inferred from them unless it was given."""
        return Resolution(
            0.0 if self.x is None or self.y is None else position_resolution(self.x, self.y),
            0.0 if self.t is None else time_resolution(self.t),
        )

    @cached_property
    def chart(self) -> tuple[Array, Array, Array]:
        """Positions on the window's chart and times as numbers, as (x, y, t). Missing positions are 0, times 0.5."""
        if self.x is None or self.y is None:
            x = y = np.zeros(len(self))
        else:
            x, y = self.window.to_chart(self.x, self.y)
        return x, y, np.full(len(self), 0.5) if self.t is None else times.to_numbers(self.t)

    def take(self, rows: Array, window: Window | None = None) -> "Events":
        """Select events by row.

        Parameters
        ----------
        rows : ndarray
            A boolean mask, or indices.
        window : Window, optional
            Another window, in the same coordinates, that holds the selected events. By default, this one.

        Returns
        -------
        Events
            The selected events, with their marks and counts, and with the resolution and weight of these.
        """
        x, y, t = (None if values is None else values[rows] for values in (self.x, self.y, self.t))
        count = None if self._count is None else self._count[rows]
        return self._part(x, y, t, window or self.window, self.marks.iloc[rows], self.resolution, count)

    def thinned(self, size: int, seed: int = 0) -> "Events":
        """Draw a random part of the events.

        Parameters
        ----------
        size : int
            The number of events to expect, from 1 to 50 million. Each is kept independently, with the same chance.
        seed : int, default 0
            The seed of the random draws.

        Returns
        -------
        Events
            The events drawn. Their `weight` makes a model fitted to them give the rate of all.

        Raises
        ------
        InputError
            If `size` or `seed` is not a whole number in its range.
        """
        size = check_thinning(size, seed)
        rng = np.random.default_rng([seed, 1])
        if self._count is None:
            part = self.take(rng.random(len(self)) * len(self) < size)
        else:
            part = self._recounted(rng.binomial(self._count, min(size / self.total, 1)))
        part.weight *= max(self.total, 1) / max(part.total, 1)
        return part

    def within(self, window: Window) -> "Events":
        """Select the events inside a window.

        Parameters
        ----------
        window : Window
            The new window. If it has no area or no period, that stays as it was.

        Returns
        -------
        Events
            The events inside it, in its coordinates.

        Raises
        ------
        InputError
            If the window is of another kind than the events, such as a period for events with no times.
        """
        window = fill_window(window, self.window)
        x = self.x
        y = self.y
        resolution = self.resolution
        if x is not None and y is not None and window.crs != self.crs:
            x, y = reproject(x, y, self.crs, window.crs)
            resolution = Resolution(position_resolution(x[np.isfinite(x)], y[np.isfinite(x)]), resolution.time)
        keep = window.contains(x, y, self.t)
        x, y, t = (None if values is None else values[keep] for values in (x, y, self.t))
        count = None if self._count is None else self._count[keep]
        return self._part(x, y, t, window, self.marks[keep], resolution, count)

    def _divided(self, first: Window, second: Window) -> "tuple[Events, Events]":
        """The events within each of two windows. One that lies in both, on their border, goes to the second."""
        kept = self.within(first)
        held = self.within(second)
        return kept.take(~held.window.contains(kept.x, kept.y, kept.t)), held

    def _drawing_lots(self, share: float, seed: int) -> "tuple[Events, Events]":
        """The rest, and a random `share` of the events."""
        if self._count is not None:
            some = np.random.default_rng(seed).binomial(self._count, share)
            return self._recounted(self._count - some), self._recounted(some)
        drawn = np.random.default_rng(seed).random(len(self)) < share
        return self.take(~drawn), self.take(drawn)

    def _part(
        self, x: Any, y: Any, t: Any, window: Window, marks: "pd.DataFrame", resolution: Resolution, count: Array | None
    ) -> "Events":
        part = Events(x, y, t, window, marks=marks, resolution=resolution, count=count)
        part.weight = self.weight
        return part

    def _recounted(self, count: Array) -> "Events":
        return self._part(self.x, self.y, self.t, self.window, self.marks, self.resolution, count)

    @cached_property
    def _one_by_one(self) -> "Events":
        """A row for each event, or for each of a random `MOST_REPEATED`, with the weight to match."""
        some = self.thinned(MOST_REPEATED) if self.total > MOST_REPEATED else self
        rows = np.repeat(np.arange(len(some)), some.count)
        x, y, t = (None if values is None else values[rows] for values in (some.x, some.y, some.t))
        return some._part(x, y, t, self.window, some.marks.iloc[rows], self.resolution, None)

    def _keep(self, rows: Array) -> None:
        """Only while the events are being made. Every row has a say in the resolution."""
        self.resolution = self.resolution
        self.x, self.y, self.t, self._count = (
            v if v is None else v[rows] for v in (self.x, self.y, self.t, self._count)
        )
        self.marks = self.marks[rows].reset_index(drop=True)
        self._size = int(rows.sum())

    def _complete(self, window: Window) -> Window:
        """Check that `window` suits the events, and infer the area or period that it lacks."""
        if not isinstance(window, Window):
            raise InputError(f"window must be a Window, such as Window.globe(), but got {type(window).__name__}.")
        if window.has_time and self.t is None:
            raise InputError("The window has a period but the events have no times. Give t, or leave the period out.")
        if window.has_space and self.x is None:
            raise InputError("The window has an area but the events have no positions. Use Window.period.")
        needs_area = self.x is not None and not window.has_space
        needs_period = self.t is not None and not window.has_time
        if (needs_area or needs_period) and not len(self):
            raise InputError("With no events, the window cannot be inferred. Give its area and period.")
        if needs_area and self.x is not None and self.y is not None:
            area = infer_area(self.x, self.y, None, self.resolution.position)
            window = area.during(window.start, window.end, gaps=window.gaps)
        if needs_period and self.t is not None:
            window = infer_period(window, self.t, self.resolution.time)
        return window


def check_seed(seed: int) -> int:
    """Check a seed that the user gave.

    Parameters
    ----------
    seed : int
        The seed.

    Returns
    -------
    int
        The seed as a Python integer.

    Raises
    ------
    InputError
        If it is not a whole number, 0 or more.
    """
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed must be a whole number, 0 or more, but got {seed!r}.")
    return int(seed)


def check_thinning(size: int, seed: int) -> int:
    """Check the arguments of `thinned`.

    Parameters
    ----------
    size : int
        The number of events asked for.
    seed : int
        The seed of the random draws.

    Returns
    -------
    int
        `size`, unchanged.

    Raises
    ------
    InputError
        If `size` is not a whole number from 1 to `MOST_THINNED`, or the seed is not valid.
    """
    check_seed(seed)
    if not isinstance(size, int | np.integer) or not 1 <= size <= MOST_THINNED:
        raise InputError(f"Thin to a whole number of events from 1 to {MOST_THINNED:,}, but got {size!r}.")
    return size


def pool(several: list[Events]) -> Events:
    """Superpose several realisations of a process.

    Parameters
    ----------
    several : list[Events]
        One or more sets of events, all in the same window.

    Returns
    -------
    Events
        All their events and marks, in the order given. The resolution is inferred afresh, and the weight is 1.

    Raises
    ------
    InputError
        If the windows differ.
    """
    import pandas as pd

    if any(events.window != several[0].window for events in several):
        raise InputError("This model needs every realisation in the same window. Cut them with events.within.")
    x, y, t = (
        None if getattr(several[0], n) is None else np.concatenate([getattr(e, n) for e in several]) for n in "xyt"
    )
    marks = pd.concat([events.marks for events in several])
    return Events(x, y, t, several[0].window, marks=marks, count=np.concatenate([events.count for events in several]))


def fill_window(window: Window, watched: Window) -> Window:
    """Give a window the area or period of another, where it has none of its own.

    Parameters
    ----------
    window : Window
        The window that was asked for.
    watched : Window
        The window of the events or the model.

    Returns
    -------
    Window
        A window with the same dimensions as `watched`. It is not clipped to `watched`.

    Raises
    ------
    InputError
        If `window` has a dimension that `watched` lacks, or only one of them has a CRS, or only one has dates.
    """
    if not isinstance(window, Window):
        raise InputError(f"window must be a Window, such as Window.box(...), but got {type(window).__name__}.")
    if window.has_time and not watched.has_time:
        raise InputError("The events have no times, so a period means nothing here. Leave start and end out.")
    if window.has_space and not watched.has_space:
        raise InputError("The events have no positions, so an area means nothing here. Use Window.period.")
    if window.has_space and window.surface != watched.surface:
        raise InputError(
            "The events lie on a plain plane, but the region has a CRS. Give it in the events' own units."
            if watched.crs is None
            else "The events have a CRS, but the region has none. Give it one, such as crs='EPSG:4326'."
        )
    if window.has_time:
        watched.to_numbers(window.start)
    area = window if window.has_space else watched
    period = window if window.has_time else watched
    return area if area is period else area.during(period.start, period.end, gaps=period.gaps)


def _counts(values: Any) -> Array:
    counts = _column(values, "count")
    for fault, rows in (
        ("negative", counts < 0),
        ("fractional", counts % 1 != 0),
        ("too large", counts > LARGEST_COUNT),
    ):
        if rows.any():
            raise InputError(
                f"The count {counts[rows.argmax()]:g}, at position {rows.argmax()}, is {fault}. A count of events is a "
                "whole number, 0 or more. Mend it, or give other measurements as marks."
            )
    return counts.astype(np.int64)


def _column(values: Any, name: str) -> Array:
    try:
        array = np.array(values, dtype=None if name == "t" else np.float64, ndmin=1)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers. To parse text, pass the table to read_events.") from error
    if array.ndim != 1:
        raise InputError(f"{name} must be one-dimensional, but has shape {array.shape}.")
    missing = ~np.isfinite(array)
    if missing.any():
        raise InputError(
            f"{name} has {missing.sum():,} missing or infinite values, the first at position {missing.argmax()}. "
            "Drop them, or pass the table to read_events, which skips and counts them."
        )
    return array
