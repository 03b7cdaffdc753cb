"""The places that may be hot spots, each able to count its events and to integrate the fit."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd
from typing_extensions import override

from ratefield.app.render.time.timeline import LEVEL
from ratefield.app.state.columns import columns_of
from ratefield.app.state.layers import Fitted, Layer
from ratefield.data import Events, Window
from ratefield.data._utils.arrays import Array
from ratefield.data.core import times
from ratefield.data.core.grid import Grid
from ratefield.data.geometry.crs import LONLAT
from ratefield.data.geometry.surface import Surface, wrap_longitude
from ratefield.data.out_of_core.archive import in_memory
from ratefield.models.core.distributions import Gamma
from ratefield.models.core.internals import rate_of
from ratefield.models.core.rate import UncertainRate

from .ground import circle, ground_of, rows_in

# The events from which circles are placed. A judgement: a random part this large has the same peaks.
_MOST_POINTS = 200_000
# Cells along the longer side, where the fit is painted and not integrated. A judgement: 20 m in a city.
_CELLS = 700


class Candidate(ABC):
    """A place that may be listed.

    Attributes
    ----------
    x, y : float
        Where its pin goes, on the chart.
    label : str or None
        The value of a column that it stands for, if it does.
    area : Window
        Its ground.
    """

    x: float
    y: float
    label: str | None = None

    @property
    @abstractmethod
    def area(self) -> Window:
        """Its ground."""

    @abstractmethod
    def counts(self, edges: Array) -> Array:
        """The events between consecutive times, not scaled up for thinning."""

    @abstractmethod
    def expected(self, spans: Array) -> float:
        """The events that the fit expects in some spans of time."""

    @abstractmethod
    def rows(self) -> Array:
        """Its rows among the fit's events, which must be in memory."""

    def interval(self, spans: Array) -> tuple[float, float] | None:
        """The interval of that expectation, where it is known."""
        return None


class Patch(Candidate):
    """A place with an outline.

    Parameters
    ----------
    fitted : Fitted
        The fit.
    x, y : float
        Its middle, on the chart.
    area : Window
        Its ground, inside the fit's.
    """

    def __init__(self, fitted: Fitted, x: float, y: float, area: Window) -> None:
        self.x, self.y = x, y
        self._fitted = fitted
        self._area = area

    @property
    @override
    def area(self) -> Window:
        return self._area

    @override
    def counts(self, edges: Array) -> Array:
        assert self._fitted.event_index is not None
        return self._fitted.event_index.between(edges, self._area)

    @override
    def rows(self) -> Array:
        return rows_in(cast(Events, self._fitted.events), self._area)

    @override
    def expected(self, spans: Array) -> float:
        return float(rate_of(self._fitted.model).near(self._area).counts(self._area, spans).sum())

    @override
    def interval(self, spans: Array) -> tuple[float, float] | None:
        if not isinstance(rate := rate_of(self._fitted.model).near(self._area), UncertainRate):
            return None
        spread = np.sqrt(rate.count_variances(self._area, spans)).sum()
        low, high = Gamma(np.array([rate.counts(self._area, spans).sum()]), np.array([spread**2])).interval(LEVEL)
        return float(low[0]), float(high[0])


def circles_at(
    fitted: Fitted, within: Window, x: Array, y: Array, apart: float, width: float, most: int
) -> list[Patch]:
    """Put circles on the first of some points, passing over those that are too near to an earlier circle.

    Parameters
    ----------
    fitted : Fitted
        The fit.
    within : Window
        The area to which circles are cut.
    x, y : ndarray
        Points on the chart, the best first.
    apart, width : float
        The least distance between middles, and the diameter, in km or input units.
    most : int
        How many circles to give.

    Returns
    -------
    list[Patch]
    """
    surface = within.surface
    points = surface.embed(x, y) * surface.unit_length
    free = np.ones(len(x), bool)
    found: list[Patch] = []
    while free.any() and len(found) < most:
        best = int(free.argmax())
        free &= ((points - points[best]) ** 2).sum(axis=1) >= apart**2
        outline = circle(surface, x[best], y[best], width / 2)
        if area := Window.polygon(outline, within.crs and LONLAT).clip(within):
            found.append(Patch(fitted, float(x[best]), float(y[best]), area))
    return found


def busiest_circles(fitted: Fitted, within: Window, spans: Array, width: float, most: int) -> list[Patch]:
    """Find circles that do not overlap, on the peaks of the events' density, or of the rate if they are missing.

    Parameters
    ----------
    fitted : Fitted
        The fit.
    within : Window
        Where to look.
    spans : ndarray
        When.
    width : float
        The diameter, in km or input units.
    most : int
        How many to give.

    Returns
    -------
    list[Patch]
        The densest first.
    """
    from scipy.spatial import KDTree

    x, y, weights = _points(fitted, within, spans)
    if not len(x):
        return []
    surface = within.surface
    points = surface.embed(x, y) * surface.unit_length
    # Points in one small cell act as one, which bounds the pairs whatever the width.
    cell = pd.DataFrame(np.floor(points / (width / 6))).groupby([0, 1, 2], sort=False).ngroup().to_numpy()
    mass = np.bincount(cell, weights)
    sites = np.column_stack([np.bincount(cell, weights * axis) / mass for axis in points.T])
    tree = KDTree(sites)
    pairs = tree.sparse_distance_matrix(tree, width / 2, output_type="ndarray")
    # Epanechnikov's kernel puts the middle on a peak, where a flat one would straddle two.
    density = np.bincount(pairs["i"], mass[pairs["j"]] * (1 - (2 * pairs["v"] / width) ** 2))
    x, y = surface.chart(sites[np.argsort(-density, kind="stable")] / surface.unit_length)
    x = wrap_longitude(x, fitted.model.window.outline.bounds[0] - 1e-9) if surface is Surface.SPHERE else x
    return circles_at(fitted, within, x, y, width, width, most)


