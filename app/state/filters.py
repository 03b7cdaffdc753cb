"""Which of a layer's events a fit uses."""

import warnings
from dataclasses import dataclass, field
from typing import cast

import numpy as np
import pandas as pd

from ratefield.data import Events, InputError, Window
from ratefield.data.core.event_set import EventSet
from ratefield.models.core.internals import share_outside
from ratefield.models.core.serialization import stored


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


@stored("selection")
@dataclass(frozen=True)
class Selection:
    """The filters that choose the events for a fit.

    Attributes
    ----------
    ranges : dict[str, tuple[float, float]]
        For numeric marks, the least and greatest value to keep.
    categories : dict[str, tuple[str, ...]]
        For other marks, the values to keep, as text.
    area : Window or None
        A watched area that replaces the layer's own.
    period : Window or None
        A watched period that replaces the layer's own.
    """

    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)
    categories: dict[str, tuple[str, ...]] = field(default_factory=dict)
    area: Window | None = None
    period: Window | None = None

    def apply(self, events: EventSet) -> EventSet:
        """Keep the events that pass every filter.

        It warns if over 1% of the new window lies outside the old, since that part counts as watched and empty.

        Parameters
        ----------
        events : EventSet
            Events that have every mark that is filtered on.

        Returns
        -------
        EventSet
            The chosen events, in the new window.

        Raises
        ------
        InputError
            If no event passes.
        """
        marks = events.marks
        tests = [marks[name].between(*ends).to_numpy(bool, na_value=False) for name, ends in self.ranges.items()]
        tests += [mark_as_text(marks[name]).isin(wanted).to_numpy() for name, wanted in self.categories.items()]
        keep = np.all(tests, axis=0)
        # An archive has no marks, so only events in memory can fail a test.
        chosen = events if keep.all() else cast(Events, events).take(keep)
        for window in (self.area, self.period):
            chosen = chosen if window is None else chosen.within(window)
        if chosen.window != events.window and share_outside(chosen.window, events.window) > 0.01:
            warnings.warn(
                f"The filters reach beyond what was read ({events.window}). That part counts as watched and empty.",
                stacklevel=2,
            )
        if not len(chosen):
            raise InputError("No event passes the filters. Widen them.")
        return chosen

    def describe(self) -> list[str]:
        """Put the filters into words.

        Returns
        -------
        list[str]
            A short phrase for each filter.
        """
        return [
            *(f"{name} {low:g} to {high:g}" for name, (low, high) in self.ranges.items()),
            *(f"{name}: {', '.join(wanted)}" for name, wanted in self.categories.items()),
            *(str(window) for window in (self.area, self.period) if window is not None),
        ]
