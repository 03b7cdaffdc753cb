"""A layer's columns as whole-number codes, so that filtering and counting a million rows takes milliseconds."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar, cast
from weakref import WeakKeyDictionary, proxy

import numpy as np
import pandas as pd

from ratefield.app.formatting.numbers import round_step
from ratefield.data import Archive, Events, InputError, Window
from ratefield.data._utils.arrays import Array
from ratefield.data.core import times
from ratefield.data.core.event_set import EventSet
from ratefield.data.out_of_core.tile_index import Tile, tiles_in_memory

T = TypeVar("T")
HOURS_IN_A_WEEK = 168
# Whole numbers with up to this many values, such as a severity, are listed like words.
_MOST_LISTED_NUMBERS = 12
# A column with more values than this names things, and does not sort them into kinds.
_MOST_KINDS = 60
# The lists, and then the lists and histograms together, that are shown unasked. More would leave the first screen.
_USUAL_LISTS = 3
_USUAL_FACETS = 4
# A list that tells a smaller share of the events from the rest gives way to a histogram.
_LEAST_SPREAD = 0.05
_BINS = 48
_SAMPLE_ROWS = 20_000
# Each region or area that was asked about lately keeps a byte for each row.
_REMEMBERED_WINDOWS = 4
# 1 January 1970 was a Thursday.
_FIRST_HOUR = 3 * 24


def mark_as_text(values: pd.Series) -> pd.Series:
    """Write a mark's values as the text by which they are filtered and saved.

    Parameters
    ----------
    values : pandas.Series
        A column of marks.

    Returns
    -------
    pandas.Series
        Missing values stay missing.
    """
    try:
        return values.astype("str")
    except UnicodeError:
        # Binary cells, such as a GeoPackage's blobs.
        return values.map(str, na_action="ignore").astype("str")


@dataclass(frozen=True, eq=False)
class Values:
    """A column as a list of its values.

    Attributes
    ----------
    labels : pandas.Index
        The values as text: numbers in rising order, and words with the commonest first. A blank cell is "".
    codes : ndarray
        The position of each row's value in `labels`.
    """

    labels: pd.Index
    codes: Array


@dataclass(frozen=True, eq=False)
class Numbers:
    """A column as a histogram.

    Attributes
    ----------
    values : ndarray
        Each row's number, or NaN.
    edges : ndarray
        Round edges for the bins. The two outer bins also take what lies beyond them.
    codes : ndarray
        Each row's bin. Blank cells have one past the last.
    extremes : tuple[float, float]
        The least and the greatest value.
    """

    values: Array
    edges: Array
    codes: Array
    extremes: tuple[float, float]


class Columns:
    """The rows of a set of events, with each column coded when it is first asked for. Get one from `columns_of`.

    Parameters
    ----------
    events : Events
        The events.

    Attributes
    ----------
    names : list[str]
        The columns, in the file's order.
    """

    def __init__(self, events: Events) -> None:
        self.events = events
        self.names = [str(name) for name in events.marks]
        self._kept: dict[Any, Any] = {}
        self._inside: dict[Window, Array] = {}

    def cells(self, name: str) -> pd.Series:
        """A column as it was read. It is an `InputError` if there is none of that name."""
        if name not in self.names:
            raise InputError(f"These events have no column called {name!r}. Choose one under Add filter.")
        return self.events.marks.iloc[:, self.names.index(name)]

    def is_numeric(self, name: str) -> bool:
        """Whether a column holds numbers."""
        return bool(self.cells(name).dtype.kind in "iuf")

    def is_measure(self, name: str) -> bool:
        """Whether a column suits a histogram better than a list."""

        def judge() -> bool:
            seen = self._sample(name).dropna()
            return bool(seen.nunique() > _MOST_LISTED_NUMBERS or (seen % 1 != 0).any())

        return self.is_numeric(name) and self._once(("measure", name), judge)

    def values(self, name: str) -> Values:
        """A column as a list of values."""

        def code() -> Values:
            cells = self.cells(name)
            codes, found = pd.factorize(mark_as_text(cells) if cells.dtype == object else cells, use_na_sentinel=False)
            merged, labels = pd.factorize(mark_as_text(pd.Series(found)).fillna(""))
            codes = merged[codes]
            rank = pd.to_numeric(labels, errors="coerce") if self.is_numeric(name) else -np.bincount(codes)
            order = np.argsort(np.asarray(rank, float), kind="stable")
            return Values(labels[order], np.argsort(order).astype(np.min_scalar_type(len(order)))[codes])

        return self._once(("values", name), code)

    def numbers(self, name: str) -> Numbers:
        """A column as a histogram. It is an `InputError` if it does not hold numbers."""
        if not self.is_numeric(name):
            raise InputError(f"The column {name!r} does not hold numbers, so it has no range. Choose among its values.")

        def code() -> Numbers:
            values = self.cells(name).to_numpy(float, na_value=np.nan)
            known = values[np.isfinite(values)]
            edges = _round_edges(known := known if len(known) else np.zeros(1))
            bins = np.where(np.isnan(values), len(edges) - 1, np.searchsorted(edges[1:-1], values, "right"))
            return Numbers(values, edges, bins.astype(np.uint8), (float(known.min()), float(known.max())))

        return self._once(("numbers", name), code)

    def hours(self, zone: str) -> Array:
        """Each row's hour of the week, from Monday at 0:00. With a `zone`, the times are taken to be in UTC."""

        def code() -> Array:
            t = cast(Array, self.events.t)
            if zone not in ("", "UTC"):
                t = pd.DatetimeIndex(t).tz_localize("UTC").tz_convert(zone).tz_localize(None).to_numpy()
            return ((t.astype("datetime64[h]").astype(np.int64) + _FIRST_HOUR) % HOURS_IN_A_WEEK).astype(np.uint8)

        return self._once(("hours", zone), code)

    def inside(self, window: Window) -> Array:
        """Which rows lie in a window's area and period, where it has them."""
        if (found := self._inside.get(window)) is None:
            x, y, t = self.events.chart
            found = times.in_spans(t, window.spans) if window.has_time else np.ones(len(t), bool)
            if window.has_space:
                _, south, _, north = window.outline.bounds
                found &= (y >= south) & (y <= north)
                found[found] = window.covers_chart(x[found], y[found])
            self._inside = dict([*self._inside.items(), (window, found)][-_REMEMBERED_WINDOWS:])
        return found

    def count(self, codes: Array, rows: Array, size: int) -> Array:
        """The events that have each code, among some rows. Thinned events are scaled up to all."""
        return np.bincount(codes[rows], None if self._counts is None else self._counts[rows], size) * self.events.weight

    def total(self, rows: Array) -> float:
        """The events in some rows. Thinned events are scaled up to all."""
        return float(np.count_nonzero(rows) if self._counts is None else self._counts[rows].sum()) * self.events.weight

    @cached_property
    def useful(self) -> tuple[str, ...]:
        """The columns to show unasked: those that best sort the events into kinds, and then the first measurements."""
        spread = {}
        measures = []
        for name in self.names:
            seen = self._sample(name)
            if self.is_measure(name):
                is_id = seen.is_unique and not (seen % 1).any()
                measures += [name] * bool(not is_id and seen.notna().mean() > 0.5)
            elif 2 <= len(kinds := mark_as_text(seen).value_counts()) <= min(_MOST_KINDS, len(seen) / 2):
                # Blank cells and one overwhelming value tell few events apart. Words say more than codes.
                spread[name] = (kinds.sum() - kinds.iloc[0]) / len(seen) * (1 if self.is_numeric(name) else 2)
        lists = sorted(spread, key=spread.__getitem__, reverse=True)[:_USUAL_LISTS]
        lists = [name for name in lists if spread[name] > _LEAST_SPREAD or not measures]
        return (*sorted(lists, key=self.names.index), *measures)[:_USUAL_FACETS]

    @cached_property
    def by_time(self) -> list[Tile]:
        """The rows in order of time."""
        return tiles_in_memory(self.events)

    @cached_property
    def _counts(self) -> Array | None:
        return None if self.events.total == len(self.events) else self.events.count

    def _sample(self, name: str) -> pd.Series:
        cells = self.cells(name)
        if len(cells) <= _SAMPLE_ROWS:
            return cells
        return cells.iloc[np.random.default_rng(0).choice(len(cells), _SAMPLE_ROWS, replace=False)]

    def _once(self, key: Any, make: Callable[[], T]) -> T:
        if key not in self._kept:
            self._kept[key] = make()
        return cast(T, self._kept[key])


_COLUMNS: WeakKeyDictionary[EventSet, Columns] = WeakKeyDictionary()


def columns_of(events: EventSet) -> Columns:
    """Get the coded columns of some events, which are kept for as long as the events are.

    Parameters
    ----------
    events : EventSet
        The events. Those on disk have no columns, and their rows are those of their sample.

    Returns
    -------
    Columns
    """
    if events not in _COLUMNS:
        _COLUMNS[events] = Columns(proxy(events.sample if isinstance(events, Archive) else events))
    return _COLUMNS[events]


def _round_edges(known: Array) -> Array:
    """A few far values, such as 9999 for unknown, would otherwise leave all the rest in one bin."""
    least, low, high, most = np.quantile(known, [0, 0.005, 0.995, 1])
    reach = 2 * (high - low) or np.inf
    low, high = least if low - least < reach else low, most if most - high < reach else high
    step = round_step((high - low) / _BINS) if high > low else 1.0
    step = step if (known % 1).any() else max(step, 1.0)
    steps = np.arange(np.floor(low / step + 1e-9), np.floor(high / step + 1e-9) + 2)
    return np.array([float(f"{edge:.14g}") for edge in steps * step])
