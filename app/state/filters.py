"""Which of a layer's events are counted, drawn and fitted."""

import calendar
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Self, cast

import numpy as np

from ratefield.app.formatting.windows import describe_window
from ratefield.data import Archive, Events, InputError, Window
from ratefield.data._utils.arrays import Array
from ratefield.data.core.event_set import EventSet
from ratefield.models.core.internals import share_outside
from ratefield.models.core.serialization import stored

from .columns import HOURS_IN_A_WEEK, Columns, columns_of
from .columns import mark_as_text as mark_as_text

NO_EVENT_PASSES = "No event passes the filters. Widen them."


@stored("selection")
@dataclass(frozen=True)
class Selection:
    """The filters that choose a layer's events.

    Attributes
    ----------
    ranges : dict[str, tuple[float, float]]
        For columns of numbers, the least and greatest value to keep. Either may be infinite.
    categories : dict[str, tuple[str, ...]]
        For any column, the values to keep, as text. A blank cell is "".
    area : Window or None
        A study area that replaces the layer's own.
    period : Window or None
        A study period that replaces the layer's own.
    excluded : dict[str, tuple[str, ...]]
        For any column, the values to leave out.
    hours : tuple[int, ...]
        The hours of the week to keep, from Monday at 0:00. If there are none, all are kept.
    zone : str
        The time zone of those hours, where the times are in UTC. Otherwise it is empty.
    """

    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)
    categories: dict[str, tuple[str, ...]] = field(default_factory=dict)
    area: Window | None = None
    period: Window | None = None
    excluded: dict[str, tuple[str, ...]] = field(default_factory=dict)
    hours: tuple[int, ...] = ()
    zone: str = ""

    @property
    def columns(self) -> list[str]:
        """The columns that are filtered."""
        return list(dict.fromkeys([*self.categories, *self.excluded, *self.ranges]))

    def without(self, column: str) -> Self:
        """The same filters, with none on one column."""
        ranges = {name: ends for name, ends in self.ranges.items() if name != column}
        kept, left = ({n: v for n, v in own.items() if n != column} for own in (self.categories, self.excluded))
        return replace(self, ranges=ranges, categories=kept, excluded=left)

    def keeping(self, column: str, values: Iterable[str]) -> Self:
        """The same filters, with only these values of one column. With no values, that column is not filtered."""
        rest = self.without(column)
        wanted = tuple(sorted(set(values)))
        return replace(rest, categories=rest.categories | {column: wanted}) if wanted else rest

    def between(self, column: str, low: float, high: float) -> Self:
        """The same filters, with only a range of one column. With two infinite ends, that column is not filtered."""
        if not low <= high:
            raise InputError(f"The least {column} to keep, {low:g}, is above the greatest, {high:g}. Change one.")
        rest = self.without(column)
        return replace(rest, ranges=rest.ranges | {column: (low, high)}) if np.isfinite([low, high]).any() else rest

    def setting(self, columns: Columns, column: str, value: str, is_kept: bool) -> Self:
        """The same filters, with one value let in or left out."""
        labels = columns.values(column).labels
        kept = np.where(labels == value, bool(is_kept), self.kept_values(columns, column))
        # The shorter list makes the shorter chip and address.
        if kept.sum() <= len(kept) / 2 or kept.all():
            return self.keeping(column, () if kept.all() else labels[kept])
        rest = self.without(column)
        return replace(rest, excluded=rest.excluded | {column: tuple(sorted(labels[~kept]))})

    def kept_values(self, columns: Columns, column: str) -> Array:
        """Which of a column's `labels` pass the filters on that column."""
        labels = columns.values(column).labels
        kept = ~labels.isin(self.excluded.get(column, ()))
        if column in self.categories:
            kept &= labels.isin(self.categories[column])
        if column in self.ranges and columns.is_numeric(column):
            numbers = np.array([float(label or "nan") for label in labels])
            kept &= (numbers >= self.ranges[column][0]) & (numbers <= self.ranges[column][1])
        return np.asarray(kept)

    def passes(self, columns: Columns, column: str) -> Array:
        """Which rows pass the filters on one column."""
        if column in self.categories or column in self.excluded:
            return np.asarray(self.kept_values(columns, column).take(columns.values(column).codes))
        low, high = self.ranges[column]
        values = columns.numbers(column).values
        return np.asarray((values >= low) & (values <= high))

    def in_hours(self, columns: Columns) -> Array:
        """Which rows fall in the chosen hours of the week."""
        return np.asarray(np.isin(np.arange(HOURS_IN_A_WEEK), self.hours).take(columns.hours(self.zone)))

    def mask(self, events: EventSet) -> Array:
        """Find the rows that pass the filters on columns and on hours.

        Parameters
        ----------
        events : EventSet
            Events in memory, which have every column that is filtered.

        Returns
        -------
        ndarray
            A boolean for each row.
        """
        columns = columns_of(events)
        keep = self.in_hours(columns) if self.hours else np.ones(len(columns.events), bool)
        for name in self.columns:
            keep &= self.passes(columns, name)
        return keep

    def rows(self, events: EventSet) -> Array:
        """Which rows pass every filter, the study area and period too."""
        keep = self.mask(events)
        for window in filter(None, (self.area, self.period)):
            keep &= columns_of(events).inside(window)
        return keep

    def apply(self, events: EventSet) -> EventSet:
        """Keep the events that pass every filter.

        It warns if over 1% of the new window lies outside the old, since that part counts as recorded and empty.

        Parameters
        ----------
        events : EventSet
            Events that have every column that is filtered.

        Returns
        -------
        EventSet
            The chosen events, in the new window.

        Raises
        ------
        InputError
            If no event passes.
        """
        chosen = events
        if isinstance(events, Archive) and self.hours:
            raise InputError("Events that stay on disk cannot be filtered by the hour. Remove that filter.")
        if (self.columns or self.hours) and not (keep := self.mask(events)).all():
            chosen = cast(Events, events).take(keep)
        for window in (self.area, self.period):
            chosen = chosen if window is None else chosen.within(window)
        if chosen.window != events.window and share_outside(chosen.window, events.window) > 0.01:
            warnings.warn(
                f"The filters reach beyond what was read ({events.window}). That part counts as recorded and empty.",
                stacklevel=2,
            )
        if not len(chosen):
            raise InputError(NO_EVENT_PASSES)
        return chosen

    def describe_column(self, column: str) -> str:
        """Put the filters on one column into words, without its name."""
        words = [", ".join(map(describe_value, self.categories[column]))] if column in self.categories else []
        if column in self.excluded:
            words.append(f"not {', '.join(map(describe_value, self.excluded[column]))}")
        if column in self.ranges:
            low, high = (f"{end:.10g}" for end in self.ranges[column])
            both = low if low == high else f"{low} to {high}"
            # A strict bound is the next number along, which ten digits do not tell from the bound itself.
            over, under = (float(text) != end for text, end in zip((low, high), self.ranges[column], strict=True))
            above, below = f"over {low}" if over else f"{low} or more", f"under {high}" if under else f"{high} or less"
            strict = f"{above} and {below}" if over or under else both
            words.append(above if high == "inf" else below if low == "-inf" else strict)
        return " and ".join(words)

    def describe_hours(self) -> str:
        """Put the chosen hours into words, such as "Fri, Sat 18:00–22:00"."""
        by_day = [tuple(hour % 24 for hour in self.hours if hour // 24 == day) for day in range(7)]
        phrases = []
        for own in filter(None, dict.fromkeys(by_day)):
            days = [day for day in range(7) if by_day[day] == own]
            names = ["–".join(dict.fromkeys(calendar.day_abbr[day] for day in run)) for run in _runs(days)]
            clock = [f"{first}:00–{last + 1}:00" for first, last in _runs(own)] * (len(own) < 24)
            phrases.append(" ".join(filter(None, (", ".join(names) * (len(days) < 7), ", ".join(clock)))))
        return "; ".join(phrases) + f" ({self.zone})" * bool(self.zone)

    def describe(self) -> list[str]:
        """Put the filters into words.

        Returns
        -------
        list[str]
            A short phrase for each filter.
        """
        return [
            *(f"{name}{':' * (name not in self.ranges)} {self.describe_column(name)}" for name in self.columns),
            *([self.describe_hours()] if self.hours else []),
            *(str(window) for window in (self.area, self.period) if window is not None),
        ]


def describe_value(label: str) -> str:
    """Write a column's value for people to read.

    Parameters
    ----------
    label : str
        The value as it is filtered.

    Returns
    -------
    str
        It is never empty.
    """
    return label.strip() or "(blank)"


def _runs(numbers: Iterable[int]) -> list[tuple[int, int]]:
    """The first and last of each run of consecutive numbers."""
    runs = ([n for _, n in run] for _, run in groupby(enumerate(sorted(numbers)), lambda pair: pair[1] - pair[0]))
    return [(run[0], run[-1]) for run in runs]


def describe_filters(selection: Selection) -> list[str]:
    """Put filters into plain words, with an area's size in place of its coordinates.

    Parameters
    ----------
    selection : Selection
        The filters.

    Returns
    -------
    list of str
        A short phrase for each.
    """
    area = [] if selection.area is None else [f"study area {describe_window(selection.area)}"]
    return [*replace(selection, area=None).describe(), *area]
