"""Ranked lists of named places: the highest, the riskiest, the rising and fading, and a forecast's top cells."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage, stats

from ratefield.app.render.display_modes import DISPLAY_MODES, periods_of
from ratefield.app.render.time.timeline import LEVEL
from ratefield.app.state.layers import Fitted, Layer
from ratefield.app.state.workspace import Workspace
from ratefield.data import Archive, InputError, Window
from ratefield.data._utils.arrays import Array
from ratefield.data.core import times
from ratefield.data.core.grid import Grid
from ratefield.data.geometry.crs import LONLAT
from ratefield.data.out_of_core.archive import in_memory
from ratefield.models.core.internals import rate_of
from ratefield.models.core.progress import Monitor
from ratefield.models.core.queries.forecasts import Forecast

from .candidates import Candidate, ColumnValues, Patch, busiest_circles, circles_at
from .naming import districts_of, name_places
from .place_columns import tidy_name
from .scales import Scale

# The usual length of a list, and the greatest. Judgements: what is read at a glance, and what is worth the wait.
LISTED = 10
MOST_LISTED = 500
# The busiest places that are measured, beyond twice those listed, since the fit may rank them otherwise. A judgement.
_SPARE = 20
# One event is no hot spot.
_FEWEST_EVENTS = 2
# The busiest places that are tested for a change. A judgement: more would find weaker ones, but widen every interval.
_TESTED = 100
# The equal parts of a period, for its curve. Each of two periods that are compared has half as many.
_BLOCKS = 16
# A judgement: a peak that is less surely above the average than this is not worth a visit.
_LEAST_CHANCE = 0.75
# Cells along the longer side, on which peaks of risk are sought.
_RISK_CELLS = 150


class Estimate(NamedTuple):
    """A value, and the ends of its interval."""

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class HotSpot:
    """A row of a ranked list.

    Attributes
    ----------
    name, district : str
        What it is called, and roughly where it is.
    x, y : float
        Where its pin goes, on the chart.
    area : Window
        Its ground.
    observed : int or None
        Its events in the list's period, scaled up for thinning, or for a forecast in the fitted period. None if the
        events are missing.
    expected : float
        The number that the fit or the forecast expects.
    curve : tuple of int
        Its events in equal parts of that period, or of both that are compared. It is empty without times or events.
    interval : tuple[float, float] or None
        The uncertainty of `expected`, where it is known.
    ratio : Estimate or None
        Its relative risk, or its rate over that of the earlier period.
    earlier : int or None
        Its events in the earlier period.
    records : int or None
        The rows that hold the `observed` events, where a row may count for several.
    at_average_risk : float or None
        The events that its population would have, in a list of risks.
    """

    name: str
    district: str
    x: float
    y: float
    area: Window
    observed: int | None
    expected: float
    curve: tuple[int, ...]
    interval: tuple[float, float] | None = None
    ratio: Estimate | None = None
    earlier: int | None = None
    records: int | None = None
    at_average_risk: float | None = None


@dataclass(frozen=True)
class Ranking:
    """A list of places, with what it was ranked by.

    Attributes
    ----------
    kind : {"highest", "risk", "rising", "fading", "forecast"}
        The question that it answers.
    spots : tuple[HotSpot, ...]
        The first comes first.
    scale : Scale
        What counts as one place.
    window : Window
        The fit's window.
    spans : ndarray
        The period that is counted or forecast.
    earlier : ndarray or None
        The period that it is set against.
    """

    kind: str
    spots: tuple[HotSpot, ...]
    scale: Scale
    window: Window
    spans: Array
    earlier: Array | None = None

    @property
    def pins(self) -> list[tuple[float, float]]:
        """Where to number the places, on the chart."""
        return [(spot.x, spot.y) for spot in self.spots]


def shows_risk(workspace: Workspace) -> bool:
    """Say whether the map shows a risk, so that its highest places are those of the risk.

    Parameters
    ----------
    workspace : Workspace
        The workspace on show.

    Returns
    -------
    bool
    """
    quantity = workspace.display.quantity
    return quantity in ("risk", "per-head") and DISPLAY_MODES[quantity].applies(workspace)


def hot_spots(
    workspace: Workspace,
    kind: str = "highest",
    scale: Scale | None = None,
    region: Window | None = None,
    most: int = LISTED,
    monitor: Monitor | None = None,
) -> Ranking:
    """Rank places, in the period that is chosen on the timeline.

    The highest are ranked by what the fit expects there, which a chance high moves less than it does the count. Where
    the map shows a risk, circles are ranked by that. A change is listed only if it is beyond chance.

    Parameters
    ----------
    workspace : Workspace
        Its active layer's fit is used.
    kind : {"highest", "rising", "fading"}
        Which list to make.
    scale : Scale, optional
        What counts as one place. By default, what suits the layer.
    region : Window, optional
        Where to look. By default, everywhere.
    most : int, default 10
        The length of the list.
    monitor : Monitor, optional
        Receives progress, and may cancel the work.

    Returns
    -------
    Ranking

    Raises
    ------
    InputError
        If the events lack the positions or times that the list needs, or the region lies outside the study area.
    """
    layer = workspace.layer
    window = layer.fitted.model.window
    monitor = monitor or Monitor()
    by_risk = kind == "highest" and shows_risk(workspace)
    scale = scale or Scale.read(None, layer, by_risk)
    if not 1 <= most <= MOST_LISTED:
        raise InputError(f"A list has from 1 to {MOST_LISTED} places, but {most:,} were asked for.")
    within = window if region is None else region.clip(window)
    if within is None:
        raise InputError("The region lies outside the study area. Choose another, or clear it.")
    earlier = None
    if kind != "highest":
        earlier, spans = compared_spans(workspace)
        tested = _candidates(layer, scale, within, _union(earlier, spans), max(_TESTED, most))
        found = _changed(layer.fitted, monitor.each(tested, "Counting"), len(tested), earlier, spans, kind == "rising")
    elif by_risk and scale.column is None:
        kind, spans = "risk", chosen_spans(workspace)
        found = _riskiest(layer.fitted, within, spans, scale.width, most)
    else:
        spans = chosen_spans(workspace)
        places = _candidates(layer, scale, within, spans, 2 * most + _SPARE)
        if layer.fitted.event_index is not None and scale.column is None:
            places = [place for place in places if counts_in_blocks(place, spans, 1)[0] >= _FEWEST_EVENTS]
        expected = [place.expected(spans) for place in monitor.each(places, "Measuring")]
        best = [places[number] for number in np.argsort(np.negative(expected), kind="stable")[:most]]
        found = [(place, {"interval": place.interval(spans)}) for place in best]
    spots = [replace(_measured(layer.fitted, place, spans), **more) for place, more in found[:most]]
    return Ranking(kind, _named(layer, spots), scale, window, spans, earlier)


def top_places(layer: Layer, forecast: Forecast, cells: Any, counted: bool = True) -> Ranking:
    """Name a forecast's top cells.

    Parameters
    ----------
    layer : Layer
        The layer whose fit made the forecast.
    forecast : Forecast
        The forecast.
    cells : geopandas.GeoDataFrame
        Rows of `evaluation.top_cells`.
    counted : bool, default True
        Whether to count their past events too.

    Returns
    -------
    Ranking
    """
    fitted = layer.fitted if counted else replace(layer.fitted, event_index=None)
    window = fitted.model.window
    spots = []
    for shape, expected in zip(cells.geometry, cells["expected"], strict=True):
        middle = shape.centroid
        cell = Patch(fitted, middle.x, middle.y, Window.polygon(shape, window.crs and LONLAT))
        spots.append(_measured(fitted, cell, window.spans, float(expected)))
    width = float(np.sqrt(cells["area"].max()))
    return Ranking("forecast", _named(layer, spots), Scale(width), window, forecast.window.spans)


def chosen_spans(workspace: Workspace) -> Array:
    """Find the recorded part of the period that is chosen on the timeline, which by default is all of it.

    Parameters
    ----------
    workspace : Workspace
        The workspace on show.

    Returns
    -------
    ndarray
        A row of start and end for each span.
    """
    spans = workspace.layer.fitted.model.window.spans
    period = workspace.display.period
    return spans if period is None else _recorded(period, spans)


def compared_spans(workspace: Workspace) -> tuple[Array, Array]:
    """Find the two periods of a change: those chosen, or the chosen one and the time before it, or else the halves.

    Parameters
    ----------
    workspace : Workspace
        The workspace on show.

    Returns
    -------
    earlier, later : ndarray
        The recorded spans of each.

    Raises
    ------
    InputError
        If there are no times, or nothing was recorded in one of the periods.
    """
    window = workspace.layer.fitted.model.window
    if not window.has_time:
        raise InputError("These events have no times, so nothing rises or fades.")
    display = workspace.display
    ends = periods_of(workspace)
    if display.period and not display.periods:
        start, end = display.period
        ends = (2 * start - end, start, start, end)
    return _recorded(ends[:2], window.spans), _recorded(ends[2:], window.spans)


def change_between(before: Array, after: Array, lengths: float, tested: int = 1, clump: float = 1) -> Estimate:
    """Estimate a later rate over an earlier one, so that one burst is not called a trend.

    Given the total, the later count is binomial. Jeffreys' interval for its share is widened by how much the counts
    vary within each period, and then until the intervals of all the places that were tested hold together.

    Parameters
    ----------
    before, after : ndarray
        The counts in equal parts of each period.
    lengths : float
        The later period's length over the earlier's.
    tested : int, default 1
        The number of places that were tested.
    clump : float, default 1
        The least dispersion, which is above 1 where events come several to a row.

    Returns
    -------
    Estimate
    """
    freedom = len(before) + len(after) - 2
    scatter = sum(((part - part.mean()) ** 2).sum() / max(part.mean(), 0.5) for part in (before, after)) / freedom
    tail = (1 - LEVEL) / 2 / tested
    # The scatter is itself an estimate.
    dispersion = max(scatter * (stats.t.isf(tail, freedom) / stats.norm.isf(tail)) ** 2, clump)
    shares = stats.beta.ppf([tail, 1 - tail], after.sum() / dispersion + 0.5, before.sum() / dispersion + 0.5)
    low, high = shares / np.maximum(1 - shares, 1e-12) / lengths
    return Estimate(float(max(after.sum(), 0.5) / max(before.sum(), 0.5) / lengths), float(low), float(high))


def counts_in_blocks(place: Candidate, spans: Array, blocks: int = _BLOCKS // 2) -> Array:
    """Count a place's events in equal parts of a period.

    Parameters
    ----------
    place : Candidate
        The place.
    spans : ndarray
        The recorded spans of the period.
    blocks : int, default 8
        The number of parts.

    Returns
    -------
    ndarray
    """
    edges = times.along_spans(np.linspace(0, 1, blocks + 1), spans)
    edges[[0, -1]] = spans[0, 0], spans[-1, 1]
    return place.counts(edges).astype(float)


def clump_of(fitted: Fitted) -> float:
    """Find the dispersion that a fit's events have by coming several to a row.

    Parameters
    ----------
    fitted : Fitted
        A fit that has its events.

    Returns
    -------
    float
    """
    events = in_memory(fitted.events)
    return float((events.count.astype(float) ** 2).sum() / events.total)


_Found = list[tuple[Candidate, dict[str, Any]]]


def _recorded(period: tuple[float, ...], spans: Array) -> Array:
    if not len(shared := times.overlap(np.array([period]), spans)):
        raise InputError("Nothing was recorded in one of the periods. Choose a later or a shorter one.")
    return shared


def _union(first: Array, second: Array) -> Array:
    return times.complement(times.overlap(times.complement(first), times.complement(second)))


def _candidates(layer: Layer, scale: Scale, within: Window, spans: Array, most: int) -> list[Candidate]:
    if scale.column is not None:
        return ColumnValues(layer, scale.column, within).busiest(spans, most)
    return list(busiest_circles(layer.fitted, within, spans, scale.width, most))


def _changed(fitted: Fitted, places: Any, tested: int, earlier: Array, later: Array, rising: bool) -> _Found:
    """The places were picked by their totals over both periods, which say nothing of how those divide."""
    weight = fitted.events.weight
    lengths = times.span_length(later) / times.span_length(earlier)
    clump = clump_of(fitted)
    found: _Found = []
    for place in places:
        before, after = (counts_in_blocks(place, spans) for spans in (earlier, later))
        # Evened out, the counts are tested against chance alone. A burst is listed too, but its own interval shows it.
        sure = change_between(
            np.full_like(before, before.mean()), np.full_like(after, after.mean()), lengths, tested, clump
        )
        if sure.low > 1 if rising else sure.high < 1:
            ratio = change_between(before, after, lengths, tested, clump)
            curve = tuple(round(count * weight) for count in (*before * lengths, *after))
            found.append((place, {"ratio": ratio, "earlier": round(before.sum() * weight), "curve": curve}))
    # By the events gained or lost, which is what a reader can check from the row.
    gains = [sum(more["curve"][_BLOCKS // 2 :]) - more["earlier"] * lengths for _, more in found]
    return [found[number] for number in np.argsort(-np.abs(gains), kind="stable")]


def _riskiest(fitted: Fitted, within: Window, spans: Array, width: float, most: int) -> _Found:
    """The peaks of the risk, among the places that are probably above the average."""
    rate = rate_of(fitted.model).risk
    assert rate is not None
    grid = Grid.fitting(within.surface, within.outline.bounds, _RISK_CELLS)
    posterior = rate.risk_painter(grid)(spans)
    known = grid.watched(within) & rate.is_inhabited(*grid.centres()).reshape(grid.shape)
    height = np.where(known & (posterior.above(1.0) > _LEAST_CHANCE), posterior.mean, 0)
    peaks = np.flatnonzero((height == ndimage.maximum_filter(height, 5)) & (height > 0))
    peaks = peaks[np.argsort(-height.ravel()[peaks], kind="stable")]
    x, y = (axis[peaks] for axis in grid.centres())
    risks = np.column_stack([values.ravel()[peaks] for values in (posterior.mean, *posterior.interval(LEVEL))])
    total = float(rate.rate.counts(fitted.model.window, spans).sum())
    found: _Found = []
    for place in circles_at(fitted, within, x, y, width, width, most):
        risk = Estimate(*risks[np.argmax((x == place.x) & (y == place.y))].tolist())
        found.append((place, {"ratio": risk, "at_average_risk": total * rate.share_of_people(place.area)}))
    return found


def _measured(fitted: Fitted, place: Candidate, spans: Array, expected: float | None = None) -> HotSpot:
    observed = records = None
    curve: tuple[int, ...] = ()
    if fitted.event_index is not None:
        counts = counts_in_blocks(place, spans, _BLOCKS) * fitted.events.weight
        observed = round(counts.sum())
        curve = tuple(round(count) for count in counts) * fitted.model.window.has_time
        if not isinstance(fitted.events, Archive) and fitted.events.total > len(fitted.events):
            records = int(times.in_spans(in_memory(fitted.events).chart[2][place.rows()], spans).sum())
    expected = place.expected(spans) if expected is None else expected
    name = tidy_name(place.label or "")
    return HotSpot(name, "", place.x, place.y, place.area, observed, expected, curve, records=records)


def _named(layer: Layer, spots: list[HotSpot]) -> tuple[HotSpot, ...]:
    """A column's value is a name already."""
    if spots and spots[0].name:
        districts = districts_of(layer, [spot.area for spot in spots])
        names = [
            (spot.name, district * (district != spot.name)) for spot, district in zip(spots, districts, strict=True)
        ]
    else:
        names = name_places(layer, [(spot.x, spot.y, spot.area) for spot in spots])
    return tuple(replace(spot, name=name, district=where) for spot, (name, where) in zip(spots, names, strict=True))