def _points(fitted: Fitted, within: Window, spans: Array) -> tuple[Array, Array, Array]:
    if fitted.event_index is None:
        x, y, weights = _painted(fitted, within, spans)
        rows = np.argsort(-weights)[: _MOST_POINTS // 10]
        rows = rows[weights[rows] > 0]
        return x[rows], y[rows], weights[rows]
    events = in_memory(fitted.events)
    x, y, t = events.chart
    rows = np.flatnonzero(times.in_spans(t, spans) & _inside(fitted, within))
    if len(rows) > _MOST_POINTS:
        rows = np.random.default_rng(0).choice(rows, _MOST_POINTS, replace=False)
    return x[rows], y[rows], events.count[rows].astype(float)


def _inside(fitted: Fitted, within: Window) -> Array:
    if within is fitted.model.window:
        return np.ones(len(in_memory(fitted.events)), bool)
    return columns_of(fitted.events).inside(within.during(None, None))


def _painted(fitted: Fitted, within: Window, spans: Array) -> tuple[Array, Array, Array]:
    """The middles of fine cells, and the events expected in each."""
    grid = Grid.fitting(within.surface, within.outline.bounds, _CELLS)
    expected = rate_of(fitted.model).painter(grid)(spans) * grid.cell_area * times.span_length(spans)
    inside = grid.watched(within).ravel()
    x, y = grid.centres()
    return x[inside], y[inside], expected.ravel()[inside]


class ColumnValues:
    """The values of a column as places. What the fit expects on a piece of ground goes to the nearest events' values.

    Parameters
    ----------
    layer : Layer
        Its fit must have its events, in memory.
    column : str
        The column.
    within : Window
        Where to look.
    """

    def __init__(self, layer: Layer, column: str, within: Window) -> None:
        self.layer = layer
        self.column = column
        self.events = cast(Events, layer.fitted.events)
        self._within = within
        self._values = columns_of(self.events).values(column)
        self._rows = np.flatnonzero(_inside(layer.fitted, within))
        self._expected: dict[bytes, Array] = {}

    def busiest(self, spans: Array, most: int) -> list[Candidate]:
        """The values with most events in some spans of time. Blank cells are no place."""
        labels, codes = self._values.labels, self._values.codes
        rows = self._rows[times.in_spans(self.events.chart[2][self._rows], spans)]
        totals = np.bincount(codes[rows], self.events.count[rows], len(labels)) * (labels.str.strip() != "")
        best = [int(code) for code in np.argsort(-totals, kind="stable")[:most] if totals[code]]
        return [_Value(self, code, labels[code], self._rows[codes[self._rows] == code]) for code in best]

    def expected(self, spans: Array) -> Array:
        """The events that the fit expects for each value."""
        from scipy.spatial import KDTree

        if (key := spans.tobytes()) not in self._expected:
            x, y, expected = _painted(self.layer.fitted, self._within, spans)
            embed = self._within.surface.embed
            own = np.column_stack(self.events.chart[:2])[self._rows]
            sites, site = np.unique(own, axis=0, return_inverse=True)
            at_site = np.bincount(KDTree(embed(*sites.T)).query(embed(x, y))[1], expected, len(sites))
            count = self.events.count[self._rows]
            shares = at_site[site] * count / np.bincount(site, count)[site]
            self._expected[key] = np.bincount(self._values.codes[self._rows], shares, len(self._values.labels))
        return self._expected[key]


class _Value(Candidate):
    def __init__(self, values: ColumnValues, code: int, label: str, rows: Array) -> None:
        self.label = label
        self._values = values
        self._code = code
        self._rows = rows
        x, y = (axis[rows] for axis in values.events.chart[:2])
        middle = np.argmin(np.hypot(x - np.median(x), y - np.median(y)))
        self.x, self.y = float(x[middle]), float(y[middle])

    @property
    @override
    def area(self) -> Window:
        return self._ground

    @cached_property
    def _ground(self) -> Window:
        events = cast(Events, self._values.layer.events)
        values = columns_of(events).values(self._values.column)
        return ground_of(events, self._values.column, (values.labels == self.label)[values.codes])

    @override
    def counts(self, edges: Array) -> Array:
        events = self._values.events
        # The period's end belongs to the last interval.
        closed = np.where(edges >= events.window.spans[-1, 1], np.inf, edges)
        interval = np.searchsorted(closed, events.chart[2][self._rows], "right")
        return np.bincount(interval, events.count[self._rows], len(edges) + 1)[1:-1]

    @override
    def rows(self) -> Array:
        return self._rows

    @override
    def expected(self, spans: Array) -> float:
        return float(self._values.expected(spans)[self._code])
