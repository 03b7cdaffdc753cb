"""The events as a table that is sorted once, and then written a page at a time."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from ratefield.app.formatting.dates import describe_moment
from ratefield.app.state.columns import columns_of, mark_as_text
from ratefield.data._utils.arrays import Array
from ratefield.data.core.event_set import EventSet

PAGE_ROWS = 50
# A judgement: enough to recognise a description by.
_LONGEST_CELL = 80


@dataclass(frozen=True, eq=False)
class EventPages:
    """Some of a layer's events, in order.

    Attributes
    ----------
    events : EventSet
        All the layer's events.
    order : ndarray
        The rows of their `Columns` that are listed.
    """

    events: EventSet
    order: Array

    @classmethod
    def of(cls, events: EventSet, rows: Array, by: int = 0, descending: bool = True) -> Self:
        """Sort events. Blank cells come last either way.

        Parameters
        ----------
        events : EventSet
            All the layer's events.
        rows : ndarray
            Whether to list each row of their `Columns`.
        by : int, default 0
            The place in `header` of the column to sort by.
        descending : bool, default True
            Whether the greatest comes first.

        Returns
        -------
        EventPages
        """
        columns = columns_of(events)
        name, values = _fields(events)[by]
        if values is None and columns.is_numeric(name):
            values = columns.numbers(name).values
        elif values is None:
            coded = columns.values(name)
            ranks = np.argsort(coded.labels.str.casefold().argsort())
            values = np.where(coded.labels == "", np.nan, ranks)[coded.codes]
        listed = np.flatnonzero(rows)
        return cls(events, listed[np.argsort(values[listed] * (-1 if descending else 1), kind="stable")])

    @property
    def header(self) -> list[str]:
        """The time, any count, the file's own columns, and the position."""
        return [name for name, _ in _fields(self.events)]

    @property
    def pages(self) -> int:
        """How many there are. With no events there is one, which is empty."""
        return max(-(-len(self.order) // PAGE_ROWS), 1)

    def page(self, number: int) -> list[list[str]]:
        """The cells of each row of a page, which is counted from 0."""
        rows = self.order[number * PAGE_ROWS : (number + 1) * PAGE_ROWS]
        columns = columns_of(self.events)
        cells = []
        for place, (name, values) in enumerate(_fields(self.events)):
            if values is None:
                text = mark_as_text(columns.cells(name).iloc[rows]).fillna("")
                cells.append([" ".join(cell.split())[:_LONGEST_CELL] for cell in text])
            elif place == 0 and self.events.window.has_time:
                step = self.events.resolution.time
                cells.append([describe_moment(t, self.events.window.is_dated, step) for t in values[rows]])
            else:
                cells.append([f"{value:.8g}" for value in values[rows]])
        return [list(row) for row in zip(*cells, strict=True)]

    def place(self, number: int) -> dict[str, Any]:
        """Where and when the event at one place in the order was, on the chart and as a number."""
        x, y, t = (float(axis[self.order[number]]) for axis in columns_of(self.events).events.chart)
        return {"x": x, "y": y, "time": t}

    def table(self) -> pd.DataFrame:
        """Every listed event, in order, with its shape."""
        return columns_of(self.events).events.take(self.order).to_geodataframe()


def _fields(events: EventSet) -> list[tuple[str, Array | None]]:
    """Each column's name, with its numbers unless it is one of the file's own."""
    columns = columns_of(events)
    own, window = columns.events, events.window
    x, y, t = own.chart
    names = ("Longitude", "Latitude") if window.crs else ("x", "y")
    return [
        *[("Time", t)] * window.has_time,
        *([("Count", own.count)] if own.total > len(own) else []),
        *((name, None) for name in columns.names),
        *(zip(names, (x, y), strict=True) if window.has_space else ()),
    ]
