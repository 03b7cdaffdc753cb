"""What passes a layer's filters, period and region: how many events, of each kind, and in each hour of the week."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ratefield.data import Archive, Window
from ratefield.data._utils.arrays import Array

from .columns import HOURS_IN_A_WEEK, Columns, columns_of
from .event_index import EventIndex
from .filters import Selection, describe_value
from .layers import Layer
from .periods import Span
from .workspace import Workspace

# A judgement: a longer list is slow to send, and is better searched than read.
_MOST_LISTED = 200


@dataclass(frozen=True, eq=False)
class Tally:
    """The counts of a workspace's active layer.

    Each facet, and the week, is counted under every filter but its own, so that it shows what a click would bring.

    Attributes
    ----------
    rows : ndarray
        Which rows of the layer's `Columns` pass everything.
    at_any_time : ndarray
        Which pass everything but the chosen period.
    total, whole : float
        The events in `rows`, and in the whole layer.
    earlier : float or None
        Those in the period that the chosen one is set against.
    facets : list of dict
        Each column on show, as the browser takes it.
    counted : dict[str, ndarray]
        The rows that each of those counts.
    week : ndarray or None
        The events in each hour of the week, from Monday at 0:00, if the times tell hours apart.
    is_estimate : bool
        Whether the facets and the week are scaled up from a sample.
    """

    rows: Array
    at_any_time: Array
    total: float
    whole: float
    earlier: float | None
    facets: list[dict[str, Any]]
    counted: dict[str, Array]
    week: Array | None
    is_estimate: bool

    @classmethod
    def of(cls, workspace: Workspace, region: Window | None) -> Self:
        """Count the active layer's events.

        Parameters
        ----------
        workspace : Workspace
            Its filters may be ahead of its fit.
        region : Window or None
            The area to count in.

        Returns
        -------
        Tally
        """
        layer, display = workspace.layer, workspace.display
        events, selection = layer.events, layer.selection
        columns = columns_of(events)
        tests: dict[str | None, Array] = {name: selection.passes(columns, name) for name in selection.columns}
        if selection.hours:
            tests[None] = selection.in_hours(columns)
        # A row that fails just one test is counted by that test's own facet.
        failures = np.zeros(len(columns.events), np.uint8)
        for passed in tests.values():
            failures += ~passed
        for window in filter(None, (selection.area, selection.period, region)):
            failures[~columns.inside(window)] = 2
        at_any_time = failures == 0
        if display.period:
            failures[~_during(columns, display.period)] = 2
        rows = failures == 0

        def but_for(name: str | None) -> Array:
            return np.asarray(failures == ~tests[name]) if name in tests else rows

        def count(period: Span | None) -> float:
            if isinstance(events, Archive) and not layer.is_stale and layer.fitted.event_index:
                return float(layer.fitted.event_index.between(np.array(period or (-np.inf, np.inf)), region)[0])
            return columns.total(at_any_time & _during(columns, period) if period else at_any_time)

        has_hours = events.window.is_dated and events.resolution.time <= 1.05 / 24
        counted = {name: but_for(name) for name in (*layer.shown_columns, *selection.columns)}
        return cls(
            rows,
            at_any_time,
            count(display.period),
            events.total * events.weight,
            count(display.periods[:2]) if display.against and display.periods else None,
            [
                (_histogram if _is_range(columns, selection, n) else _list)(columns, selection, n, own)
                for n, own in counted.items()
            ],
            counted,
            columns.count(columns.hours(layer.time_zone), but_for(None), HOURS_IN_A_WEEK) if has_hours else None,
            columns.events.weight != 1,
        )

    def find(self, layer: Layer, name: str, text: str) -> dict[str, Any]:
        """List the values of a column on show that hold some text, in any case.

        Parameters
        ----------
        layer : Layer
            The one that was counted.
        name : str
            The column.
        text : str
            What to look for.

        Returns
        -------
        dict
            As in `facets`, with the "text".
        """
        return _list(columns_of(layer.events), layer.selection, name, self.counted[name], text.strip()) | {"text": text}

    def index(self, workspace: Workspace, rows: Array | None = None) -> EventIndex | None:
        """Index the events that pass at any time, for the dots and the timeline.

        Parameters
        ----------
        workspace : Workspace
            The one that was counted.
        rows : ndarray, optional
            Keep only these rows of them.

        Returns
        -------
        EventIndex or None
            For events on disk it is the fit's own. None if the fit has no events.
        """
        layer = workspace.layer
        own = layer.fitted.event_index
        rows = self.at_any_time if rows is None else self.at_any_time & rows
        if own is None or isinstance(layer.events, Archive) or (not layer.is_stale and rows.sum() == len(own)):
            return own
        return EventIndex.of_rows(layer.events, rows)


def _during(columns: Columns, period: Span) -> Array:
    """As on the timeline, the end of the record belongs to the last period."""
    t = columns.events.chart[2]
    start, end = period
    return np.asarray((t >= start) & (t < (np.inf if end >= columns.events.window.spans[-1, 1] else end)))


def _is_range(columns: Columns, selection: Selection, name: str) -> bool:
    return columns.is_measure(name) and name not in selection.categories and name not in selection.excluded


def _list(columns: Columns, selection: Selection, name: str, rows: Array, text: str = "") -> dict[str, Any]:
    """A column's own filter does not change its counts, so its list never moves under the pointer."""
    values = columns.values(name)
    counts = columns.count(values.codes, rows, len(values.labels))
    kept = selection.kept_values(columns, name)
    named = values.labels.isin([*selection.categories.get(name, ()), *selection.excluded.get(name, ())])
    order = np.arange(len(kept)) if columns.is_numeric(name) else np.argsort(-counts, kind="stable")
    order = order[values.labels.str.contains(text, case=False, regex=False)[order]] if text else order
    rare = order[_MOST_LISTED:]
    listed = np.r_[order[:_MOST_LISTED], rare[named[rare]][:_MOST_LISTED]]
    fields = (values.labels[listed], counts[listed].round(), kept[listed], named[listed])
    return {
        "name": name,
        "filtered": name in selection.columns,
        "keeps": name in selection.categories,
        "size": len(kept),
        "values": [
            {"value": label, "text": describe_value(label), "count": count, "kept": passes, "named": is_named}
            for label, count, passes, is_named in zip(*(field.tolist() for field in fields), strict=True)
        ],
    }


def _histogram(columns: Columns, selection: Selection, name: str, rows: Array) -> dict[str, Any]:
    numbers = columns.numbers(name)
    *counts, blank = columns.count(numbers.codes, rows, len(numbers.edges)).round().astype(int).tolist()
    return {
        "name": name,
        "filtered": name in selection.columns,
        "edges": numbers.edges.tolist(),
        "extremes": numbers.extremes,
        "counts": counts,
        "blank": blank,
        "range": [end if np.isfinite(end) else None for end in selection.ranges.get(name, (-np.inf, np.inf))],
    }
